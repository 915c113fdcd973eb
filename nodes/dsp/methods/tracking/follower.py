"""Holds lock: takes the greedy step while it is sure, and searches each block where it is not."""

import copy
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.methods.tracking import beam, greedy
from nodes.dsp.methods.tracking.branches import LAGS
from nodes.dsp.methods.tracking.lock import Range, Residuals, Shock, doubt_shocks, judge
from nodes.dsp.methods.tracking.rates import Rates
from nodes.dsp.model.aliases import taper
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY, ORDER, Fit, Predictor
from nodes.dsp.model.priors import Priors
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import DOUBT, GUARD, LARGE_ERROR, RESTART, RUN, Tape, marks_in

BLOCK = 256  # samples that a search decides: 2.5 ms at 102.4 kHz
LOOKAHEAD = 2 * RUN  # samples that it weighs beyond them, in which a ramp would show
REFIT_AFTER = 1 << 17  # easy samples, so that refitting takes under a tenth of the time
WIDTHS = (6, 64)  # of the beam: what the work that a sample earns pays for, and what saved work may buy

# Work is counted in links of the beam. Earning it by the sample bounds the time that any input takes.
WORK_PER_SAMPLE, WORK_PER_TRIAL, MOST_CREDIT = 16, 900, 120_000


class Trial(NamedTuple):
    """One reading of a block, whose first ORDER rows are its history."""

    rows: Tape
    reached: int  # where it lost lock, or the end
    costs: Floats  # of each row
    is_cut: bool  # it has doubts in the samples that it is to decide

    @property
    def cost(self) -> float:
        return float(self.costs[ORDER : self.reached].sum())

    @property
    def is_flawless(self) -> bool:
        return self.reached == self.rows.size and not marks_in(self.rows.marks, ORDER, self.reached) & DOUBT


