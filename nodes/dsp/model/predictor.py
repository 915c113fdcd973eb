"""The signal's model: an autoregression. It comes from a prior spectrum at first, and then from a fit."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nodes.dsp.jit import Flags, Floats
from nodes.dsp.model.whitening import whitener_for

ORDER = 32  # taps. The cost grows with it, and 2x oversampling needs about this many.
MEMORY = 4096  # samples that a fit weighs. Its own errors then add ORDER / MEMORY, or 1 %, to the variance.
NOISE_FLOOR = 1e-3  # fold steps: one code of a 10-bit ADC. It keeps the fit to a noiseless signal stable.


class Predictor(NamedTuple):
    """Row k predicts a sample from the k before it, so the low rows serve just after a restart."""

    taps: Floats  # (ORDER + 1, ORDER), oldest sample first. They act on the signal less its mean.
    spread: Floats  # (ORDER + 1,): the deviation of the prediction's error. The first is the signal's own.
    mean: float = 0.0


def predictor_for(covariance: Floats, mean: float = 0.0) -> Predictor:
    """The best one, given the covariance of ORDER + 1 successive samples."""
    rows = np.zeros((ORDER + 1, 2 * ORDER + 1))
    rows[:, ORDER:] = whitener_for(covariance)
    rows = as_strided(
        rows, (ORDER + 1, ORDER + 1), (sum(rows.strides), rows.itemsize)
    )  # each ends on the diagonal
    return Predictor(rows[:, :-1] / -rows[:, -1:], 1 / rows[:, -1], mean)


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
        """Takes in each run of ORDER + 1 usable samples."""
        usable = np.cumsum(is_usable)
        runs = as_strided(signal - self.origin, (signal.size - ORDER, ORDER + 1), (signal.itemsize,) * 2)
        runs = runs[usable[ORDER:] - usable[:-ORDER] + is_usable[:-ORDER] > ORDER]
        keep = np.exp(-len(runs) / MEMORY)
        self.weight = keep * self.weight + len(runs)
        self._sums = keep * self._sums + np.ones(len(runs)) @ runs
        self._products = keep * self._products + runs.T @ runs

    def predictor(self) -> Predictor:
        """Fitted forwards and backwards alike, so it serves in either direction."""
        sums, products = self._sums + self._sums[::-1], self._products + self._products[::-1, ::-1]
        mean = float(sums.sum()) / (2 * self.weight * (ORDER + 1))
        covariance = (products - mean * np.add.outer(sums, sums)) / (2 * self.weight) + mean**2
        covariance *= (self.weight + ORDER) / (self.weight - ORDER)  # a fit flatters its own data (Akaike)
        floor = NOISE_FLOOR**2 + 1e-13 * products[0, 0] / self.weight  # the second term covers rounding
        return predictor_for(covariance + floor * np.eye(ORDER + 1), self.origin + mean)
