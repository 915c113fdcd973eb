"""The level: modulo samples fix a signal only up to a whole number of folds, and this finds that number.

It comes from a vote of the board's counts where they exist. Otherwise it is the one that brings the
mean nearest zero when lock is gained, and it is held by continuity from there.
"""

import numpy as np

from nodes.dsp.backlog import Backlog
from nodes.dsp.decoder import Decided, Observed
from nodes.dsp.jit import Counts, Flags, Floats, Integers, kernel
from nodes.dsp.votes import count_offset, follow_counts, quorum_at

MEAN_SAMPLES = 4096  # the least; a narrow band gets MEAN_CYCLES, up to MOST_MEAN_SAMPLES
MEAN_CYCLES = 8
MOST_MEAN_SAMPLES = 1 << 17
SHORT_RECORD = 400  # samples; a whole record this short, like any piece between breaks, must show its level


class Level:
    """Turns one stretch's relative folds into absolute ones. `recentre` zeroes the mean of every window."""

    def __init__(self, band: float | None, recentre: bool) -> None:
        cycles = MEAN_CYCLES / band if band else 0
        self._window = int(np.clip(cycles, MEAN_SAMPLES, MOST_MEAN_SAMPLES))
        self._recentre = recentre
        self._observed = Backlog(np.float64, np.int8)
        self._decided = Backlog(np.int64, np.bool_, np.bool_)
        self._offset = 0
        self._age = -1  # samples since the level was taken; -1 before the first time

    def push(self, observed: Observed, decided: Decided, final: bool) -> tuple[Integers, Flags]:
        """Returns the folds and trust of the samples whose level is now known: all of them if `final`."""
        self._observed.add(observed.phase, observed.counts)
        self._decided.add(*decided)
        phase, counts = self._observed.columns
        folds, trusted, fresh = self._decided.columns
        done, self._offset, self._age = _settle(
            phase, counts, folds, trusted, fresh, self._offset, self._age, self._window, self._recentre, final
        )
        self._observed.take(done)
        folds, trusted, _ = self._decided.take(done)
        return folds, trusted


@kernel
def _settle(
    phase: Floats,
    counts: Counts,
    folds: Integers,
    trusted: Flags,
    fresh: Flags,
    offset: int,
    age: int,
    window: int,
    recentre: bool,
    final: bool,
) -> tuple[int, int, int]:
    """Adds the level to `folds` as far as it is known. Returns how far that is, the level and its age."""
    done = end = 0
    while done < folds.size:
        if end <= done:
            end = _next_break(fresh, done + 1)
        closed = final or end < folds.size
        if fresh[done] or age < 0 or (recentre and age >= window):
            stop = done + quorum_at(counts[done:end])
            if not closed and stop > end:
                break
            stop = min(stop, end)
            level, support = count_offset(counts[done:stop], folds[done:stop])
            if not support > 0.5:
                if not closed and end - done < window:
                    break
                stop = min(end, done + window)
                level, is_plain = _zero_mean(phase[done:stop], folds[done:stop], trusted[done:stop])
                alone, is_break = age < 0 and stop == folds.size, fresh[done] or age < 0
                is_short = stop - done < (SHORT_RECORD if alone else window)
                if is_short and is_break and not (is_plain and np.isnan(support)):
                    trusted[done:stop] = False
                # Where the mean is unclear, the decoder's own continuity is the better guess.
                if not (is_plain or alone or ((age < 0 or recentre) and not is_short)):
                    level = offset
            trusted[done] &= age < 0 or level == offset
            offset, age, fresh[done] = level, 0, False
        due = done + window - age if recentre else end + 1
        stop = min(end, due)
        count, offset = follow_counts(
            counts[done:stop], folds[done:stop], trusted[done:stop], offset, closed or stop == due
        )
        done, age = done + count, age + count
        if done < stop:
            break
    return done, offset, age


@kernel
def _next_break(fresh: Flags, first: int) -> int:
    breaks = 0
    for n in range(np.uint64(first), np.uint64(fresh.size)):  # there is rarely one, and counting vectorises
        breaks += fresh[n]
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
