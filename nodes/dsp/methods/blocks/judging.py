"""How far to believe a block's folds, judged by what a band-limited fit leaves of them."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, kernel
from nodes.dsp.methods.blocks.stopband import StopBand, remove_fit
from nodes.dsp.model.smoothness import RAMP, SPIKE, STEP
from nodes.dsp.odds import SURE_NATS

MOST_SURPRISE = 0.18  # of a prediction, in fold steps. Wrong folds give 1 / sqrt(2 pi e) = 0.24 or more.
FIT_WINDOW = 48  # samples, whose rms is known to a tenth: under half of the way from 0.24 to that
NOISE_WINDOW = 12  # samples. A board's errors come in bursts this short, where the signal is steepest.
LEAST_BURST = 0.1  # squared fold steps: about the energy of one sample of garbage, which is 1 / 12
SHORTEST_RAMP = 24  # samples. A shorter false slope lies in the fringe, which the next block decides.
MOST_FOLDS = 1e6  # a slip can grow like a polynomial to the end of its block, and must not overflow


class Solved(NamedTuple):
    """One entry a sample, or one row of them a block."""

    folds: Floats  # whole numbers, right up to a constant
    locked: Flags  # that constant cannot have changed here
    sure: Flags  # the fold beats the one above and the one below

    @staticmethod
    def blank(*shape: int) -> "Solved":
        return Solved(np.zeros(shape), np.zeros(shape, np.bool_), np.zeros(shape, np.bool_))


@kernel
def judge_block(wrapped: Floats, folds: Floats, band: StopBand, locked: Flags, sure: Flags) -> None:
    """Detrends `folds`, and fills `locked` and `sure` by every test here."""
    residual = np.empty(len(wrapped))
    most_variance = tolerable_variance(detrend(wrapped, folds), band.share)
    remove_fit(wrapped, folds, band.basis, residual)
    judge(residual, most_variance, band, locked, sure)
    unlock_ramps(wrapped, folds, locked)


@kernel
def detrend(wrapped: Floats, folds: Floats) -> float:
    """Removes from `folds` the whole-number line, to which the stop band is blind. Returns the power left."""
    length = len(wrapped)
    middle = (length - 1) / 2
    total = moment = 0.0
    for n in range(length):
        total += wrapped[n] + folds[n]
        moment += (n - middle) * (wrapped[n] + folds[n])
    mean, slope = total / length, 12 * moment / (length * (length**2 - 1))
    tilt, power = np.rint(slope), 0.0
    base = np.rint(mean - tilt * middle)
    for n in range(length):
        power += (wrapped[n] + folds[n] - mean - slope * (n - middle)) ** 2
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
    """Fills `locked` and `sure` by weighing each fold against the noise around it.

    The noise is taken from the residual's differences, which leave out the smooth trace of a keying edge.
    """
    length = len(residual)
    excess, noise = np.zeros(length + 1), np.zeros(length + 1)  # excess: the energy over what is tolerable
    steps, ramps = np.empty(length), np.empty(length)
    over = rough = step = ramp = 0.0
    for n in range(length):  # running sums, two from each end
        over += residual[n] ** 2 - most_variance * band.energy[SPIKE, n]
        rough += (residual[n] - residual[max(n - 1, 0)]) ** 2 / 2
        step += residual[length - 1 - n]
        ramp += step
        excess[n + 1], noise[n + 1], steps[length - 1 - n], ramps[length - 1 - n] = over, rough, step, ramp
    excess, excess_near = _windowed(excess, FIT_WINDOW), _windowed(excess, NOISE_WINDOW)
    noise = _windowed(noise, NOISE_WINDOW)
    for n in range(length):
        # A burst is garbage or a quick edge. It is too short to show in `excess`, and can hide a slip.
        is_burst = (excess_near[n] > 2 * LEAST_BURST) | (noise[n] > max(rough / 2, LEAST_BURST))
        # Adding a shape to the folds raises the energy by the shape's own, less twice its match.
        needed = noise[n] * (2 * SURE_NATS / NOISE_WINDOW)
        no_step = (band.energy[STEP, n] - 2 * abs(steps[n]) > needed) | (n < STEP)  # so early, it is a line
        no_ramp = (band.energy[RAMP, n] - 2 * abs(ramps[n]) > needed) | (n < RAMP)
        locked[n] = (excess[n] < 0) & (not is_burst) & no_step & no_ramp
        # A spike is weighed against the whole block's noise, since it would swell the noise around it.
        sure[n] = band.energy[SPIKE, n] - 2 * abs(residual[n]) > 2 * SURE_NATS * rough / length


@kernel
def _windowed(sums: Floats, window: int) -> Floats:
    """For each sample, the sum of the `window` values nearest to it, given their running sums."""
    window = min(window, len(sums) - 1)
    totals, half = np.empty(len(sums) - 1), window // 2
    ends, middle = sums[window:], totals[half:]
    for n in range(len(ends)):
        middle[n] = ends[n] - sums[n]
    totals[:half], middle[len(ends) :] = middle[0], middle[len(ends) - 1]
    return totals


@kernel
def unlock_ramps(wrapped: Floats, folds: Floats, locked: Flags) -> None:
    """Doubts each locked run whose swing could hide a false slope of one fold a sample."""
    if _runs_away(wrapped + folds):
        locked[:] = False
    start, low, high = 0, np.inf, -np.inf
    for n in range(len(wrapped) + 1):
        if n < len(wrapped) and locked[n]:
            low, high = min(low, wrapped[n] + folds[n]), max(high, wrapped[n] + folds[n])
        else:
            if 2 * (high - low) > n - start:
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
    return bool(signal.var() < power / 4)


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
