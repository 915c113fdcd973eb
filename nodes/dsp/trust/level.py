"""Gives each stretch between breaks a level. Modulo samples fix it only up to a whole number of folds."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.jit import Floats, Integers, Marks, step_kernel
from nodes.dsp.model.aliases import is_ambiguous, taper
from nodes.dsp.model.band import Band
from nodes.dsp.model.predictor import MEMORY
from nodes.dsp.pipeline.tape import AMBIGUOUS, ANCHORED, BREAK, DOUBT, REASONS, UNTRUSTED, Tape, marks_in
from nodes.tracks import UNKNOWN_COUNT

LevelRule = Literal["hold", "zero-mean", "start-in-range"]

CYCLES = 8  # of the highest frequency, in a mean. A tone there then moves it by about 0.1 % of its peak.
LEAST_STRETCH = 64  # trusted samples; a shorter stretch shows neither its mean nor that it is no alias


class Levelled(NamedTuple):
    """The tape's folds and marks, with the level added."""

    folds: Integers
    marks: Marks


class Leveller:
    """Takes the level from the mean at each break, and holds it until the next."""

    def __init__(self, band: Band | None, rule: LevelRule, follows_break: int) -> None:
        self._band, self._rule, self._follows_break = band or Band(0.0, 0.3), rule, follows_break
        self._window = int(np.clip(CYCLES / self._band.high, MEMORY, 32 * MEMORY))
        self._level = self._mark = 0  # what is added to the folds and the marks
        self._age, self._lasts = -1, 0.0  # samples since the level was taken, and for which it stands
        self._past: Floats = np.empty(0)  # the trusted samples before that, on their level
        self._wander = 0.0  # the rms of their means, when a stretch was last long enough to show it

    def advance(self, tape: Tape, levelled: Levelled, at: int, end: int, final: bool) -> int:
        """Fills in `levelled` from `at` on, and returns how far that can be done yet."""
        while at < end:
            is_new = self._age < 0 or (self._age > 0 and bool(tape.marks[at] & BREAK))
            is_due = is_new or self._age >= self._lasts
            if is_due and not self._take(tape, at, _next_break(tape.marks, at, end), end, final, is_new):
                break
            until = int(min(end, at + self._lasts - self._age))
            reached = _hold(tape.folds, tape.marks, levelled, at, until, self._level, self._mark)
            at, self._age = reached, self._age + reached - at
        return at

    def _take(self, tape: Tape, at: int, stop: int, end: int, final: bool, is_new: bool) -> bool:
        """Sets the level from `at` on, for a stretch that is known up to `stop`. False if it needs more."""
        if (tape.counts[at : at + 2] != UNKNOWN_COUNT).all():  # counts on every sample need no help
            self._mark, self._age, self._lasts = 0, 0, np.inf
            return True
        is_first, own = self._age < 0, slice(at, min(stop, at + self._window))
        since = slice(max(at - min(max(self._age, 0), MEMORY), 0), at)
        past = np.append(self._past, _trusted(tape, since) + self._level)[-MEMORY:]
        count = _trusted(tape, own).size
        is_whole_record = is_first and final and stop == end and not self._follows_break
        is_short = count < (0.75 if is_whole_record else 1) * LEAST_STRETCH
        # A short stretch with no level before it is likeliest to be on that of the samples after it.
        rows = slice(at, min(end if is_short and not past.size else stop, at + self._window))
        if not final and rows.stop == end < at + self._window:
            return False
        seen = each if (each := _trusted(tape, rows)).size else tape.signal[rows]
        mean, is_long = float(seen @ taper(seen.size)), self._age >= MEMORY // 2
        if is_long and past.size:
            self._wander = float(np.sqrt(np.mean(_means(past, MEMORY // 2 if is_short else seen.size) ** 2)))
        follows_trust = past.size and _trusted(tape, slice(max(at - LEAST_STRETCH, 0), at)).size
        is_carried = follows_trust and (count or own.stop - at < LEAST_STRETCH)
        if not is_new and not self._mark & DOUBT:  # "zero-mean" forces it, unless the window is cut short
            self._level = -round(mean) if own.stop == at + self._window else self._level
        elif not is_carried or (not is_short and self._has_jumped(mean + self._level, past, seen.size)):
            self._level = -round(mean)
        self._mark, self._age, self._past = 0, 0, past
        self._lasts = self._window if self._rule == "zero-mean" else np.inf
        is_sure_start = is_first and not (self._follows_break or tape.marks[at] & UNTRUSTED)
        if self._rule == "start-in-range" and is_sure_start:
            self._level, self._mark = -int(tape.folds[at]), ANCHORED
        if is_new and is_short:  # it has the reason of the break that began it
            reason = (self._follows_break or AMBIGUOUS) if is_first else int(tape.marks[at]) & REASONS
            self._mark, self._lasts = DOUBT | reason, self._window
        elif self._is_ambiguous(tape, own, is_new):
            self._mark, self._lasts = DOUBT | AMBIGUOUS, self._window
        return True

    def _has_jumped(self, mean: float, past: Floats, size: int) -> bool:
        """Whether a mean of `size` samples is further from zero than such means have lately been."""
        error = self._wander
        if self._age < MEMORY // 2:  # their whole part is itself a guess, which must not confirm itself
            means = _means(past, size)
            error = max(error, 1.5 * float(np.median(np.abs(means - np.rint(means)))))
        error = min(error, float(np.ptp(past)) + 1)  # or a sawtooth would climb for ever
        # A baseline that wanders by whole folds also strays further than its recent past suggests.
        return abs(mean) - abs(mean - round(mean)) > 2.5 * error * (1 + error)

    def _is_ambiguous(self, tape: Tape, rows: slice, is_new: bool) -> bool:
        trusted = rows.start + np.flatnonzero(tape.marks[rows] & UNTRUSTED == 0)
        if not trusted.size:
            return False
        # A short last window could pass by chance, so it is tested with what came before.
        first = trusted[0] if is_new else min(rows.start, max(trusted[-1] + 1 - MEMORY, 0))
        return is_ambiguous(tape.signal[first : trusted[-1] + 1], self._band)


@step_kernel
def _next_break(marks: Marks, at: int, end: int) -> int:
    """The first after `at`, or else `end`."""
    for n in range(at + 1, end if marks_in(marks, at + 1, end) & BREAK else 0):
        if marks[n] & BREAK:
            return n
    return end


@step_kernel
def _hold(folds: Integers, marks: Marks, levelled: Levelled, at: int, end: int, level: int, mark: int) -> int:
    """Adds the level and its mark as far as the next break, and returns where that is."""
    end = _next_break(marks, at, end)
    for n in range(np.uint64(at), np.uint64(end)):
        levelled.folds[n] = folds[n] + level
        # A sample that is already in doubt keeps its own reason.
        levelled.marks[n] = marks[n] | (mark & ~REASONS if marks[n] & DOUBT else mark)
    return end


def _trusted(tape: Tape, rows: slice) -> Floats:
    return np.asarray(tape.signal[rows][tape.marks[rows] & UNTRUSTED == 0])


def _means(signal: Floats, size: int) -> Floats:
    """Of the last sixteen windows, which overlap by half."""
    size = min(size, signal.size, MEMORY // 2)
    return np.asarray(sliding_window_view(signal, size)[:: -((size + 1) // 2)][:16] @ taper(size))
