"""Whole-number sequences inside the band. Adding one to the folds leaves every fit as good as it was.

They are the polynomials, of which the level is the first, and the oscillations with a period of 6, 4 or 3
samples. Only their size gives them away, and only over a long stretch.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel

DEGREE = 3
BAND_SLACK = 1.1  # a short predictor's pass band ends softly
LEAST_SAMPLES_PER_FOLD = 12  # of the signal's deviation, to tell it from a ramp
LEAST_HALF = 512  # samples; a louder signal passes if each half, so long, shows no alias of its own
MOST_PERIODIC_SPREAD = 0.14  # fold steps of prediction error (Kolmogorov's formula), were the lines noise
LEAST_WIDE_BAND = 0.11  # cycles a sample
MOST_RIVAL_SHARE = 0.19  # of an oscillation's amplitude, that the signal may have beside it


class Oscillation(NamedTuple):
    period: int
    gain: int  # x[n] = gain * x[n - 1] - x[n - 2]
    amplitude: float  # of the smallest one in whole numbers


OSCILLATIONS = (Oscillation(6, 1, 1.15), Oscillation(4, 0, 0.71), Oscillation(3, -1, 0.67))


def _inside(band: float) -> list[Oscillation]:
    return [wave for wave in OSCILLATIONS if 1 / wave.period < BAND_SLACK * band]


def alias_in(signal: Floats, band: float) -> Integers:
    """The alias whose removal leaves `signal` smallest."""
    shapes = [np.ones(signal.size)]
    for wave in _inside(band):  # each shape drives the next, so together they reach every alias
        ringing = _resonate(shapes[-1], wave.gain)
        shapes += [np.append(0, ringing[:-1]), ringing]
    for _ in range(DEGREE):
        shapes.append(np.cumsum(shapes[-1]))
    return _nearest_combination(np.stack(shapes), signal)


def aliases_are_ruled_out(signal: Floats, band: float, is_periodic: bool) -> bool:
    """Whether an alias would have shown in this stretch."""
    too_loud = signal.size < LEAST_SAMPLES_PER_FOLD * signal.std()
    halves = np.array_split(signal, 2) if too_loud else []
    if any(half.size < LEAST_HALF or np.ptp(alias_in(half, band)) for half in halves):
        return False
    if band < LEAST_WIDE_BAND:
        return True
    taper = np.hanning(signal.size) ** 2
    power = np.abs(np.fft.rfft(taper * signal)) ** 2
    for wave in _inside(band):
        near = round(signal.size / wave.period)
        beside = 2 * np.sqrt(power[max(near - 8, 1) : near + 9].mean()) / taper.sum()
        if beside > MOST_RIVAL_SHARE * wave.amplitude:
            return False
    # With little oversampling, a periodic signal has periodic near-aliases. They leave lines past the band.
    outside = power[round(min(BAND_SLACK * band, 0.45) * signal.size) :]
    lines, inside = np.sqrt(outside.mean() / (taper @ taper)), signal.std() / np.sqrt(2 * band)
    return not is_periodic or bool(inside ** (2 * band) * lines ** (1 - 2 * band) < MOST_PERIODIC_SPREAD)


@kernel
def _resonate(drive: Floats, gain: int) -> Floats:
    ringing = np.zeros(drive.size + 2)
    for n in range(drive.size):
        ringing[n + 2] = drive[n] + gain * ringing[n + 1] - ringing[n]
    return ringing[2:]


@kernel
def _nearest_combination(shapes: Floats, signal: Floats) -> Integers:
    """Babai's nearest plane over the rows of `shapes`, with a taper against leakage from the ends."""
    count, size = shapes.shape
    taper = np.empty(size)
    for n in range(size):
        taper[n] = (n + 1.0) * (size - n)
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
