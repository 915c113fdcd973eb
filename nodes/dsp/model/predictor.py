"""The signal's model: an autoregression. It comes from a prior spectrum at first, and then from a fit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from nodes.dsp.jit import Flags, Floats, step_kernel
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
    skewed = sum(rows.strides), rows.itemsize  # so that each row ends on the diagonal
    rows = as_strided(rows, (ORDER + 1, ORDER + 1), skewed)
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
        sums, products = np.zeros(ORDER + 1), np.zeros((ORDER + 1, ORDER + 1))
        count = _moments(signal - self.origin, is_usable, sums, products)
        keep = math.exp(-count / MEMORY)
        self.weight = keep * self.weight + count
        self._sums, self._products = keep * self._sums + sums, keep * self._products + products

    def predictor(self) -> Predictor:
        """Fitted forwards and backwards alike, so it serves in either direction."""
        mean = float(self._sums.sum()) / (2 * self.weight * (ORDER + 1))
        shifts = mean * self._sums
        covariance = (self._products - shifts[:, None] - shifts) / (2 * self.weight) + mean**2
        covariance *= (self.weight + ORDER) / (self.weight - ORDER)  # a fit flatters its own data (Akaike)
        rounding = 1e-13 * self._products[0, 0] / self.weight
        covariance.flat[:: ORDER + 2] += NOISE_FLOOR**2 + rounding
        return predictor_for(covariance, self.origin + mean)


@step_kernel
def _moments(signal: Floats, is_usable: Flags, sums: Floats, products: Floats) -> int:
    """Adds up each usable run and its outer product, forwards and backwards. Returns how many there are.

    Along a diagonal of the products, one sum differs from the last by a term at each end.
    """
    count = first = 0
    for end in range(signal.size + 1):
        if end < signal.size and is_usable[end]:
            continue
        x, runs, first = signal[first:end], end - first - ORDER, end + 1
        for lag in range(ORDER + 1 if runs > 0 else 0):
            later, total, plain = x[lag:], 0.0, 0.0
            for n in range(runs):
                total, plain = total + x[n] * later[n], plain + later[n]
            sums[lag] += plain
            sums[ORDER - lag] += plain
            for i in range(ORDER + 1 - lag):
                if i:
                    total += x[runs + i - 1] * later[runs + i - 1] - x[i - 1] * later[i - 1]
                for row in (i, ORDER - lag - i):
                    products[row, row + lag] += total
                    products[row + lag, row] = products[row, row + lag]
        count += max(runs, 0)
    return count
