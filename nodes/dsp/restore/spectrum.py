"""The signal's spectrum, as an autoregression on its differences, and the noise that it shows."""

from functools import cache

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.restore.fill import Fill, Whitener, trace_back, whiten
from nodes.dsp.tape import Band
from nodes.dsp.tracking.predictor import ORDER, Moments, Predictor, absorb, refit

TAPS = ORDER + 2  # of the whitener: a prediction's error, on differences
ZOOM = 100.0  # puts the predictor's own noise floor below any converter's
LEAST_RUNS = 3 * ORDER  # of TAPS unbroken samples, for a fit
NOISE_RIPPLE = 2.0  # a fit to white noise rises this far above its level
MOST_NOISE = 4.0  # deviations; no sample is moved further
MOST_MOVE = 0.25  # fold steps; nor so far that it might be on another fold
SKIRT = 1.5 / ORDER  # cycles a sample between the band and the noise that is removed

_DITHER = np.random.default_rng(0).normal(size=1024)
_FREQUENCIES = np.linspace(0, 0.5, 4 * ORDER + 1)
_WAVES = np.exp(-2j * np.pi * np.outer(_FREQUENCIES, np.arange(TAPS)))
_LAGS = np.arange(-ORDER, ORDER + 1)
_DESIGN = (  # from a zero-phase filter's gains to its taps
    np.cos(2 * np.pi * np.outer(_LAGS, _FREQUENCIES))
    * np.hanning(_LAGS.size + 2)[1:-1, None]
    * np.r_[0.5, np.ones(_FREQUENCIES.size - 2), 0.5]
    / (_FREQUENCIES.size - 1)
)


@kernel
def fit_taps(signal: Floats, ages: Integers, gains: Floats) -> Floats:
    """The taps that best whiten the signal, or none if too little of it is unbroken."""
    moments = Moments(np.zeros(1), np.zeros(ORDER + 1), np.zeros((ORDER + 1, ORDER + 1)))
    differences, first = ZOOM * np.diff(signal), 0
    while first < signal.size:  # in runs of whole rows whose gains are alike
        end = first
        while end < signal.size and ages[end] == TAPS - 1 and 0.5 < gains[end] / gains[first] < 2:
            end += 1
        if end > first:
            absorb(moments, differences[first - TAPS + 1 : end - 1] * gains[first:end].mean())
        first = max(end, first + 1)
    if moments.weight[0] < LEAST_RUNS:
        return np.empty((0, 0))
    moments.sums[:] = 0  # a steady slope is part of the signal
    predictor = Predictor(np.zeros((ORDER + 1, ORDER)), np.zeros(ORDER + 1), np.zeros(ORDER + 1))
    refit(moments, predictor)
    taps = np.zeros((TAPS, TAPS))
    for order in range(ORDER + 1):
        for lag in range(order + 1):
            tap = (-predictor.taps[order, ORDER - lag] if lag else 1.0) * ZOOM / predictor.spread[order]
            taps[order + 1, lag] += tap
            taps[order + 1, lag + 1] -= tap
    return taps


@kernel
def refitted(taps: Floats, filled: Floats, fill: Fill, gains: Floats, noise: float) -> Floats:
    """Filled samples have no noise of their own, and would pull the floor down. So they are lent some."""
    noisy = filled.copy()
    noisy[fill.at] += noise * _DITHER[fill.at]
    new = fit_taps(noisy, fill.whitener.ages, gains)
    return new if new.size else taps


def noise_in(signal: Floats, whitener: Whitener, band: Band | None) -> Floats:
    """What to take off: all that lies outside `band` and no higher than the noise floor.

    It is filtered out of the whitened signal, so a fault in the filter costs a share of the noise, and not
    of the signal.
    """
    outside = _outside(band)
    quietness = np.abs(_WAVES @ whitener.taps[-1]) ** 2  # one over the spectrum
    floor = 1 / np.partition(quietness, -ORDER)[-ORDER]
    gains = outside * np.minimum(NOISE_RIPPLE * floor, 1 / np.maximum(quietness, 1e-30))
    pull = trace_back(whitener, whiten(whitener, signal))
    most = min(MOST_NOISE * np.sqrt(floor), MOST_MOVE)
    return np.convolve(pull, _DESIGN @ gains)[ORDER:-ORDER].clip(-most, most)


@cache
def _outside(band: Band | None) -> Floats:
    if band is None:
        return np.ones(_FREQUENCIES.size)
    return ((band.low - SKIRT > _FREQUENCIES) | (band.high + SKIRT < _FREQUENCIES)).astype(float)
