"""The signal's model: an autoregression. It comes from a prior spectrum at first, and then from a fit."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.jit import Flags, Floats
from nodes.dsp.model.whitening import whitener_for

ORDER = 32  # taps. The cost grows with it, and 2x oversampling needs about this many.
MEMORY = 4096  # samples that a fit weighs. Its own errors then add ORDER / MEMORY, or 1 %, to the variance.
NOISE_FLOOR = 1e-3  # fold steps: one code of a 10-bit ADC. It keeps the fit to a noiseless signal stable.

_ROWS = np.arange(ORDER + 1)[:, None]


class Predictor(NamedTuple):
    """Row k predicts a sample from the k before it, so the low rows serve just after a restart."""

    taps: Floats  # (ORDER + 1, ORDER), oldest sample first. They act on the signal less its mean.
    spread: Floats  # (ORDER + 1,): the deviation of the prediction's error. The first is the signal's own.
    mean: float = 0.0


def predictor_for(covariance: Floats, mean: float = 0.0) -> Predictor:
    """The best one, given the covariance of ORDER + 1 successive samples."""
    whitener = whitener_for(covariance)
    spread, columns = 1 / np.diag(whitener), _ROWS + np.arange(-ORDER, 0)
    return Predictor(-spread[:, None] * whitener[_ROWS, columns] * (columns >= 0), spread, mean)


class Fit:
    """Least squares over a window that fades exponentially."""

    def __init__(self, origin: float) -> None:
        self.weight, self.origin = 0.0, origin  # the sums are taken about the origin, which keeps them small
        self._sums, self._products = np.zeros(ORDER + 1), np.zeros((ORDER + 1, ORDER + 1))

    @property
    def is_ready(self) -> bool:
        """With three samples for each tap, a fitted predictor's error has 1.5 times the least power."""
        return self.weight > 3 * ORDER

    def add(self, signal: Floats, is_usable: Flags) -> None:
        runs = sliding_window_view(signal - self.origin, ORDER + 1)
        runs = runs[~np.convolve(~is_usable, np.ones(ORDER + 1, bool), "valid")]
        keep = np.exp(-len(runs) / MEMORY)
        self.weight = keep * self.weight + len(runs)
        self._sums = keep * self._sums + runs.sum(axis=0)
        self._products = keep * self._products + runs.T @ runs

    def predictor(self) -> Predictor:
        """Fitted forwards and backwards alike, so it serves in either direction."""
        sums, products = self._sums + self._sums[::-1], self._products + self._products[::-1, ::-1]
        mean = sums.mean() / (2 * self.weight)
        covariance = (products - mean * np.add.outer(sums, sums)) / (2 * self.weight) + mean**2
        covariance *= (self.weight + ORDER) / (self.weight - ORDER)  # a fit flatters its own data (Akaike)
        floor = NOISE_FLOOR**2 + 1e-13 * products[0, 0] / self.weight  # the second term covers rounding
        return predictor_for(covariance + floor * np.eye(ORDER + 1), self.origin + float(mean))
