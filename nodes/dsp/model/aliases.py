"""Whole-number sequences inside the band. Adding one to the folds leaves every fit as good as it was.

They are the polynomials, of which the level is the first, and the oscillations with a period of 6, 4, 3
or 2 samples. Only their size gives them away, and only over a long stretch.
"""

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel, step_kernel
from nodes.dsp.model.band import Band

DEGREE = 3
BAND_SLACK = 0.1  # a share of the band's edge, since a short predictor's pass band ends softly
LEAST_SAMPLES_PER_FOLD = 12  # of the signal's deviation, to tell it from a ramp
MOST_SLOPE = 0.3  # folds a sample, likewise, over each half of a louder signal

# Each has a period, the gain in x[n] = gain * x[n - 1] - x[n - 2], and the amplitude of its smallest case.
OSCILLATIONS = ((6, 1, 1.15), (4, 0, 0.71), (3, -1, 0.67), (2, -2, 1.0))
BINS = 8  # of the spectrum, on each side of an oscillation
MAIN_LOBE = 2  # those of them that a line at its frequency reaches
MOST_BESIDE = 0.19  # of its amplitude: the signal's rms in those bins, past which it could hide one
MOST_LINE = (0.06, 0.3)  # likewise, for a line there: one that stands out, and any
STANDS_OUT = 6.0  # times that rms

# With these periods, a loud enough whole-number sequence has all but a trace of its power in one line.
NEAR_ALIASES = (12, 10, 8, 5)
LEAST_NEAR_ALIAS = 20.0  # folds of amplitude, at which that trace sinks into a board's noise


@step_kernel
def is_inside(period: int, band: Band) -> bool:
    return (1 - BAND_SLACK) * band.low < 1 / period < (1 + BAND_SLACK) * band.high


def alias_in(signal: Floats, band: Band, known: Flags | None = None) -> Integers:
    """The alias whose removal leaves the `known` samples of `signal` smallest."""
    shapes = [np.ones(signal.size)]
    for period, gain, _ in OSCILLATIONS:  # each shape drives the next, so together they reach every alias
        if is_inside(period, band):
            ringing = _resonate(shapes[-1], gain)
            shapes += [np.append(0, ringing[:-1]), ringing]
    for _ in range(DEGREE):
        shapes.append(np.cumsum(shapes[-1]))
    return _nearest_combination(
        np.stack(shapes), signal, np.ones(signal.size, bool) if known is None else known
    )


@kernel
def is_ambiguous(signal: Floats, band: Band) -> bool:
    """Whether this reading might be the true signal plus an alias.

    It is not, if the signal has next to nothing where the aliases are: then the others all have much more.
    """
    half, deviation = signal.size // 2, signal.std()
    is_loud = signal.size < LEAST_SAMPLES_PER_FOLD * deviation
    if is_loud and max(abs(_slope(signal[:half])), abs(_slope(signal[half:]))) > MOST_SLOPE:
        return True
    for period in NEAR_ALIASES:
        if is_inside(period, band) and 2 * deviation > LEAST_NEAR_ALIAS:
            line, beside = _line_at(signal, period)
            if line > max(LEAST_NEAR_ALIAS, STANDS_OUT * beside):
                return True
    for period, _, amplitude in OSCILLATIONS:
        if is_inside(period, band):
            line, beside = _line_at(signal, period)
            most = min(max(STANDS_OUT * beside / amplitude, MOST_LINE[0]), MOST_LINE[1])
            if beside > MOST_BESIDE * amplitude or line > most * amplitude:
                return True
    return False


@step_kernel
def _slope(signal: Floats) -> float:
    total = weights = 0.0
    for n in range(1, signal.size):
        weight = (float(n) * (signal.size - n)) ** 2
        total, weights = total + weight * (signal[n] - signal[n - 1]), weights + weight
    return total / weights


@kernel
def _line_at(signal: Floats, period: int) -> tuple[float, float]:
    """The tapered spectrum's peak amplitude at one cycle a `period`, and its rms in the bins beside."""
    sums, mean, weights = np.zeros(2 * BINS + 1, np.complex128), signal.mean(), 0.0
    turns = np.exp(2j * np.pi * (1 / period + np.arange(-BINS, BINS + 1) / signal.size))
    for n in range(signal.size):
        weight = ((n + 1.0) * (signal.size - n)) ** 2
        weights += weight
        for k in range(sums.size):
            sums[k] = sums[k] * turns[k] + weight * (signal[n] - mean)
    line = beside = 0.0
    for k in range(sums.size):
        amplitude = 2 * abs(sums[k]) / weights
        if abs(k - BINS) <= MAIN_LOBE:
            line = max(line, amplitude)
        else:
            beside += amplitude**2 / (2 * (BINS - MAIN_LOBE))
    return line, np.sqrt(beside)


@kernel
def _resonate(drive: Floats, gain: int) -> Floats:
    ringing = np.zeros(drive.size + 2)
    for n in range(drive.size):
        ringing[n + 2] = drive[n] + gain * ringing[n + 1] - ringing[n]
    return ringing[2:]


@kernel
def _nearest_combination(shapes: Floats, signal: Floats, known: Flags) -> Integers:
    """Babai's nearest plane over the rows of `shapes`, with a taper against leakage from the ends."""
    count, size = shapes.shape
    taper = np.empty(size)
    for n in range(size):
        taper[n] = (n + 1.0) * (size - n) * (1.0 if known[n] else 1e-3)
    across = shapes.copy()  # each row, less what the rows before it can explain
    for i in range(count):
        for j in range(i):
            _subtract(across[i], _share(across[i], across[j], taper), across[j])
    rest = signal.copy()
    for i in range(count - 1, -1, -1):
        _subtract(rest, np.rint(_share(rest, across[i], taper)), shapes[i])
    alias = np.empty(size, np.int64)
    for n in range(size):
        alias[n] = np.rint(signal[n] - rest[n])
    return alias


@kernel
def _share(signal: Floats, shape: Floats, taper: Floats) -> float:
    overlap = norm = 0.0
    for n in range(signal.size):
        overlap += taper[n] * shape[n] * signal[n]
        norm += taper[n] * shape[n] ** 2
    return overlap / norm


@kernel
def _subtract(signal: Floats, times: float, shape: Floats) -> None:
    for n in range(signal.size):
        signal[n] -= times * shape[n]
