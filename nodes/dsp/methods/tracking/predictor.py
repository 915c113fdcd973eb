"""Linear predictors: from a flat spectrum before anything is known, then from the signal itself."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, kernel
from nodes.dsp.model.band import Band

ORDER = 32  # taps
MEMORY = 4096  # samples that the sliding window weighs
WANDER = 10.0  # the variance of a natural signal's baseline, against its own
LENIENT_SPREAD = 0.16  # fold steps
NOISE_FLOOR = 1e-3  # fold steps; keeps the fit to a noiseless signal well conditioned


class Predictor(NamedTuple):
    """Row k predicts a sample from the k before it, so the low rows serve just after a break."""

    taps: Floats  # (ORDER + 1, ORDER), oldest sample first
    bias: Floats  # (ORDER + 1,)
    spread: Floats  # (ORDER + 1,): the deviation of the prediction's error

    def about(self, mean: float) -> "Predictor":
        """A copy for a signal with that mean."""
        return Predictor(self.taps.copy(), mean * (1 - self.taps.sum(axis=1)), self.spread.copy())

    def lenient(self) -> "Predictor":
        """The same predictor, expecting the largest errors that can be followed."""
        return self._replace(spread=self.spread.clip(LENIENT_SPREAD))


class Moments(NamedTuple):
    """Sums over every run of ORDER + 1 samples in a sliding window, which fades exponentially."""

    weight: Floats  # (1,): how many runs
    sums: Floats  # (ORDER + 1,)
    products: Floats  # (ORDER + 1, ORDER + 1), the upper triangle


def no_moments() -> Moments:
    return Moments(np.zeros(1), np.zeros(ORDER + 1), np.zeros((ORDER + 1, ORDER + 1)))


def tells_level(predictor: Predictor) -> bool:
    """Whether a level that is one fold off shows plainly in every error."""
    return bool(1 - predictor.taps[ORDER].sum() > 3 * predictor.spread[ORDER])


def toeplitz(by_lag: Floats) -> Floats:
    return by_lag[np.abs(np.subtract.outer(np.arange(by_lag.size), np.arange(by_lag.size)))]


def band_covariance(band: Band, loudness: float, noise: float, size: int) -> Floats:
    """Of a flat spectrum across `band` plus white noise; both are given as deviations."""
    return toeplitz(loudness**2 * band.correlation(np.arange(size))) + noise**2 * np.eye(size)


def edge_covariance(frequency: float, kick: float, size: int) -> Floats:
    """Of a resonance that is kicked at random. Its wide skirt is that of keyed or switched tones."""
    angle = 2 * np.pi * max(frequency, 0.004)
    radius = np.exp(-angle / 8)
    response = np.fft.rfft([1, -2 * radius * np.cos(angle), radius**2], 1 << 14)
    return toeplitz(np.fft.irfft(np.abs(kick / response) ** 2)[:size])


def sloping_covariance(knee: float, edge: float, size: int) -> Floats:
    """Of a natural signal: it wanders, falls by 12 dB an octave from `knee`, and ends softly at `edge`."""
    frequencies = np.fft.rfftfreq(1 << 14)
    skirt = np.sin(np.pi / 2 * np.clip(2.5 - 2 * frequencies / edge, 0, 1)) ** 4
    by_lag = np.fft.irfft(skirt / (1 + (frequencies / knee) ** 2) ** 2)[:size]
    return toeplitz(by_lag / by_lag[0]) + WANDER


def predictor_for(covariance: Floats) -> Predictor:
    """The best predictor of a zero-mean signal, given the covariance of ORDER + 1 samples."""
    predictor = Predictor(np.zeros((ORDER + 1, ORDER)), np.zeros(ORDER + 1), np.zeros(ORDER + 1))
    _solve(covariance, np.zeros(ORDER + 1), predictor)
    return predictor


@kernel
def cholesky(covariance: Floats) -> Floats:
    size = len(covariance)
    lower = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            rest = covariance[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = rest / lower[j, j] if j < i else np.sqrt(max(rest, 1e-13 * covariance[i, i]))
    return lower


@kernel
def _solve(covariance: Floats, means: Floats, predictor: Predictor) -> None:
    """The normal equations of every order at once: row k of the inverse Cholesky factor whitens sample k."""
    lower = cholesky(covariance)
    whitener = np.zeros((ORDER + 1, ORDER + 1))
    for k in range(ORDER + 1):
        whitener[k, k] = 1.0
        for j in range(k):
            share = lower[k, j] / lower[j, j]
            for i in range(j + 1):
                whitener[k, i] -= share * whitener[j, i]
        predictor.spread[k], predictor.bias[k] = lower[k, k], means[k]
        for i in range(k):
            predictor.taps[k, ORDER - k + i] = -whitener[k, i]
            predictor.bias[k] += whitener[k, i] * means[i]


@kernel
def absorb(moments: Moments, signal: Floats) -> None:
    """Slides the window over an unbroken stretch of the unfolded signal."""
    runs = signal.size - ORDER
    if runs <= 0:
        return
    keep = np.exp(-runs / MEMORY)
    moments.weight[0] = keep * moments.weight[0] + runs
    total = signal[:runs].sum()
    for lag in range(ORDER + 1):
        moments.sums[lag] = keep * moments.sums[lag] + total
        later, product = signal[lag:], 0.0
        for n in range(runs):
            product += signal[n] * later[n]
        # Along a diagonal, each sum differs from the last only at its two ends.
        for i in range(ORDER + 1 - lag):
            moments.products[i, i + lag] = keep * moments.products[i, i + lag] + product
            if i + lag < ORDER:
                product += signal[runs + i] * later[runs + i] - signal[i] * later[i]
        if lag < ORDER:
            total += later[runs] - later[0]


@kernel
def refit(moments: Moments, predictor: Predictor) -> None:
    """Least squares over the window, forwards and backwards alike, so it serves in either direction."""
    count = moments.weight[0]
    means = np.empty(ORDER + 1)
    for i in range(ORDER + 1):
        means[i] = (moments.sums[i] + moments.sums[ORDER - i]) / (2 * count)
    floor = NOISE_FLOOR**2 + 1e-13 * moments.products[0, 0] / count
    covariance = np.empty((ORDER + 1, ORDER + 1))
    for i in range(ORDER + 1):
        for j in range(i + 1):
            both_ways = moments.products[j, i] + moments.products[ORDER - i, ORDER - j]
            covariance[i, j] = both_ways / (2 * count) - means[i] * means[j]
        covariance[i, i] += floor
    _solve(covariance, means, predictor)
    for k in range(ORDER + 1):
        predictor.spread[k] *= np.sqrt((count + k) / (count - k))  # a fit flatters its own data (Akaike)
