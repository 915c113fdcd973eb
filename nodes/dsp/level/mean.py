"""The level that brings a stretch's mean nearest zero, for when nothing better is known."""

from typing import Any

import numpy as np

from nodes.dsp.jit import Floats, Integers, Marks, kernel, step_kernel
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import DOUBT, HISTORY, UNTRUSTED, Tape, count_unmarked

CYCLES = 8  # of the highest frequency, over which a mean is taken
WINDOWS = (4096, 1 << 17)  # the least and most samples for that
LEAST_STRETCH = 64  # trusted samples; a shorter stretch shows neither its mean nor that it is no alias
PART = 2048  # samples in the means whose scatter shows how steady the baseline is
MOST_PARTS = 16
DEVIATIONS = 2.5  # by which the mean must reject the method's own guess, that the level stays as it was
LONGEST_CARRY = 32  # doubted samples around a break, which make that guess worthless


def mean_window(band: Band | None) -> int:
    return int(np.clip(CYCLES / band.high if band else 0, *WINDOWS))


@kernel
def tapered_mean(signal: Floats) -> float:
    """The mean under a smooth window, which part of a cycle at either end cannot sway."""
    total = weights = 0.0
    for n in range(signal.size):
        weight = ((n + 1.0) * (signal.size - n)) ** 2
        total += weight * signal[n]
        weights += weight
    return total / weights


@step_kernel
def has_level(tape: Tape, at: int) -> bool:
    """Whether any recent sample before `at` was trusted."""
    return count_unmarked(tape.final_marks, UNTRUSTED, max(at - HISTORY, 0), at) > 0


@kernel
def likeliest_offset(tape: Tape, first: int, end: int, state: Any) -> int:
    """What to add to the method's folds: what centres them, or the same as before.

    The mean counts for as much as such means have been near zero: in parts of this stretch, and lately.
    """
    signal = _trusted(tape.phase, tape.folds, tape.marks, first, end)
    past = _trusted(tape.phase, tape.final_folds, tape.final_marks, max(first - HISTORY, 0), first)
    mean, size = tapered_mean(signal), min(signal.size, PART)
    if state.held_for >= PART:
        state.wander = _scatter(_means(past, PART), 0.0)
    since, until = max(first - LONGEST_CARRY, 0), min(first + LONGEST_CARRY, end)
    if not (has_level(tape, first) and count_unmarked(tape.marks, DOUBT, since, first)):
        return -round(mean)
    if count_unmarked(tape.marks, DOUBT, first, end) < LEAST_STRETCH:
        return int(state.offset)
    if until - since - count_unmarked(tape.marks, DOUBT, since, until) >= LONGEST_CARRY:
        return -round(mean)
    variance, lately = 1e-4 + _scatter(_means(signal, size), mean), _means(past, size)
    if state.held_for >= PART or lately.size < 3:  # the baseline has been followed to wherever it is
        variance += _scatter(lately, 0.0)
    elif size == PART:  # it is itself a guess, which must not confirm itself
        variance += state.wander
    else:
        variance += _usual_change(lately) ** 2
    error = min(np.sqrt(variance), _span(past) + 1)  # or a sawtooth would climb for ever
    # A baseline that wanders by whole folds also strays further than its recent past suggests.
    is_plain = abs(mean + state.offset) - abs(mean - np.rint(mean)) > DEVIATIONS * error * (1 + error)
    return -round(mean) if is_plain else int(state.offset)


@kernel
def _trusted(phase: Floats, folds: Integers, marks: Marks, first: int, end: int) -> Floats:
    """The trusted samples of a stretch, or all if none is."""
    signal, kept = np.empty(end - first), 0
    mask = UNTRUSTED if count_unmarked(marks, UNTRUSTED, first, end) else 0
    for n in range(first, end):
        signal[kept] = phase[n] + folds[n]
        kept += not marks[n] & mask
    return signal[:kept]


@kernel
def _means(signal: Floats, size: int) -> Floats:
    """Of the last few parts of that `size`, each overlapping the next by half."""
    size = min(size, signal.size)
    hop = (size + 1) // 2
    means = np.empty(min((signal.size - size) // hop + 1, MOST_PARTS))
    for part in range(means.size):
        end = signal.size - part * hop
        means[part] = tapered_mean(signal[end - size : end])
    return means


@kernel
def _scatter(values: Floats, centre: float) -> float:
    total = 0.0
    for value in values:
        total += (value - centre) ** 2
    return total / values.size


@kernel
def _usual_change(means: Floats) -> float:
    """The median difference between parts that do not overlap. NumPy's takes seconds to compile."""
    median = np.inf
    for one in range(2, means.size):
        change, smaller = abs(means[one] - means[one - 2]), 0
        for other in range(2, means.size):
            smaller += abs(means[other] - means[other - 2]) <= change
        median = min(median, change) if 2 * smaller >= means.size - 2 else median
    return median


@kernel
def _span(values: Floats) -> float:
    low, high = np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    return high - low
