"""Holding lock, block by block: predict, check, and learn only from what checks out."""

import copy
from typing import NamedTuple, Self

import numpy as np

from nodes.dsp.decoder import Observed
from nodes.dsp.tracking.greedy import BRINK, best_prior, predict_greedily
from nodes.dsp.tracking.path import DOUBT, DOUBT_REACH, FRESH, JUMP, Path, history_at, judge, part, paste
from nodes.dsp.tracking.predictor import MEMORY, ORDER, Moments, Predictor, absorb, no_moments, refit
from nodes.dsp.tracking.priors import Priors
from nodes.jit import Integers, kernel

BLOCK = 256  # samples decided at a time
GLANCE = 32  # samples beyond an easy block that must be easy too
EASY_BRINK = 0.36  # fold steps of error
EASY_EXCESS = 0.75  # nats a sample above what the predictor expects
EASY_BIAS = 5.0  # standard errors by which the mean error may miss zero
LEAST_FIT = 3 * ORDER  # samples
LEARN_EVERY = 6  # easy blocks, once the window is half full
RUNAWAY_SLOPE = 0.4  # folds a sample; a slip can start a ramp of 1


class Trial(NamedTuple):
    """One way through a block. Its path starts with ORDER samples of history."""

    path: Path
    reached: int
    learned: bool  # found by the fitted predictor, and not by a prior

    @property
    def complete(self) -> bool:
        return self.reached == len(self.path.folds)

    @property
    def cost(self) -> float:
        return float(self.path.cost[ORDER : self.reached].sum())


class Follower:
    """Follows a signal with the greedy step alone. `auto` overrides `extend` and `resolve`."""

    lookahead = GLANCE  # samples beyond a hard block that bear on it

    def __init__(self) -> None:
        self._moments = no_moments()
        self._elapsed = 0
        self._easy_blocks = np.zeros(1, np.int64)

    def lock(self, priors: Priors, prior: int, path: Path) -> None:
        """Starts on a signal of which `path` is known."""
        self.priors, self.prior = priors, prior
        self._forget(float(path.value.mean()))
        self._learn(path, ORDER, len(path.value))

    def fork(self) -> Self:
        """A copy that learns apart from this one."""
        return copy.deepcopy(self, {id(self.priors): self.priors})

    def pass_time(self, samples: int) -> None:
        """Called as samples go by, in steps that do not depend on how the input was split."""

    def can_start(self) -> bool:
        """Whether there is time for another try at lock."""
        return True

    def follow(self, observed: Observed, path: Path, at: int, final: bool) -> tuple[int, bool]:
        """Extends `path` from `at`. Returns how far it is decided, and whether lock is lost there."""
        size = len(observed.phase)
        while True:
            if self.fitted:
                first, at = at, _cruise(observed, path, at, self._moments, self.predictor, self._easy_blocks)
                self._elapsed += at - first
            if at == size or (at + BLOCK + self.lookahead > size and not final):
                return at, False
            self.pass_time(self._elapsed + BLOCK)
            self._elapsed = 0
            rows = slice(at - ORDER, at + BLOCK + self.lookahead)
            trial = self.resolve(part(observed, rows), part(path, rows))
            reached = ORDER if self._runs_away(trial) else trial.reached
            lost = reached < len(trial.path.folds) and reached < ORDER + BLOCK + DOUBT_REACH
            end = min(reached, ORDER + BLOCK)
            if lost:
                trial.path.marks[max(reached - DOUBT_REACH, ORDER) : end] |= DOUBT
            paste(path, at, trial.path, slice(ORDER, end))
            first, at = at, at + end - ORDER
            if lost:
                return at, True
            self.commit(trial, path, first, at)

    def extend(self, observed: Observed, path: Path, predictor: Predictor, learned: bool = False) -> Trial:
        """Decodes all but the first ORDER samples with one predictor."""
        return self.greedily(observed, path, predictor, learned, BRINK)

    def resolve(self, observed: Observed, path: Path) -> Trial:
        """Decodes a block that was not easy."""
        return self.best_greedy(observed, path, BRINK)

    def commit(self, trial: Trial, path: Path, first: int, end: int) -> None:
        """Learns from a hard block."""
        if not trial.learned and self._has_changed(trial):
            self._forget(self.mean)
        fresh = np.flatnonzero(path.marks[first:end] & FRESH)
        if fresh.size:  # what lies before may be on another level
            self._forget(self.mean)
            first += int(fresh[-1]) + ORDER
        self._learn(path, first, end)

    @property
    def fitted(self) -> bool:
        return bool(self._moments.count[0] >= LEAST_FIT)

    @property
    def mean(self) -> float:
        return float(self.predictor.bias[0])

    def greedily(
        self, observed: Observed, path: Path, predictor: Predictor, learned: bool, brink: float
    ) -> Trial:
        path = part(path, slice(None))
        reached, _, _ = predict_greedily(observed, path, ORDER, len(path.folds), predictor, brink)
        return Trial(path, judge(path, ORDER, reached), learned)

    def best_greedy(self, observed: Observed, path: Path, brink: float) -> Trial:
        """The fitted predictor's way or the best prior's: whichever gets further, or else costs less."""
        prior = best_prior(observed, path, ORDER, len(path.folds), self.priors.predictors, self.mean, brink)
        trials = [self.greedily(observed, path, self.priors.predictor(prior, self.mean), False, brink)]
        if trials[0].reached > 2 * ORDER:
            self.prior = prior
        if self.fitted:
            trials.append(self.greedily(observed, path, self.predictor, True, brink))
        return min(trials, key=lambda trial: (-trial.reached, trial.cost))

    def _has_changed(self, trial: Trial) -> bool:
        return False

    def _runs_away(self, trial: Trial) -> bool:
        rise = abs(trial.path.value[trial.reached - 1] - trial.path.value[ORDER - 1])
        usual = 8 * max(self.predictor.spread[0], 2.0)
        return bool(rise > RUNAWAY_SLOPE * (trial.reached - ORDER) + usual)

    def _forget(self, mean: float) -> None:
        self._moments = no_moments()
        self.predictor = Predictor(*map(np.copy, self.priors.predictor(self.prior, mean)))

    def _learn(self, path: Path, first: int, end: int) -> None:
        breaks = first - ORDER + np.flatnonzero(path.marks[first - ORDER : end] & JUMP)
        for since, until in zip([first - ORDER, *breaks + 1], [*breaks - 1, end], strict=True):
            absorb(self._moments, path.value[since : max(since, until)])
        if self.fitted:
            refit(self._moments, self.predictor)


@kernel
def _cruise(
    observed: Observed, path: Path, at: int, moments: Moments, predictor: Predictor, easy_blocks: Integers
) -> int:
    """Decides blocks for as long as the fitted predictor finds them easy. Returns how far that is."""
    span = BLOCK + GLANCE
    while at + span <= observed.phase.size and history_at(path, at) == ORDER:
        reached, cost, error = predict_greedily(observed, path, at, at + span, predictor, EASY_BRINK)
        spread = predictor.spread[ORDER]
        expected = np.log(spread * np.sqrt(2 * np.pi * np.e))
        if reached < at + span or cost > span * (expected + EASY_EXCESS):
            break
        if abs(error) > EASY_BIAS * spread * np.sqrt(span):
            break
        easy_blocks[0] += 1
        if moments.count[0] < MEMORY / 2 or easy_blocks[0] % LEARN_EVERY == 0:
            absorb(moments, path.value[at - ORDER : at + BLOCK])
            refit(moments, predictor)
        at += BLOCK
    return at
