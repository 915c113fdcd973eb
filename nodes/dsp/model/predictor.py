"""The signal's model: an autoregression on its slopes, so that the unknown level plays no part."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.jit import Flags, Floats
from nodes.dsp.model.whitening import whitener_for

ORDER = 32  # taps. The cost grows with it, and 2x oversampling needs about this many.
MEMORY = 4096  # samples that a fit weighs. Its own errors then add ORDER / MEMORY, or 1 %, to the variance.
NOISE_FLOOR = 1e-3  # fold steps: one code of a 10-bit ADC. It keeps the fit to a noiseless signal stable.

_SLOPES = np.diff(np.eye(ORDER + 1), axis=0)  # the matrix that takes samples to their differences
_RIGHT_ALIGNED = np.arange(ORDER + 1)[:, None], np.add.outer(np.arange(ORDER + 1), np.arange(-ORDER, 0))


class Predictor(NamedTuple):
    """Row k predicts a sample from the k before it, so the low rows serve just after a restart."""

    taps: Floats  # (ORDER + 1, ORDER), oldest sample first
    spread: Floats  # (ORDER + 1,): the deviation of the prediction's error
    loudness: float  # the signal's own deviation


def predictor_for(covariance: Floats, loudness: float) -> Predictor:
    """The best one, given the covariance of ORDER successive slopes."""
    whitener = whitener_for(covariance)
    spread = 1 / np.diag(whitener)
    taps = np.zeros((ORDER + 1, 2 * ORDER + 1))  # the right half is the padding that negative indices reach
    taps[1:, : ORDER + 1] = -spread[:, None] * whitener @ _SLOPES
    taps = taps[_RIGHT_ALIGNED]
    taps[0, -1] = 1.0  # with no history any level will do, so take the nearest
    return Predictor(taps, np.append(1 / np.sqrt(2 * np.pi), spread), loudness)


class Fit:
    """Least squares over a window that fades exponentially."""

    def __init__(self) -> None:
        self.weight = self._power = 0.0
        self._products = np.zeros((ORDER, ORDER))

    def add(self, signal: Floats, is_usable: Flags) -> None:
        runs = sliding_window_view(np.diff(signal), ORDER)
        runs = runs[np.convolve(~is_usable, np.ones(ORDER + 1, bool), "valid") == 0]
        keep = np.exp(-len(runs) / MEMORY)
        self.weight = keep * self.weight + len(runs)
        self._power = keep * self._power + len(runs) * float(signal.var())
        self._products = keep * self._products + runs.T @ runs

    def predictor(self) -> Predictor:
        """Fitted forwards and backwards alike, so it serves in either direction."""
        covariance = (self._products + self._products[::-1, ::-1]) / (2 * self.weight)
        covariance *= (self.weight + ORDER) / (self.weight - ORDER)  # a fit flatters its own data (Akaike)
        floor = NOISE_FLOOR**2 + 1e-12 * covariance[0, 0]  # the second term covers rounding
        return predictor_for(covariance + floor * _SLOPES @ _SLOPES.T, (self._power / self.weight) ** 0.5)
