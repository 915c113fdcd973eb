"""Holds lock: takes the greedy step while it is sure, and searches each block where it is not."""

import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.methods.tracking import beam, greedy
from nodes.dsp.methods.tracking.branches import Odds
from nodes.dsp.methods.tracking.lock import RUN, doubt_shocks, judge
from nodes.dsp.model.aliases import taper
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY, ORDER, Fit, Predictor
from nodes.dsp.model.priors import Priors
from nodes.dsp.pipeline.tape import DOUBT, RESTART, SPOILT, Tape, marks_in

BLOCK, LOOKAHEAD = 256, 128  # samples that a search decides, and that it weighs beyond them
REFIT_AFTER = 1 << 15  # easy samples, so that refitting takes a tenth of the time
WIDTHS = (6, 64)  # of the beam: the least that is of use, and the most
LARGE_ERROR = 0.25  # fold steps: halfway to where another fold would be nearer

# Work is counted in steps of the beam. Earning it by the sample bounds the time that any input takes.
WORK_PER_SAMPLE, WORK_PER_TRIAL, MOST_CREDIT = 16, 900, 120_000


class Trial(NamedTuple):
    """One reading of a block, whose first ORDER rows are its history."""

    rows: Tape
    reached: int
    cost: float
    is_cut: bool

    @property
    def is_flawless(self) -> bool:
        return self.reached == self.rows.size and not np.any(
            self.rows.marks[ORDER:] & (DOUBT | SPOILT) == DOUBT
        )


