"""The spectra that a signal is expected to have before any of it is known, and their covariances."""

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band

FREQUENCIES = np.fft.rfftfreq(1 << 13)  # cycles a sample; far finer than any window resolves


def flat(band: Band) -> Floats:
    """Like the others, it has unit power."""
    return _normalised(1.0 * (np.abs(FREQUENCIES - sum(band) / 2) <= np.ptp(band) / 2 + FREQUENCIES[1]))


def falling(knee: float, order: int, edge: float = np.inf) -> Floats:
    """Of noise behind a Butterworth filter, and fading out around `edge`. Order 2 is that of corners."""
    fade = np.sin(np.pi / 2 * np.clip(2.5 - 2 * FREQUENCIES / edge, 0, 1)) ** 4
    return _normalised(fade / (1 + (FREQUENCIES / knee) ** (2 * order)))


def covariance_of(spectrum: Floats, size: int) -> Floats:
    return toeplitz(np.fft.irfft(spectrum)[:size])


def toeplitz(by_lag: Floats) -> Floats:
    return by_lag[np.abs(np.subtract.outer(np.arange(by_lag.size), np.arange(by_lag.size)))]


def _normalised(spectrum: Floats) -> Floats:
    return np.asarray(spectrum / np.fft.irfft(spectrum)[0])
