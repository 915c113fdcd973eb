"""What a band-limited fit leaves of a block: noise if the folds are right, and much more if not."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, kernel, one_blas_thread
from nodes.dsp.model.smoothness import shapes_of

GUARD_BAND = 0.02  # cycles a sample above the band that are left to keying edges; the USLSE authors' choice
SIGNAL_TO_NOISE = 1e5  # of the spectral densities that the fit expects: a few folds over an ADC's noise


class StopBand(NamedTuple):
    basis: Floats  # (a multiple of 4, n) the fit of a block g is basis.T @ basis @ g
    leftover: Floats  # (shape, n, n) what the fit leaves of each shape, by the sample where it begins
    energy: Floats  # (shape, n) the energy of that
    share: float  # of the spectrum that is not in the stop band


@lru_cache(maxsize=8)
def stop_band(length: int, cutoff: float) -> StopBand:
    """For blocks of `length` >= 2 samples, and frequencies above `cutoff` cycles a sample."""
    shapes = shapes_of(length)
    with one_blas_thread():
        basis = _smoother(length, min(cutoff, 0.5))
        leftover = shapes - shapes @ basis.T @ basis
    return StopBand(basis, leftover, np.sum(shapes * leftover, axis=2), min(2 * cutoff, 0.99))


@lru_cache(maxsize=256)  # frequent gaps make blocks of every length
def _smoother(length: int, cutoff: float) -> Floats:
    """A Wiener smoother's modes. Unlike a DFT it does not wrap round, so nothing leaks from the ends."""
    index, time = np.arange(length), np.linspace(-1, 1, length)
    flat_spectrum = np.sinc(2 * cutoff * np.subtract.outer(index, index))
    any_line = 1e3 * (1 + np.outer(time, time))
    power, modes = np.linalg.eigh(SIGNAL_TO_NOISE * (flat_spectrum + any_line))
    kept = power > 0.01
    return as_basis((modes[:, kept] * np.sqrt(power[kept] / (1 + power[kept]))).T)


def as_basis(modes: Floats) -> Floats:
    """The rows, padded with zeros to a multiple of four, as `remove_fit` takes them."""
    return np.ascontiguousarray(np.pad(modes, [(0, -len(modes) % 4), (0, 0)]))


@kernel
def remove_fit(wrapped: Floats, folds: Floats, basis: Floats, residual: Floats) -> float:
    """Fills `residual` with the out-of-band part of wrapped + folds, and returns its energy."""
    rank, length = basis.shape
    signal = np.empty(length)
    for n in range(length):
        signal[n] = residual[n] = wrapped[n] + folds[n]
    for mode in range(0, rank, 4):  # four at once, since loads and stores are what takes the time
        a, b, c, d = basis[mode], basis[mode + 1], basis[mode + 2], basis[mode + 3]
        of_a = of_b = of_c = of_d = 0.0
        for n in range(length):
            of_a += a[n] * signal[n]
            of_b += b[n] * signal[n]
            of_c += c[n] * signal[n]
            of_d += d[n] * signal[n]
        for n in range(length):
            residual[n] -= of_a * a[n] + of_b * b[n] + of_c * c[n] + of_d * d[n]
    energy = 0.0
    for n in range(length):
        energy += signal[n] * residual[n]
    return energy
