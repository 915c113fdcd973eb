"""Holding lock, block by block: predict, check, and learn only from what checks out."""

import copy
from typing import Self

import numpy as np

from nodes.dsp.methods.tracking.checks import doubt_steep_ends, is_on_ramp, run_away, sound_part
from nodes.dsp.methods.tracking.greedy import best_prior, cruise, try_greedily
from nodes.dsp.methods.tracking.path import (
    DOUBT_REACH,
    JUMP,
    Observed,
    Path,
    Trial,
    blank_path,
    expected_cost,
)
from nodes.dsp.methods.tracking.predictor import ORDER, Moments, Predictor, absorb, no_moments, refit
from nodes.dsp.methods.tracking.priors import Priors
from nodes.dsp.pipeline.tape import BREAK, DOUBT

HARD_BLOCK = (256, 96)  # samples decided at a time, and weighed beyond them
BRINK = 0.42  # fold steps of error at which the greedy step gives up
EXPECTED_EXCESS = 0.4  # nats a sample above what the predictor expects
LEAST_FIT = 3 * ORDER  # samples
SURE_FIT = 16 * ORDER  # samples; a fit to fewer gives way to a prior that is nearly as sharp,
VAGUE_FIT = 0.07  # if its spread, in fold steps, is so large that its own errors could cost a slip

# Work is counted in steps of the beam search. Earning it by the sample bounds the time of any input.
WORK_PER_SAMPLE = 16
MOST_SAVED_WORK = 120_000
MOST_OWED_WORK = 30_000  # beyond which lock is let go
WORK_PER_TRIAL = 900