class Follower:
    """`searches` is False for `lp`, which has only the greedy step."""

    def __init__(self, searches: bool) -> None:
        self.searches, self.credit = searches, MOST_CREDIT
        self._events = np.zeros(3)  # how many lately: spoilt samples at folds and elsewhere, and restarts
        self._cuts = 0.0
        self._chances = np.zeros(3)  # and the samples that each could have come on

    def expect(self, priors: Priors, prior: int, mean: float) -> None:
        """Forgets the signal, and falls back on a prior."""
        self._priors, self._fit, self._refit_in = priors, Fit(mean), BLOCK
        self.predictor = priors.predictors[prior]._replace(mean=mean)

    def fork(self) -> "Follower":
        """A copy that learns apart from this one."""
        twin = copy.copy(self)
        twin._fit, twin._events = copy.copy(self._fit), self._events.copy()
        return twin

    def shift(self, folds: int) -> None:
        """Moves all that it has learnt up by whole folds."""
        self._fit.origin += folds
        self.predictor = self.predictor._replace(mean=self.predictor.mean + folds)

    def earn(self, samples: int) -> None:
        self.credit = min(self.credit + WORK_PER_SAMPLE * samples, MOST_CREDIT)

    def follow(self, tape: Tape, board: Board, at: int, until: int, final: bool) -> tuple[int, int | None]:
        """Decodes from `at` to `until`, or a little past it. Returns how far that is decided.

        If lock is lost, it also returns where. The rows up to there are filled in, but not decided.
        """
        while at < until:
            first = at
            at, is_easy = self._cruise(tape, at, until, final)
            self.earn(at - first)
            self._refit_in -= at - first
            self._cuts *= np.exp((first - at) / MEMORY)
            if self._refit_in <= 0:
                self.learn(tape.view(slice(max(at - BLOCK - ORDER, 0), at)), board)
                continue
            if is_easy or (at + BLOCK + LOOKAHEAD > tape.size and not final):
                break
            trial = self._best_trial(tape.view(slice(at - ORDER, at + BLOCK + LOOKAHEAD)), board)
            reached = trial.reached if self.credit > -MOST_CREDIT / 4 else ORDER
            tape.paste(at, trial.rows.view(slice(ORDER, reached)))
            self._cuts = self._cuts * np.exp(-BLOCK / MEMORY) + (trial.is_cut or reached < trial.rows.size)
            if reached < min(ORDER + LOOKAHEAD * 3 // 2, trial.rows.size):
                return at, at + reached - ORDER
            # The next block is to begin well before any loss that this one has seen.
            end = min(reached - LOOKAHEAD * (reached < trial.rows.size), ORDER + BLOCK)
            at += end - ORDER
            self.earn(end - ORDER)
            self.learn(trial.rows.view(slice(end)), board)
            if (
                self._events[2] > 2.5
                and 1 - self.predictor.taps[ORDER].sum() < 3 * self.predictor.spread[ORDER]
            ):
                self._relearn(tape.view(slice(max(at - MEMORY // 2, 0), at)))
        return at, None

    def learn(self, rows: Tape, board: Board) -> None:
        """From all but the first ORDER rows. Small errors are learnt as noise, and large ones as events."""
        if rows.size <= ORDER:
            return
        raw, marks = rows.wrapped + rows.folds, rows.marks
        is_large = np.abs(raw - rows.signal) > LARGE_ERROR * (self._events[2] < 2.5) + 1e-6
        self._fit.add(np.where(is_large, rows.signal, raw), (marks & DOUBT == 0) | is_large)
        if self._fit.weight > 3 * ORDER:
            self.predictor = self._fit.predictor()
        self._refit_in = REFIT_AFTER if self._fit.weight > MEMORY / 4 else BLOCK
        is_due = np.abs(rows.signal[ORDER:] - rows.folds[ORDER - 1 : -1] - board.centre) > board.trip - EARLY
        is_spoilt, keep = (
            (marks[ORDER:] & SPOILT != 0) & ~rows.clipped[ORDER:],
            np.exp((ORDER - rows.size) / MEMORY),
        )
        events = is_spoilt & is_due, is_spoilt & ~is_due, marks[ORDER:] & RESTART
        self._events = keep * self._events + list(map(np.count_nonzero, events))
        self._chances = keep * self._chances + [np.count_nonzero(is_due), is_due.size, is_due.size]

    def _relearn(self, rows: Tape) -> None:
        """Fits afresh with each stretch centred, since stretches on different levels hide the signal's mean."""
        fit = Fit(self.predictor.mean)
        for first, end in pairwise([0, *np.flatnonzero(rows.marks & RESTART), rows.size]):
            if end - first > LOOKAHEAD:
                signal = rows.signal[first:end]
                fit.add(
                    signal - round(signal @ taper(signal.size) - fit.origin),
                    rows.marks[first:end] & (DOUBT | SPOILT) != DOUBT,
                )
        if fit.weight > 3 * ORDER:
            self._fit, self.predictor = fit, fit.predictor()

    def attempt(self, rows: Tape, board: Board, predictor: Predictor, at_folds: float = 0.0) -> Trial:
        rows, (costs, errors) = rows.copy(), np.zeros((2, rows.size))
        if self.searches:
            rates = (self._events + RARE) / (self._chances + MEMORY * np.array([0.05, 1, 1]))
            rates[0] = max(rates[0], at_folds)
            reach = board.trip - EARLY
            a, b, c = (-np.log(rates)).tolist()
            odds = Odds(
                a,
                b,
                np.inf if self._events[2] > 2.5 else 6.0,
                0.25 if predictor.spread[ORDER] < 0.057 else 0.16**2,
                c,
                board.centre - reach,
                board.centre + reach,
            )
            width = min(max(self.credit // (2 * rows.size), WIDTHS[0]), WIDTHS[1])
            reached, steps = beam.search(rows, _order_at(rows, ORDER), predictor, odds, width, costs, errors)
            self.credit -= steps
        else:
            reached = greedy.snap(
                rows, ORDER, rows.size, predictor.taps[ORDER], predictor.mean, 1.0, errors[ORDER:]
            )
            greedy.price(errors, predictor.spread[ORDER], costs)
            rows.marks[ORDER:] = 0
        self.credit -= WORK_PER_TRIAL
        reached = judge(rows, costs, reached, self.predictor)
        limit = (
            max(0.5, 12 * self.predictor.spread[ORDER])
            if self.searches
            else greedy.brink(1.25 * predictor.spread[ORDER])
        )
        doubt_shocks(rows.marks, costs, (errors * (rows.marks & SPOILT == 0))[:reached], limit, 3)
        is_cut = bool(np.any(rows.marks[ORDER : ORDER + BLOCK] & (DOUBT | SPOILT) == DOUBT))
        if (
            self.searches
            and (self._cuts > 6 or self._events[2] > 2.5)
            and 1 - self.predictor.taps[ORDER].sum() < 3 * self.predictor.spread[ORDER]
        ):
            doubt_shocks(rows.marks, costs, errors[:reached], 0.2, 8)
        return Trial(rows, reached, float(costs[ORDER:reached].sum()), is_cut)

    def _cruise(self, tape: Tape, at: int, until: int, final: bool) -> tuple[int, bool]:
        """A fold is sure once the next RUN are easy too. Returns how far that holds, and if nothing is hard."""
        if (
            _order_at(tape, at) < ORDER or self._events[2] > 2.5 or self._cuts > 6
        ):  # a jump may land near a whole fold
            return at, False
        until = min(until, at + self._refit_in)
        end = min(at + -(-(until - at) // RUN) * RUN + LOOKAHEAD, tape.size)
        end -= 0 if final else (end - at) % RUN
        reached = greedy.cruise(tape, at, end, self.predictor, np.empty(RUN))
        return reached if final and reached == tape.size else max(reached - LOOKAHEAD, at), reached == end

    def _best_trial(self, rows: Tape, board: Board) -> Trial:
        """The fitted predictor's or, after a sudden change, that of the prior which suits the block best."""
        fitted = self.attempt(rows, board, self.predictor)
        if fitted.is_flawless or self.credit < 0 or (self._events[2] > 2.5 and fitted.reached == rows.size):
            return fitted
        priors, costs = self._priors, np.empty((2, len(self._priors.spreads)))
        greedy.weigh_priors(
            rows.copy(), priors.taps, priors.spreads, self.predictor.mean, np.empty(rows.size), costs
        )
        self.credit -= WORK_PER_TRIAL
        trials = [fitted]
        for prior in dict.fromkeys((costs[0].argmin(), *priors.onsets)):
            if not trials[-1].is_flawless and self.credit > 0:
                trials.append(
                    self.attempt(rows, board, priors.predictors[prior]._replace(mean=self.predictor.mean))
                )
        best, other, *_ = (
            *sorted(trials, key=lambda trial: (-trial.reached, not trial.is_flawless, trial.cost)),
            fitted,
        )
        fitted = best
        if best.reached == rows.size:
            return best
        end = min(fitted.reached, other.reached)  # neither gets through, so they hold only while they agree
        parted = np.flatnonzero(fitted.rows.folds[:end] != other.rows.folds[:end])
        return best._replace(reached=int(parted[0])) if parted.size else best


EARLY = 0.1
RARE = np.array([1.0, 1.0, 0.01])


def _order_at(tape: Tape, at: int) -> int:
    """How many samples before `at` can predict it."""
    if not marks_in(tape.marks, at - ORDER, at) & RESTART:
        return ORDER
    return ORDER - int(np.flatnonzero(tape.marks[at - ORDER : at] & RESTART)[-1])
