"""Gives each stretch between breaks a level. Modulo samples fix it only up to a whole number of folds."""

from typing import Literal, NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, Marks
from nodes.dsp.model.aliases import is_ambiguous, taper
from nodes.dsp.model.band import Band
from nodes.dsp.model.predictor import MEMORY
from nodes.dsp.pipeline.tape import AMBIGUOUS, ANCHORED, BREAK, DOUBT, UNTRUSTED, Tape, marks_in
from nodes.tracks import UNKNOWN_COUNT

LevelRule = Literal["hold", "zero-mean", "start-in-range"]

CYCLES = 8  # of the highest frequency, over which a mean is taken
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
        self._wander = 0.0
        self._past: Floats = np.empty(0)  # the trusted samples before that, on their level

    def advance(self, tape: Tape, levelled: Levelled, at: int, end: int, final: bool) -> int:
        """Fills in `levelled` from `at` on, and returns how far that can be done yet."""
        is_broken = marks_in(tape.marks, at + 1, end) & BREAK
        for stop in (
            [*(at + 1 + np.flatnonzero(tape.marks[at + 1 : end] & BREAK)).tolist(), end]
            if is_broken
            else [end]
        ):
            while at < stop:
                is_new = self._age < 0 or (self._age > 0 and bool(tape.marks[at] & BREAK))
                if (is_new or self._age >= self._lasts) and not self._take(
                    tape, at, stop, end, final, is_new
                ):
                    return at
                rows = slice(at, int(min(stop, at + self._lasts - self._age)))
                np.add(tape.folds[rows], self._level, out=levelled.folds[rows])
                levelled.marks[rows] = tape.marks[rows]
                if self._mark:  # a sample that is already in doubt keeps its reason
                    levelled.marks[rows] |= np.where(
                        tape.marks[rows] & DOUBT, self._mark & ~0xFF, self._mark
                    ).astype(np.uint16)
                at, self._age = rows.stop, self._age + rows.stop - at
        return at

    def _take(self, tape: Tape, at: int, stop: int, end: int, final: bool, is_new: bool) -> bool:
        """False if more of the stretch must come first."""
        if (tape.counts[at : at + 2] != UNKNOWN_COUNT).all():  # counts on every sample need no help
            self._mark, self._age, self._lasts = 0, 0, np.inf
            return True
        is_first, own = self._age < 0, slice(at, min(stop, at + self._window))
        since = slice(max(at - min(max(self._age, 0), MEMORY), 0), at)
        past = np.append(self._past, _trusted(tape, since) + self._level)[-MEMORY:]
        signal = _trusted(tape, own)
        is_whole_record = is_first and final and stop == end and not self._follows_break
        is_short = signal.size < (0.75 if is_whole_record else 1) * LEAST_STRETCH
        # A short stretch with no level before it is likeliest to be on that of the samples after it.
        reach = min(end if is_short and not past.size else stop, at + self._window)
        if not final and reach == end < at + self._window:
            return False
        rows = slice(at, reach)
        seen = each if (each := _trusted(tape, rows)).size else tape.signal[rows]
        is_carried = (
            past.size
            and _trusted(tape, slice(max(at - LEAST_STRETCH, 0), at)).size
            and (own.stop - at < LEAST_STRETCH or signal.size)
        )
        if not is_new and not self._mark & DOUBT:  # "zero-mean" forces it, unless the window is cut short
            self._level = -round(_mean(seen)) if own.stop == at + self._window else self._level
        elif not is_carried or (
            not is_short and self._has_jumped(_mean(seen) + self._level, past, seen.size)
        ):
            self._level = -round(_mean(seen))
        self._mark, self._age, self._past = 0, 0, past
        self._lasts = self._window if self._rule == "zero-mean" else np.inf
        if (
            is_first
            and self._rule == "start-in-range"
            and not (self._follows_break or tape.marks[at] & UNTRUSTED)
        ):
            self._level, self._mark = -int(tape.folds[at]), ANCHORED
        trusted = np.flatnonzero(tape.marks[own] & UNTRUSTED == 0)
        if is_new and is_short:  # it has the reason of the break that began it
            self._mark, self._lasts = (
                DOUBT | ((self._follows_break or AMBIGUOUS) if is_first else int(tape.marks[at]) & 0xFF),
                self._window,
            )
        elif trusted.size:
            last = at + int(trusted[-1]) + 1
            # A short last window could pass by chance, so it is tested with what came before.
            first = at + int(trusted[0]) if is_new else min(at, max(last - MEMORY, 0))
            if is_ambiguous(tape.signal[first:last], self._band):
                self._mark, self._lasts = DOUBT | AMBIGUOUS, self._window
        return True

    def _has_jumped(self, mean: float, past: Floats, size: int) -> bool:
        """Whether a mean of `size` samples is further from zero than such means have lately been."""
        size = min(size, past.size, MEMORY // 2)
        means = np.lib.stride_tricks.sliding_window_view(past, size)[:: -((size + 1) // 2)][:16] @ taper(size)
        if self._age >= MEMORY // 2:  # the baseline has been followed to wherever it is
            error = self._wander = np.sqrt(np.mean(means**2))
        else:  # its whole part is itself a guess, which must not confirm itself
            error = self._wander + np.median(np.abs(means - np.rint(means))) * 1.5
        error = min(error, np.ptp(past) + 1)  # or a sawtooth would climb for ever
        # A baseline that wanders by whole folds also strays further than its recent past suggests.
        return bool(abs(mean) - abs(mean - round(mean)) > 2.5 * error * (1 + error))


def _trusted(tape: Tape, rows: slice) -> Floats:
    return tape.signal[rows][tape.marks[rows] & UNTRUSTED == 0]


def _mean(signal: Floats) -> float:
    return float(signal @ taper(signal.size))
