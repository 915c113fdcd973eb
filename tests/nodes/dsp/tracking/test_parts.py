"""The pieces of `lp` and `auto`, each against an independent reference."""

from itertools import product

import numpy as np
import pytest
from nodes.dsp.methods.tracking.lattice import reduced_lattice
from nodes.dsp.methods.tracking.path import Observed, blank_path, cost_of, error_law
from nodes.dsp.methods.tracking.predictor import (
    ORDER,
    absorb,
    band_covariance,
    no_moments,
    predictor_for,
    refit,
)
from scipy.linalg import solve_toeplitz

from nodes.dsp.methods.tracking.beam import Odds, search
from nodes.dsp.model.aliases import alias_in
from nodes.dsp.model.band import Band
from nodes.tracks import UNKNOWN_COUNT
from tests.nodes.dsp.signals import gaussian

BAND = Band(0.0, 0.05)


@pytest.mark.parametrize("order", [1, 4, ORDER])
def test_each_order_solves_the_yule_walker_equations(order):
    covariance = band_covariance(BAND, 3.0, 0.05, ORDER + 1)
    lags, predictor = covariance[0], predictor_for(covariance)
    taps = solve_toeplitz(lags[:order], lags[1 : order + 1])
    assert np.allclose(predictor.taps[order, ::-1][:order], taps)
    assert predictor.spread[order] ** 2 == pytest.approx(lags[0] - taps @ lags[1 : order + 1])


def test_the_refit_is_least_squares_both_ways():
    case = gaussian(10, 10, 0.2, count=2_000)
    signal, moments, predictor = case.y / 2 + case.folds + 3, no_moments(), predictor_for(np.eye(ORDER + 1))
    absorb(moments, signal)
    refit(moments, predictor)
    runs = np.lib.stride_tricks.sliding_window_view(signal, ORDER + 1)
    runs = np.vstack([runs, runs[:, ::-1]])
    *taps, bias = np.linalg.lstsq(np.c_[runs[:, :-1], np.ones(len(runs))], runs[:, -1])[0]
    assert np.allclose(predictor.taps[ORDER], taps, atol=1e-3)
    assert predictor.bias[ORDER] == pytest.approx(bias, abs=1e-3)


def test_reduction_keeps_the_lattice_and_makes_most_of_it_small():
    covariance = band_covariance(BAND, 100.0, 0.01, 64)
    mix, unmix, lower = reduced_lattice(covariance)
    assert np.array_equal(mix @ unmix.T, np.eye(64))
    assert np.allclose(lower @ lower.T, mix @ covariance @ mix.T, atol=1e-4)
    assert np.sort(np.diag(lower))[-4] < 0.15


@pytest.mark.parametrize(
    "alias",
    [
        lambda n: 7 + 0 * n,
        lambda n: 3 - 2 * n + n * (n - 1) // 2,
        lambda n: np.array([1, 1, 0, 0])[n % 4],
        lambda n: np.array([2, 1, -1, -2, -1, 1])[n % 6] + n,
    ],
)
def test_aliases_are_found(alias):
    case, added = gaussian(2, 6, 0.003, count=1_024), alias(np.arange(1_024))
    assert np.array_equal(alias_in(case.y / 2 + case.folds + added, Band(0.0, 0.25)), added)


@pytest.mark.parametrize("seed", range(5))
def test_the_beam_finds_what_brute_force_does(seed):
    size, case = ORDER + 7, gaussian(10, 10, 0.35, count=ORDER + 7, seed=seed)
    phase, predictor = case.y / 2, predictor_for(band_covariance(BAND, 1.25, 0.175, ORDER + 1))
    law = error_law(predictor.spread[ORDER])

    def cost(changes):
        signal = phase + case.folds + np.r_[np.zeros(ORDER), changes]
        errors = signal[ORDER:] - np.correlate(signal[:-1], predictor.taps[ORDER], "valid")
        return sum(cost_of(error, law) for error in errors)

    best = min(product((-1, 0, 1), repeat=size - ORDER), key=cost)
    path = blank_path(size)
    path.value[:ORDER] = (phase + case.folds)[:ORDER]
    observed = Observed(phase, np.full(size, UNKNOWN_COUNT, np.int8), np.zeros(size, bool))
    search(observed, path, predictor, Odds(np.inf, np.inf, np.nan), 64)
    assert np.array_equal((path.folds - case.folds)[ORDER:], best)
