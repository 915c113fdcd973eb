"""What lies above the signal's band in a block, measured in two ways.

The paper's measure is the DFT of the differences. Its Gram matrix is nearly banded, which the dynamic
programme needs, but it leaks at the block's ends and weighs noise unevenly. So the last word goes to
the residual of a band-limited fit to the samples themselves, which does neither.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nodes.jit import Floats, kernel

SIGNAL_TO_NOISE = 1e5  # the fit's prior on the ratio of spectral densities, in and out of band
SHAPES = 3  # the ways to be wrong from one sample on: a spike, a step and a ramp, each the sum of the last


class StopBand(NamedTuple):
    gram: Floats  # (n - 1,) first row of the paper's circulant F_S^H F_S / (n - 1)
    basis: Floats  # (rank, n) the fit of a block g is basis.T @ basis @ g
    leftover: Floats  # (SHAPES, n, n) what the fit leaves of each shape, by the sample where it begins
    energy: Floats  # (SHAPES, n) the energy of that
    share: float  # of the spectrum that is not in the stop band


@lru_cache(maxsize=16)
def stop_band(length: int, cutoff: float) -> StopBand:
    """For blocks of `length` >= 2 samples, and frequencies above `cutoff` cycles a sample."""
    gram = np.fft.ifft(np.abs(np.fft.fftfreq(length - 1)) > cutoff).real.copy()

    lag = np.subtract.outer(np.arange(length), np.arange(length))
    time = np.linspace(-1, 1, length)
    any_line = 1e3 * (1 + np.outer(time, time))
    power, modes = np.linalg.eigh(SIGNAL_TO_NOISE * (np.sinc(2 * min(cutoff, 0.5) * lag) + any_line))
    kept = power > 0.01
    basis = np.ascontiguousarray((modes[:, kept] * np.sqrt(power[kept] / (1 + power[kept]))).T)

    shapes = np.stack([lag == 0, lag <= 0, np.maximum(1 - lag, 0)])
    leftover = shapes - shapes @ basis.T @ basis
    return StopBand(gram, basis, leftover, np.sum(shapes * leftover, axis=2), min(2 * cutoff, 0.99))


@kernel
def remove_fit(phase: Floats, folds: Floats, basis: Floats, residual: Floats) -> float:
    """Fills `residual` with the out-of-band part of phase + folds, and returns its energy."""
    rank, length = basis.shape
    signal = np.empty(length)
    for n in range(length):
        signal[n] = residual[n] = phase[n] + folds[n]
    for mode in range(rank):
        weight = 0.0
        for n in range(length):
            weight += basis[mode, n] * signal[n]
        for n in range(length):
            residual[n] -= weight * basis[mode, n]
    energy = 0.0
    for n in range(length):
        energy += signal[n] * residual[n]
    return energy


@kernel
def stopped_differences(phase: Floats, gram: Floats) -> Floats:
    """The paper's b = F_S^H F_S J y: the stop band's share of the differences."""
    length = len(gram)
    twice = np.empty(2 * length)  # the differences end to end, so that each row of the circulant is a slice
    for n in range(length):
        twice[n] = twice[length + n] = phase[n + 1] - phase[n]
    linear = np.empty(length)
    for n in range(length):
        row, total = twice[n:], 0.0
        for lag in range(length):
            total += gram[lag] * row[lag]
        linear[n] = total
    return linear
