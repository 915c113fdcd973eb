"""The level: modulo samples fix a signal only up to a whole number of folds, and this finds that number.

It comes from a vote of the board's counts where they exist. Otherwise it is the one that brings the
mean nearest zero when lock is gained, and it is held by continuity from there.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.backlog import Backlog
from nodes.dsp.decoder import ANEW, Decided, Observed
from nodes.dsp.jit import Counts, Flags, Floats, Integers, kernel
from nodes.dsp.votes import count_offset, follow_counts, quorum_at

MEAN_SAMPLES = 4096  # the least; a narrow band gets MEAN_CYCLES, up to MOST_MEAN_SAMPLES
MEAN_CYCLES = 8
MOST_MEAN_SAMPLES = 1 << 17
SHORT_RECORD = 400  # samples; a whole record this short, like any piece between breaks, must show its level
WANDERED = 0.75  # folds of recent mean, beyond which zero is no longer where the baseline belongs

STATE = np.dtype(
    [
        ("window", np.int64),  # samples for a mean
        ("recentre", np.bool_),
        ("offset", np.int64),
        ("age", np.int64),  # samples into the window; -1 until the level is first taken
        ("sum", np.int64),  # of their trusted folds
        ("previous_sum", np.int64),  # of the window before
    ]
)


class Level:
    """Turns one stretch's relative folds into absolute ones. `recentre` zeroes the mean of every window."""

    def __init__(self, band: float | None, recentre: bool) -> None:
        window = min(max(MEAN_CYCLES / band if band else 0, MEAN_SAMPLES), MOST_MEAN_SAMPLES)
        self._state = np.array([(window, recentre, 0, -1, 0, 0)], STATE)
        self._observed = Backlog(np.float64, np.int8)
        self._decided = Backlog(np.int64, np.bool_, np.uint8)

    def push(self, observed: Observed, decided: Decided, final: bool) -> tuple[Integers, Flags]:
        """Returns the folds and trust of the samples whose level is now known: all of them if `final`."""
        self._observed.add(observed.phase, observed.counts)
        self._decided.add(*decided)
        (phase, counts), (folds, trusted, fresh) = self._observed.columns, self._decided.columns
        done = _settle(phase, counts, folds, trusted, fresh, self._state, final)
        self._observed.take(done)
        self._decided.take(done)
        return folds[:done], trusted[:done]


@kernel
def _settle(
    phase: Floats,
    counts: Counts,
    folds: Integers,
    trusted: Flags,
    fresh: NDArray[np.uint8],
    states: NDArray[Any],
    final: bool,
) -> int:
    """Adds the level to `folds`, piece by piece between breaks. Returns how far it is known."""
    state, done, end = states[0], 0, 0
    while done < folds.size:
        if end <= done:
            end = _next_break(fresh, done + 1)
        closed, cause = final or end < folds.size, ANEW if state.age < 0 else int(fresh[done])
        if cause or (state.recentre and state.age >= state.window):
            piece, alone = slice(done, end), state.age < 0 and end == folds.size
            if not _take_level(
                phase[piece], counts[piece], folds[piece], trusted[piece], state, closed, cause, alone
            ):
                break
            fresh[done] = 0
        due = done + state.window - state.age if state.recentre else end + 1
        piece = slice(done, min(end, due))
        count, state.offset = follow_counts(
            counts[piece], folds[piece], trusted[piece], state.offset, closed or due <= end
        )
        _tally(folds[done : done + count], trusted[done : done + count], state)
        done += count
        if done < piece.stop:
            break
    return done


@kernel
def _take_level(
    phase: Floats,
    counts: Counts,
    folds: Integers,
    trusted: Flags,
    state: Any,
    closed: bool,
    cause: int,
    alone: bool,
) -> bool:
    """Sets the offset for a piece. False if more of it must come first. It is `alone` in a whole record."""
    quorum, is_first = quorum_at(counts), state.age < 0
    if not closed and folds.size < quorum:
        return False
    level, support = count_offset(counts[:quorum], folds[:quorum])
    if not support > 0.5:
        if not closed and folds.size < state.window:
            return False
        level, is_plain = _zero_mean(phase[: state.window], folds[: state.window], trusted[: state.window])
        is_short = folds.size < (SHORT_RECORD if alone else state.window)
        if is_short and cause and not (is_plain and np.isnan(support)):
            trusted[:] = False
        must = alone or ((cause == ANEW or state.recentre) and not is_short)
        wandered = abs(state.sum + state.previous_sum) > WANDERED * (state.age + state.window)
        if not must and (wandered or not is_plain):
            level = state.offset  # the decoder's own continuity is the better guess
    trusted[0] &= is_first or level == state.offset
    if cause == ANEW or state.recentre:
        state.age = state.sum = state.previous_sum = 0
    state.offset = level
    return True


@kernel
def _tally(folds: Integers, trusted: Flags, state: Any) -> None:
    """Keeps the sums of the trusted folds over this window and the one before."""
    while folds.size:
        if state.age == state.window:
            state.age, state.sum, state.previous_sum = 0, 0, state.sum
        count, total = min(folds.size, state.window - state.age), 0
        for n in range(count):
            total += folds[n] * trusted[n]
        state.age, state.sum = state.age + count, state.sum + total
        folds, trusted = folds[count:], trusted[count:]


@kernel
def _next_break(fresh: NDArray[np.uint8], first: int) -> int:
    breaks = 0
    for n in range(np.uint64(first), np.uint64(fresh.size)):  # there is rarely one, and counting vectorises
        breaks += fresh[n] > 0
    while breaks and not fresh[first]:
        first += 1
    return first if breaks else fresh.size


@kernel
def tapered_mean(signal: Floats) -> float:
    """The mean under a smooth window, which part of a cycle at either end cannot sway."""
    total = weights = 0.0
    for n in range(signal.size):
        weight = ((n + 1.0) * (signal.size - n)) ** 2
        total += weight * signal[n]
        weights += weight
    return total / weights


@kernel
def _zero_mean(phase: Floats, folds: Integers, trusted: Flags) -> tuple[int, bool]:
    """The level that centres the trusted samples, and whether every half of them bears it out."""
    signal, size = np.empty(folds.size), 0
    for only_trusted in (True, False):
        for n in range(folds.size if size == 0 else 0):
            if trusted[n] or not only_trusted:
                signal[size], size = phase[n] + folds[n], size + 1
    mean, half, scatter = tapered_mean(signal[:size]), size // 2, 0.0
    for first in (0, half // 2, size - half):
        scatter = max(scatter, abs(tapered_mean(signal[first : first + half]) - mean))
    return -round(mean), half > 1 and abs(mean - np.rint(mean)) + scatter < 0.5
