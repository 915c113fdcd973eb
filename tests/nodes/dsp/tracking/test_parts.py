"""The pieces of `lp` and `auto`, each against an independent reference."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz

from nodes.dsp.methods.tracking import beam, greedy
from nodes.dsp.methods.tracking.branches import Mode, Odds, cost_of, recent_variance
from nodes.dsp.methods.tracking.lock import Range, Residuals
from nodes.dsp.methods.tracking.rates import Rates
from nodes.dsp.model import spectra
from nodes.dsp.model.aliases import alias_in
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.lattice import reduced_lattice
from nodes.dsp.model.predictor import ORDER, Fit, predictor_for
from nodes.dsp.pipeline.tape import FAR_OFF, RESTART, RUN, SPOILT, Tape
from nodes.tracks import UNKNOWN_COUNT
from tests.nodes.dsp.signals import gaussian

BAND = Band(0.0, 0.05)
NO_EVENTS = Odds(
    (Mode(ORDER, 0.0, 0.0), Mode(2, 1.0, np.inf), Mode(0, 0.0, np.inf)), np.inf, np.inf, 0.0, 0.5, 0.0
)
USUAL_EVENTS = Rates().odds(Board(2.0), 0.03)


def band_covariance(loudness, noise, size=ORDER + 1):
    return loudness**2 * spectra.covariance_of(spectra.flat(BAND), size) + noise**2 * np.eye(size)


def begun(case):
    """A tape whose first ORDER rows are known, and room for its residuals."""
    size, wrapped = case.y.size, case.y / 2
    folds = case.folds * (np.arange(size) < ORDER)
    tracks = np.full(size, UNKNOWN_COUNT, np.int8), np.zeros(size, bool), np.zeros(size, np.uint16)
    return Tape(wrapped, *tracks, folds, wrapped + folds), Residuals(*np.zeros((2, size)))


@pytest.mark.parametrize("order", [1, 4, ORDER])
def test_each_order_solves_the_yule_walker_equations(order):
    covariance = band_covariance(3.0, 0.05)
    lags, predictor = covariance[0], predictor_for(covariance)
    taps = solve_toeplitz(lags[:order], lags[1 : order + 1])
    assert np.allclose(predictor.taps[order, ::-1][:order], taps)
    assert predictor.spread[order] ** 2 == pytest.approx(lags[0] - taps @ lags[1 : order + 1])


def test_the_refit_is_least_squares_both_ways():
    case = gaussian(10, 10, 0.2, count=2_000)
    signal, fit = case.y / 2 + case.folds + 3, Fit(origin=1.0)
    fit.add(signal, np.ones(signal.size, bool))
    predictor = fit.predictor()
    runs = np.lib.stride_tricks.sliding_window_view(signal, ORDER + 1)
    runs = np.vstack([runs, runs[:, ::-1]])
    *taps, bias = np.linalg.lstsq(np.c_[runs[:, :-1], np.ones(len(runs))], runs[:, -1])[0]
    assert np.allclose(predictor.taps[ORDER], taps, atol=1e-3)
    assert predictor.mean * (1 - predictor.taps[ORDER].sum()) == pytest.approx(bias, abs=1e-3)


def test_reduction_keeps_the_lattice_and_makes_most_of_it_small():
    covariance = band_covariance(100.0, 0.01, 64)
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
    predictor, (rows, left) = predictor_for(band_covariance(1.25, 0.175)), begun(case)

    def cost(changes):
        signal = case.y / 2 + case.folds + np.r_[np.zeros(ORDER), changes]
        total = variance = 0.0
        for error in signal[ORDER:] - np.correlate(signal[:-1], predictor.taps[ORDER], "valid"):
            total += cost_of(error, max(variance, predictor.spread[ORDER] ** 2))
            variance = recent_variance(variance, error)
        return total

    best = min(product((-1, 0, 1), repeat=size - ORDER), key=cost)
    beam.search(rows, ORDER, predictor, NO_EVENTS, 64, left)
    assert np.array_equal((rows.folds - case.folds)[ORDER:], best)


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.25])
def test_the_greedy_step_is_the_beam_at_a_width_of_one_with_no_events(noise):
    case, predictor = gaussian(10, 10, noise, count=2_000), predictor_for(band_covariance(1.25, noise / 2))
    (searched, by_beam), (snapped, by_steps) = begun(case), begun(case)
    reached, _ = beam.search(searched, ORDER, predictor, NO_EVENTS, 1, by_beam)
    greedy.read(snapped, predictor, by_steps)
    assert reached > 100
    assert np.array_equal(searched.folds[:reached], snapped.folds[:reached])
    assert np.allclose(np.array(by_beam)[:, :reached], np.array(by_steps)[:, :reached])


@pytest.mark.parametrize("noise", [0.01, 0.05, 0.1])
def test_as_far_as_the_greedy_step_is_sure_the_full_beam_agrees(noise):
    predictor, sure = predictor_for(band_covariance(1.25, noise / 2)), 0
    for seed in range(10):
        case = gaussian(10, 10, noise, count=1_000, seed=seed)
        (searched, left), (cruised, _) = begun(case), begun(case)
        beam.search(searched, ORDER, predictor, USUAL_EVENTS, 64, left)
        end = greedy.cruise(cruised, ORDER, case.y.size, predictor, Range(0.0, np.inf), np.empty(RUN))
        assert np.array_equal(searched.folds[:end], cruised.folds[:end])
        sure += end - ORDER
    assert sure > 1_000


def test_the_beam_steps_over_a_spoilt_sample_and_restarts_at_an_edge():
    case = gaussian(10, 10, 0.01, count=600)
    spoilt = (
        case.y + 0.8 * (np.arange(600) == 200) + (np.arange(600) >= 400) * (np.roll(case.y, 150) - case.y)
    )
    rows, left = begun(case._replace(y=spoilt))
    beam.search(
        rows,
        ORDER,
        predictor_for(band_covariance(1.25, 0.005)),
        Rates(restarts=5).odds(Board(2.0), 0.03),
        64,
        left,
    )
    assert rows.marks[200] == SPOILT | FAR_OFF
    assert rows.signal[200] == pytest.approx(case.volts[200] / 2, abs=0.02)
    assert np.array_equal(rows.folds[:390], case.folds[:390])
    assert not rows.marks[:200].any() and not rows.marks[201:390].any()
    assert np.flatnonzero(rows.marks & RESTART).tolist() == [400]