class Follower:
    """Follows a signal with the greedy step alone. `auto` overrides `resolve`."""

    def __init__(self) -> None:
        self.saved_work = MOST_SAVED_WORK
        self._elapsed = 0
        self._easy_blocks = np.zeros(1, np.int64)

    @property
    def fitted(self) -> bool:
        return bool(self.moments.weight.item() >= LEAST_FIT)

    @property
    def samples_owed(self) -> int:
        """How many must go by before there is time for another try at lock."""
        return max(-self.saved_work // WORK_PER_SAMPLE, 0)

    @property
    def may_cruise(self) -> bool:
        return self.fitted

    @property
    def hard_block(self) -> tuple[int, int]:
        return HARD_BLOCK

    def expect(self, priors: Priors, prior: int) -> None:
        """Forgets the signal, and falls back on a prior."""
        self.priors, self.prior, self.moments = priors, prior, no_moments()
        self.predictor = priors.predictor(prior, 0.0)

    def learn(self, path: Path, first: int, end: int) -> None:
        """Refits the predictor on path[first:end], but not across a jump."""
        jumps = first - ORDER + (path.marks[first - ORDER : end] & JUMP).nonzero()[0]
        for since, until in zip([first - ORDER, *jumps + 1], [*jumps - 1, end], strict=True):
            absorb(self.moments, path.value[since : max(since, until)])
        if not self.fitted:
            return
        refit(self.moments, self.predictor)
        spread, unbroken = self.predictor.spread[ORDER], end - first > ORDER and not jumps.size
        if self.moments.weight[0] < SURE_FIT and spread > VAGUE_FIT and unbroken:
            self.prior = self.priors.likeliest_for(path.value[first - ORDER : end])
            if spread > 0.7 * self.priors.predictors.spread[self.prior, ORDER]:
                self.predictor = self._prior_predictor()

    def shift(self, folds: int) -> None:
        """Moves all that it has learnt up by whole folds."""
        weight, sums, products = self.moments
        products += folds * np.add.outer(sums, sums) + folds**2 * weight
        sums += folds * weight
        self.predictor.bias[:] += folds * (1 - self.predictor.taps.sum(axis=1))

    def fork(self) -> Self:
        """A copy that learns apart from this one."""
        twin = copy.copy(self)
        twin.moments = Moments(*map(np.copy, self.moments))
        twin.predictor = Predictor(*map(np.copy, self.predictor))
        twin._easy_blocks = self._easy_blocks.copy()
        return twin

    def pass_time(self, samples: int) -> None:
        """Called as samples go by, in steps that do not depend on how the input was split."""
        self.saved_work = min(self.saved_work + WORK_PER_SAMPLE * samples, MOST_SAVED_WORK)

    def follow(self, observed: Observed, path: Path, at: int, final: bool) -> tuple[int, bool]:
        """Extends `path` from `at`. Returns how far it is decided, and whether lock is lost there."""
        size = len(observed.phase)
        while True:
            if self.may_cruise:
                first, at = at, cruise(observed, path, at, self.moments, self.predictor, self._easy_blocks)
                self._elapsed += at - first
            if size - at < HARD_BLOCK[0] and not final:
                return at, False
            block, lookahead = self.hard_block
            if at == size or (at + block + lookahead > size and not final):
                return at, False
            if at + block < size and is_on_ramp(path.folds, at):
                path.paste(at, blank_path(2 * ORDER))
                path.marks[at : at + 2 * ORDER] = DOUBT  # enough of it that the level is not carried over
                return at + 2 * ORDER, True
            self.pass_time(self._elapsed + block)
            self._elapsed = 0
            rows = slice(at - ORDER, at + block + lookahead)
            trial = self.resolve(observed.part(rows), path.part(rows))
            trial = run_away(trial, self.predictor) if self.fitted else trial
            if self.fitted or not self.priors.are_wide:  # a wide prior alone fits almost any folds
                trial = self.rescue(observed, path, rows, trial)
            if self.fitted:
                doubt_steep_ends(trial, self.predictor, is_last=rows.stop > size)
            reached = sound_part(trial) if self.saved_work > -MOST_OWED_WORK else ORDER
            lost = not trial.complete or reached < trial.reached
            lost &= reached < ORDER + block + DOUBT_REACH
            end = min(reached, ORDER + block)
            if lost:
                reach = DOUBT_REACH * (1 + self.priors.are_wide)  # in a wide band a slip shows later
                trial.path.marks[max(reached - reach, ORDER) : end] |= DOUBT
            path.paste(at, trial.path, slice(ORDER, end))
            first, at = at, at + end - ORDER
            if lost or at == size:
                return at, lost
            self.learn(path, first, at)

    def resolve(self, observed: Observed, path: Path) -> Trial:
        """Decodes all but the first ORDER samples, which are known, of a block that is not easy."""
        trial = try_greedily(observed, path, self.predictor, BRINK)
        if self._is_as_expected(trial) and not trial.marked(BREAK).size:
            return trial
        return self._best_greedy(observed, path, BRINK)

    def rescue(self, observed: Observed, path: Path, rows: slice, trial: Trial) -> Trial:
        """A last try at rows that `resolve` did not get through whole. It takes all errors for noise."""
        if trial.complete and not trial.marked(BREAK).size:
            return trial
        plain = (
            run_away(try_greedily(observed.part(rows), path.part(rows), each.lenient(), 0.5), self.predictor)
            for each in (self.predictor, self._prior_predictor())
        )
        best = min(trial, *plain, key=lambda each: each.rank()[:2])
        for at in best.marked(DOUBT) if best is not trial else ():  # so large an error may be a slip
            best.path.marks[at] |= BREAK
        return best

    def _is_as_expected(self, trial: Trial, priced_at: float = 0.0) -> bool:
        """Whether its errors are about as small as usual, though their costs are for a wider spread."""
        spread = self.predictor.spread[ORDER]
        priced_at = max(priced_at, spread)
        allowed = expected_cost(priced_at) - 0.5 + (0.5 + EXPECTED_EXCESS) * (spread / priced_at) ** 2
        return trial.complete and trial.cost < allowed * (trial.reached - ORDER)

    def _prior_predictor(self) -> Predictor:
        return self.priors.predictor(self.prior, float(self.predictor.bias[0]))

    def _best_greedy(self, observed: Observed, path: Path, brink: float) -> Trial:
        """The fitted predictor's way or the best prior's: whichever gets further, or else costs less."""
        self.saved_work -= 2 * WORK_PER_TRIAL
        mean = float(self.predictor.bias[0])
        prior = best_prior(observed, path.part(), self.priors.predictors, mean, brink)
        fallback = try_greedily(observed, path, self.priors.predictor(prior, mean), brink)
        if fallback.reached > 2 * ORDER:
            self.prior = prior
        return min(try_greedily(observed, path, self.predictor, brink), fallback, key=Trial.rank)
