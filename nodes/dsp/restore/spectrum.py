"""The signal's spectrum, as an autoregression on its differences."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.methods.tracking.predictor import ORDER, Moments, Predictor, absorb, band_covariance, refit
from nodes.dsp.model.band import Band
from nodes.dsp.restore.algebra import deviation, dot
from nodes.dsp.restore.fill import Whitener, ages_of, whiten

TAPS = ORDER + 2  # of the whitener: a prediction's error, on differences
ZOOM = 100.0  # puts the predictor's own noise floor below any converter's
LEAST_ROWS = 3 * ORDER  # with TAPS unbroken samples behind them, for a fit
CORNER = 5.5  # deviations of the whitened signal
CORNER_LAG = 3  # samples before a corner shows so
MOST_SWEEPS = 6  # of the search for them
USUAL_BAND = Band(0.0, 0.11)  # if none is stated
TONAL = 1.5  # times the noise's deviation, past which what lies beyond the band holds tones
COVER = 3.0  # times their deviation, of the white noise that hides such tones from a fit

_DITHER = np.random.default_rng(0).normal(size=1024)


def band_stop(band: Band | None) -> Floats:
    """A filter on differences that takes the band out, with unit gain for white noise."""
    differences = np.diff(np.eye(TAPS), axis=0)
    covariance = differences @ band_covariance(band or USUAL_BAND, 1.0, 1e-5, TAPS) @ differences.T
    taps = np.linalg.solve(covariance, differences[:, TAPS // 2])
    return np.asarray(taps / np.linalg.norm(taps @ differences))


@kernel
def fit(taps: Floats, signal: Floats, ages: Integers, gains: Floats) -> Moments:
    """Sets the taps that best whiten the signal, unless too little of it is unbroken."""
    moments = Moments(np.zeros(1), np.zeros(ORDER + 1), np.zeros((ORDER + 1, ORDER + 1)))
    differences, first = ZOOM * (signal[1:] - signal[:-1]), 0
    while first < signal.size:  # in runs of whole rows whose gains are alike
        end = first
        while (
            end < signal.size and ages[end] == TAPS - 1 and gains[first] / 2 < gains[end] < 2 * gains[first]
        ):
            end += 1
        if end > first:
            absorb(moments, differences[first - TAPS + 1 : end - 1] * gains[first:end].mean())
        first = max(end, first + 1)
    moments.sums[:] = 0  # a steady slope is part of the signal
    if moments.weight[0] >= LEAST_ROWS:
        _set_taps(taps, moments)
    return moments


@kernel
def stray_in(moments: Moments, band_stop: Floats) -> float:
    """The deviation of what lies beyond the band."""
    products, power = moments.products, 0.0
    for i in range(ORDER + 1):
        power += band_stop[i] * (2 * dot(products[i, i:], band_stop[i:]) - products[i, i] * band_stop[i])
    return float(np.sqrt(max(power, 0.0) / max(moments.weight[0], 1.0)) / ZOOM)


@kernel
def is_tonal(taps: Floats, stray: float) -> bool:
    """Whether the taps predict much of what lies beyond the band, which they could not if it were noise."""
    return stray > TONAL * loudness(taps)


@kernel
def drown(taps: Floats, moments: Moments, stray: float) -> None:
    """Fits again, as if white noise covered any tones beyond the band."""
    if moments.weight[0] >= LEAST_ROWS and is_tonal(taps, stray):
        noise = moments.weight[0] * (COVER * ZOOM * stray) ** 2
        for i in range(ORDER + 1):  # differenced
            moments.products[i, i] += 2 * noise
            moments.products[i, i + 1 : i + 2] -= noise
        _set_taps(taps, moments)


@kernel
def _set_taps(taps: Floats, moments: Moments) -> None:
    predictor = Predictor(np.zeros((ORDER + 1, ORDER)), np.zeros(ORDER + 1), np.zeros(ORDER + 1))
    refit(moments, predictor)
    taps[:] = 0
    for order in range(ORDER + 1):
        for lag in range(order + 1):
            tap = (-predictor.taps[order, ORDER - lag] if lag else 1.0) * ZOOM / predictor.spread[order]
            taps[order + 1, lag] += tap
            taps[order + 1, lag + 1] -= tap


@kernel
def ages_after(cuts: Flags) -> Integers:
    """The sample after a cut is left out as well, since the filter for tails reaches one sample back."""
    starts = cuts.copy()
    for n in range(1, cuts.size):
        starts[n] |= cuts[n - 1] or n == 1
    return ages_of(starts, TAPS - 1)


@kernel
def cut_at_corners(taps: Floats, signal: Floats, cuts: Flags, least: float) -> bool:
    """Adds to `cuts` the signal's corners and edges, and refits between them. Returns whether there are any.

    A spectrum that took them in would blur them, and would take those at folds for the board's flaws.
    """
    ones, is_any = np.ones(signal.size), False
    for sweep in range(MOST_SWEEPS):
        ages, n, is_new = ages_after(cuts), 0, False
        if 0 < sweep <= 2:
            fit(taps, signal, ages, ones)
        white = whiten(Whitener(taps, ages, ones), signal)
        limit = max(CORNER * deviation(white, ages > 0), least / loudness(taps))
        while n < white.size:
            if abs(white[n]) > limit:
                cuts[max(n - CORNER_LAG, 0) : n + 1], is_new, is_any = True, True, True
                n += TAPS * (sweep < 2)  # its wake may go once it is cut off
            n += 1
        if not is_new:
            break
    return is_any


@kernel
def with_noise(filled: Floats, at: Integers, noise: float) -> Floats:
    """Filled samples have no noise of their own, and would pull the floor down. So they are lent some."""
    noisy = filled.copy()
    for index, n in enumerate(at):
        noisy[n] += noise * _DITHER[index % _DITHER.size]
    return noisy


@kernel
def loudness(taps: Floats) -> float:
    """The deviation of a sample from what its neighbours say, if these taps are right."""
    return float(1 / np.sqrt(dot(taps[-1], taps[-1])))
