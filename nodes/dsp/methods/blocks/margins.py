"""How far to believe a block's folds, judged by what a band-limited fit leaves of them."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, kernel
from nodes.dsp.methods.blocks.stopband import RAMP, SPIKE, STEP, StopBand

NOISE_WINDOW = 32  # samples
MOST_SURPRISE = 0.18  # rms prediction error in fold steps; wrong folds have 1 / sqrt(2 pi e) = 0.24 or more
LEAST_ODDS = 5.0  # log likelihood ratio by which a fold must beat its neighbours
BURST_RATIO = 3.5  # a window this much rougher than its block may hide a slip in a few samples of garbage
LEAST_BURST = 0.2  # squared fold steps; a clipped sample is less rough than this
SHORTEST_RUN = 16  # samples
SHORTEST_RAMP = 24  # samples; a shorter false slope lies in the margin that the next block decides
LEAST_REMAINDER = 0.25  # of a block's power, once such slopes are taken out


class Solved(NamedTuple):
    """One entry a sample, or one row of them a block."""

    folds: Floats  # whole numbers, right up to a constant
    locked: Flags  # that constant cannot have changed here
    sure: Flags  # the fold beats the one above and the one below

    @staticmethod
    def blank(*shape: int) -> "Solved":
        return Solved(np.zeros(shape), np.zeros(shape, np.bool_), np.zeros(shape, np.bool_))


@kernel
def level_off(phase: Floats, folds: Floats) -> float:
    """Removes from `folds` the whole-number line, to which the stop band is blind. Returns the power left."""
    length = len(phase)
    middle = (length - 1) / 2
    total = moment = 0.0
    for n in range(length):
        total += phase[n] + folds[n]
        moment += (n - middle) * (phase[n] + folds[n])
    mean, slope = total / length, 12 * moment / (length * (length**2 - 1))
    tilt, power = np.rint(slope), 0.0
    base = np.rint(mean - tilt * middle)
    for n in range(length):
        power += (phase[n] + folds[n] - mean - slope * (n - middle)) ** 2
        folds[n] -= base + tilt * n
    return power / length


@kernel
def tolerable_variance(power: float, share: float) -> float:
    """The noise at which a signal of this power has MOST_SURPRISE, by Kolmogorov and Szego's formula.

    Wrong folds can always lower the residual by making the signal louder, so the two are judged together.
    """
    limit = MOST_SURPRISE**2
    return float(limit * (limit / max(power / share, limit)) ** (share / (1 - share)))


@kernel
def judge(residual: Floats, most_variance: float, band: StopBand, locked: Flags, sure: Flags) -> None:
    """Fills `locked` and `sure` by weighing each fold against the noise around it."""
    length, half = len(residual), NOISE_WINDOW // 2
    step, ramp, usual = 0.0, 0.0, _roughness(residual) * NOISE_WINDOW / length
    for end in range(length, 0, -half):
        first = max(min(end - half - half // 2, length - NOISE_WINDOW), 0)
        around, units = residual[first : first + NOISE_WINDOW], band.energy[SPIKE, first:]
        squares = freedom = 0.0
        for n in range(len(around)):
            squares += around[n] ** 2
            freedom += units[n]
        burst = _roughness(around) > max(BURST_RATIO * usual, LEAST_BURST)
        quiet, margin = squares < most_variance * freedom and not burst, 2 * LEAST_ODDS * squares / freedom
        for back in range(min(half, end)):
            n = max(end - 1 - back, 0)  # knowing that it is not negative makes the indexing cheaper
            step += residual[n]
            ramp += step
            # From the first samples, these two make a line, which the fit absorbs.
            no_step = (band.energy[STEP, n] - 2 * abs(step) > margin) | (n < STEP)
            no_ramp = (band.energy[RAMP, n] - 2 * abs(ramp) > margin) | (n < RAMP)
            locked[n] = quiet & no_step & no_ramp
            sure[n] = band.energy[SPIKE, n] - 2 * abs(residual[n]) > margin


@kernel
def _roughness(residual: Floats) -> float:
    """The energy of the differences, which is small for a keying edge and large for garbage."""
    total = 0.0
    for n in range(len(residual) - 1):
        total += (residual[n + 1] - residual[n]) ** 2
    return total


@kernel
def unlock_ramps(phase: Floats, folds: Floats, locked: Flags) -> None:
    """Doubts each locked run whose swing could hide a false slope of one fold a sample."""
    if _runs_away(phase + folds):
        locked[:] = False
    start, low, high = 0, np.inf, -np.inf
    for n in range(len(phase) + 1):
        if n < len(phase) and locked[n]:
            low, high = min(low, phase[n] + folds[n]), max(high, phase[n] + folds[n])
        else:
            if 2 * (high - low) > n - start - SHORTEST_RUN:
                locked[start:n] = False
            start, low, high = n + 1, np.inf, -np.inf


@kernel
def _runs_away(signal: Floats) -> bool:
    """Whether slopes of one fold a sample, running out to the ends, are most of `signal`, which it changes.

    A corner that turns by about a fold a sample looks like no corner, and leaves such a slope.
    """
    power = signal.var()
    if power * len(signal) < SHORTEST_RAMP**3 / 3:
        return False
    for _ in range(4):
        _remove_ramp(signal)
        signal = signal[::-1].copy()
    return bool(signal.var() < LEAST_REMAINDER * power)


@kernel
def _remove_ramp(signal: Floats) -> None:
    """Subtracts the ramp ±(n, n - 1, ..., 1, 0, 0, ...) that most lowers the variance, if any does."""
    mean, most, length, sign = signal.mean(), 0.0, 0, 0.0
    step = match = total = squares = 0.0
    for n in range(1, len(signal)):
        step += signal[n - 1] - mean
        match, total, squares = match + step, total + n, squares + n * n
        gain = 2 * abs(match) - (squares - total**2 / len(signal))
        if gain > most:
            most, length, sign = gain, n, np.sign(match)
    for n in range(length):
        signal[n] -= sign * (length - n)
