"""Holding lock, block by block: predict, check, and learn only from what checks out."""

import copy
from typing import NamedTuple, Self

import numpy as np

from nodes.dsp.decoder import Observed
from nodes.dsp.tracking.greedy import BRINK, best_prior, predict_greedily
from nodes.dsp.tracking.path import (
    DOUBT,
    DOUBT_REACH,
    JUMP,
    Path,
    expected_cost,
    history_at,
    judge,
    part,
    paste,
)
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

    @property
    def complete(self) -> bool:
        return self.reached == len(self.path.folds)

    @property
    def cost(self) -> float:
        return float(self.path.cost[ORDER : self.reached].sum())


class Follower:
    """Follows a signal with the greedy step alone. `auto` overrides `resolve`."""

    def __init__(self) -> None:
        self._elapsed = 0
        self._easy_blocks = np.zeros(1, np.int64)

    def expect(self, priors: Priors, prior: int) -> None:
        """Forgets the signal, and falls back on a prior."""
        self.priors, self.prior = priors, prior
        self.moments = no_moments()
        self.predictor = Predictor(*map(np.copy, priors.predictor(prior, 0.0)))

    def learn(self, path: Path, first: int, end: int) -> None:
        """Refits the predictor on path[first:end], but not across a jump."""
        jumps = first - ORDER + np.flatnonzero(path.marks[first - ORDER : end] & JUMP)
        for since, until in zip([first - ORDER, *jumps + 1], [*jumps - 1, end], strict=True):
            absorb(self.moments, path.value[since : max(since, until)])
        if self.fitted:
            refit(self.moments, self.predictor)

    def fork(self) -> Self:
        """A copy that learns apart from this one."""
        return copy.deepcopy(self, {id(self.priors): self.priors})

    def hard_block(self) -> tuple[int, int]:
        """How many samples to decide when they are not easy, and how many beyond them to weigh."""
        return BLOCK, GLANCE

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
                first, at = at, _cruise(observed, path, at, self.moments, self.predictor, self._easy_blocks)
                self._elapsed += at - first
            block, lookahead = self.hard_block()
            if at == size or (at + block + lookahead > size and not final):
                return at, False
            self.pass_time(self._elapsed + block)
            self._elapsed = 0
            rows = slice(at - ORDER, at + block + lookahead)
            trial = self.resolve(part(observed, rows), part(path, rows))
            reached = ORDER if self._runs_away(trial) else trial.reached
            lost = reached < len(trial.path.folds) and reached < ORDER + block + DOUBT_REACH
            end = min(reached, ORDER + block)
            if lost:
                trial.path.marks[max(reached - DOUBT_REACH, ORDER) : end] |= DOUBT
            paste(path, at, trial.path, slice(ORDER, end))
            first, at = at, at + end - ORDER
            if lost:
                return at, True
            self.learn(path, first, at)

    def resolve(self, observed: Observed, path: Path) -> Trial:
        """Decodes all but the first ORDER samples, which are known, of a block that is not easy."""
        return self.best_greedy(observed, path, BRINK)

    @property
    def fitted(self) -> bool:
        return bool(self.moments.count[0] >= LEAST_FIT)

    @property
    def mean(self) -> float:
        return float(self.predictor.bias[0])

    def best_greedy(self, observed: Observed, path: Path, brink: float) -> Trial:
        """The fitted predictor's way or the best prior's: whichever gets further, or else costs less."""
        prior = best_prior(observed, path, ORDER, len(path.folds), self.priors.predictors, self.mean, brink)
        predictors = [self.priors.predictor(prior, self.mean), *([self.predictor] if self.fitted else [])]
        trials = [try_greedily(observed, path, predictor, brink) for predictor in predictors]
        if trials[0].reached > 2 * ORDER:
            self.prior = prior
        return min(trials, key=lambda trial: (-trial.reached, trial.cost))

    def _runs_away(self, trial: Trial) -> bool:
        rise = abs(trial.path.value[trial.reached - 1] - trial.path.value[ORDER - 1])
        usual = 8 * max(self.predictor.spread[0], 2.0)
        return bool(rise > RUNAWAY_SLOPE * (trial.reached - ORDER) + usual)


def try_greedily(observed: Observed, path: Path, predictor: Predictor, brink: float) -> Trial:
    path = part(path, slice(None))
    reached, _, _ = predict_greedily(observed, path, ORDER, len(path.folds), predictor, brink)
    return Trial(path, judge(path, ORDER, reached))


@kernel
def _cruise(
    observed: Observed, path: Path, at: int, moments: Moments, predictor: Predictor, easy_blocks: Integers
) -> int:
    """Decides blocks for as long as the fitted predictor finds them easy. Returns how far that is."""
    span = BLOCK + GLANCE
    while at + span <= observed.phase.size and history_at(path, at) == ORDER:
        reached, cost, error = predict_greedily(observed, path, at, at + span, predictor, EASY_BRINK)
        if reached < at + span or cost > span * (expected_cost(predictor) + EASY_EXCESS):
            break
        if abs(error) > EASY_BIAS * predictor.spread[ORDER] * np.sqrt(span):
            break
        easy_blocks[0] += 1
        if moments.count[0] < MEMORY / 2 or easy_blocks[0] % LEARN_EVERY == 0:
            absorb(moments, path.value[at - ORDER : at + BLOCK])
            refit(moments, predictor)
        at += BLOCK
    return at