class Follower:
    """`searches` is False for `lp`, which has only the greedy step."""

    def __init__(self, searches: bool) -> None:
        self.searches, self.credit, self._rates = searches, MOST_CREDIT, Rates()
        self.paid_for = 0  # samples
        self.may_have_alias = False  # so the reading may run away, and yet be right in all else

    def expect(self, priors: Priors, prior: int, mean: float) -> None:
        """Forgets the signal, and falls back on a prior."""
        self._priors, self._fit, self._refit_in = priors, Fit(mean), BLOCK
        self.predictor = priors.predictors[prior]._replace(mean=mean)

    def fork(self) -> "Follower":
        """A copy that learns apart from this one."""
        twin = copy.copy(self)
        twin._fit = copy.copy(self._fit)
        return twin

    def shift(self, folds: int) -> None:
        """Moves all that it has learnt up by whole folds."""
        self._fit.origin += folds
        self.predictor = self.predictor._replace(mean=self.predictor.mean + folds)

    def earn(self, samples: int) -> None:
        self.credit = min(self.credit + WORK_PER_SAMPLE * samples, MOST_CREDIT)
        self.paid_for += samples

    def follow(self, tape: Tape, board: Board, at: int, until: int, final: bool) -> tuple[int, int | None]:
        """Decodes from `at` to `until`, or a little past it. Returns how far that is decided.

        If lock is lost, it also returns where. The rows up to there are filled in, but not decided.
        """
        while at < until:
            first = at
            at, is_easy = self._cruise(tape, at, until, final)
            self.earn(at - first)
            self._refit_in, self._rates = self._refit_in - (at - first), self._rates.after(at - first, False)
            if self._refit_in <= 0:
                self.learn(tape.view(slice(max(at - BLOCK - ORDER, 0), at)), board)
                continue
            if is_easy or (at + BLOCK + LOOKAHEAD > tape.size and not final):
                break
            trial = self._best_trial(tape.view(slice(at - ORDER, at + BLOCK + LOOKAHEAD)), board)
            reached = trial.reached if self.credit > -MOST_CREDIT / 4 else ORDER
            tape.paste(at, trial.rows.view(slice(ORDER, reached)))
            is_lost = reached < trial.rows.size
            self._rates = self._rates.after(BLOCK, trial.is_cut or is_lost)
            if is_lost and reached < ORDER + LOOKAHEAD + RUN:
                return at, at + reached - ORDER
            # The next block is to begin well before any loss that this one has seen.
            count = min(reached - LOOKAHEAD * is_lost - ORDER, BLOCK)
            at += count
            self.earn(count)
            self.learn(trial.rows.view(slice(ORDER + count)), board)
            if self._rates.is_jumpy and self._is_blind:
                self._relearn(tape.view(slice(max(at - MEMORY // 2, 0), at)))
        return at, None

    def learn(self, rows: Tape, board: Board) -> None:
        """From all but the first ORDER rows. Small errors are learnt as noise, and large ones as events."""
        if rows.size <= ORDER:
            return
        raw = rows.wrapped + rows.folds
        is_event = np.abs(raw - rows.signal) > (1e-6 if self._rates.is_jumpy else LARGE_ERROR)
        self._fit.add(np.where(is_event, rows.signal, raw), (rows.marks & DOUBT == 0) | is_event)
        if self._fit.is_ready:
            self.predictor = self._fit.predictor()
        self._refit_in = REFIT_AFTER if self._fit.weight > MEMORY / 8 else BLOCK
        self._rates = self._rates.with_events_in(rows, board)

    def attempt(self, rows: Tape, board: Board, predictor: Predictor, least_spoilt: float = 0.0) -> Trial:
        """least_spoilt: the share of the folds that are taken to spoil a sample, if fewer have lately."""
        rows, left = rows.copy(), Residuals(*np.zeros((2, rows.size)))
        spread = float(predictor.spread[ORDER])
        if self.searches:
            width = min(max(self.credit // (2 * rows.size), WIDTHS[0]), WIDTHS[1])
            odds = self._rates.odds(board, spread, least_spoilt)
            reached, work = beam.search(rows, _order_at(rows, ORDER), predictor, odds, width, left)
            size = max(0.5, 12 * self.predictor.spread[ORDER])  # so that noise alone never reaches it
            shock = Shock(size, size / 2, GUARD, False)
        else:
            reached, work = greedy.read(rows, predictor, left), 0
            shock = Shock(greedy.brink(1.25 * spread), np.inf, GUARD, False)
        self.credit -= work + WORK_PER_TRIAL
        reached = judge(rows, left.costs, reached, self._range)
        doubt_shocks(rows.marks, left, reached, shock)
        is_cut = bool(marks_in(rows.marks, ORDER, min(ORDER + BLOCK, rows.size)) & DOUBT)
        if self.searches and self._rates.is_unsteady and self._is_blind:  # a jump may pass for a glitch
            doubt_shocks(rows.marks, left, reached, Shock(0.2, np.inf, LAGS, True))
        return Trial(rows, reached, left.costs, is_cut)

    @property
    def _range(self) -> Range:
        return Range(self.predictor.mean, np.inf if self.may_have_alias else 4 * self.predictor.spread[0])

    @property
    def _is_blind(self) -> bool:
        """Whether a level that is off by a fold would move the predictions by less than their deviation."""
        return bool(1 - self.predictor.taps[ORDER].sum() < self.predictor.spread[ORDER])

    def _relearn(self, rows: Tape) -> None:
        """Fits afresh with each stretch centred: stretches on different levels hide the signal's mean."""
        fit = Fit(self.predictor.mean)
        is_sure = rows.marks & DOUBT == 0
        for first, end in np.flatnonzero(np.diff(is_sure, prepend=False, append=False)).reshape(-1, 2):
            if end - first > LOOKAHEAD:
                signal = rows.signal[first:end]
                level = round(float(signal @ taper(signal.size)) - fit.origin)
                fit.add(signal - level, np.ones(signal.size, bool))
        if fit.is_ready:
            self._fit, self.predictor = fit, fit.predictor()

    def _cruise(self, tape: Tape, at: int, until: int, final: bool) -> tuple[int, bool]:
        """A fold is sure once LOOKAHEAD more are easy. Returns how far that holds, and if nothing is hard."""
        if self._rates.is_unsteady:  # a jump may land near a whole fold
            return at, False
        until = min(until, at + self._refit_in)
        end = min(until + -until % RUN + LOOKAHEAD, tape.size - (0 if final else tape.size % RUN))
        reached = greedy.cruise(tape, at, end, self.predictor, self._range, np.empty(RUN))
        return reached if final and reached == tape.size else max(reached - LOOKAHEAD, at), reached >= end

    def _best_trial(self, rows: Tape, board: Board) -> Trial:
        """The fitted predictor's or, after a sudden change, that of the prior which suits the block best."""
        trials = [fitted := self.attempt(rows, board, self.predictor)]
        if fitted.is_flawless or self.credit < 0 or (self._rates.is_jumpy and fitted.reached == rows.size):
            return fitted
        priors, mean = self._priors, self.predictor.mean
        likeliest = greedy.likeliest(rows.copy(), priors.taps, priors.spreads, mean, np.empty(rows.size))
        self.credit -= WORK_PER_TRIAL
        for prior in dict.fromkeys((likeliest, *priors.for_onsets)):
            if not trials[-1].is_flawless and self.credit > 0:
                trials.append(self.attempt(rows, board, priors.predictors[prior]._replace(mean=mean)))
        trials.sort(key=lambda trial: (-trial.reached, not trial.is_flawless, trial.cost))
        best, other, *_ = *trials, fitted
        if fitted.reached == rows.size and best.rows.folds[-1] != fitted.rows.folds[-1]:
            # A vaguer prior may just be blind to a slip, unless it explains the doubted samples far better.
            doubts = fitted.rows.marks & DOUBT
            if (fitted.costs - best.costs) @ (doubts != 0) < SURE_NATS:
                best.rows.marks[:] |= doubts
        if best.reached == rows.size:
            return best
        # Neither gets through, so they hold only while they agree.
        parted = np.flatnonzero(best.rows.folds[: other.reached] != other.rows.folds[: other.reached])
        return best._replace(reached=int(parted[0])) if parted.size else best


def _order_at(tape: Tape, at: int) -> int:
    """How many samples before `at` can predict it."""
    if not marks_in(tape.marks, at - ORDER, at) & RESTART:
        return ORDER
    return ORDER - int(np.flatnonzero(tape.marks[at - ORDER : at] & RESTART)[-1])
