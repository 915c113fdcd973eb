"""Each method on the conditions that its paper claims. test_uslse.py has the authors' reference blocks."""

from itertools import product

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.dsp import published


def folded(signal, threshold=1.0):
    folds = np.rint(signal / (2 * threshold)).astype(int)
    return signal - 2 * threshold * folds, folds


def pulse(oversampling, seed):
    """Ten sincs with a peak of 1 V, in the middle of 1,024 samples: the signal of B2R2's authors."""
    centres = 512 + 15 * np.arange(-5, 5)
    sincs = np.sinc(np.subtract.outer(centres, np.arange(1024)) / oversampling)
    signal = np.random.default_rng(seed).uniform(-1, 1, 10) @ sincs
    return signal / np.abs(signal).max()


def support_of(folds):
    return np.flatnonzero(folds)[[0, -1]] + [0, 1]


def periodic(length, harmonics, peak, seed):
    spectrum = np.random.default_rng(seed).normal(size=(harmonics, 2)) @ [1, 1j]
    signal = np.fft.irfft(np.r_[0, spectrum], length)
    return peak * signal / np.abs(signal).max()


def jumps_in(folds):
    return np.count_nonzero(folds - np.roll(folds, 1))


@pytest.mark.parametrize("peak", [0.9, 10, 100, 2_000])
def test_usalg_is_exact_at_any_amplitude_from_2_pi_e_times_oversampling(peak):
    rate = 4 * np.pi * np.e
    for seed in range(5):
        signal = Signal("noise", 1, 1).sample(0, 15_000, rate, seed)
        signal = np.fft.irfft(np.fft.rfft(signal) * (np.fft.rfftfreq(len(signal), 1 / rate) < 1))
        y, folds = folded(peak * signal / np.abs(signal).max())
        assert np.ptp(published.usalg(y, 1, rate, 1, bound=peak) - folds) == 0


def test_usalg_of_order_one_is_numpys_unwrap():
    y = np.random.default_rng(0).uniform(-3, 3, 200)
    folds = published.usalg(y, 3, 10, 1, bound=30, order=1)
    assert np.ptp(y + 6 * folds - np.unwrap(y, period=6)) < 1e-9


def test_usalg_still_gives_integers_when_its_slips_overflow():
    y = np.random.default_rng(0).uniform(-1, 1, 5_000)
    assert np.abs(published.usalg(y, 1, 20, 1, bound=100)).max() == 2**62


def test_lp_keeps_the_level_of_its_first_samples_and_beats_differences_in_noise():
    signal = Signal("noise", 40, 1, noise=0.003).sample(0, 120_000, 12)
    training, signal = signal[:100_000], signal[100_000:]
    covariance = [training[lag:] @ training[: len(training) - lag] / len(training) for lag in range(25)]
    y, folds = folded(signal, 1.5)
    assert np.array_equal(published.lp(y, 1.5, covariance, signal[:24]), folds)
    assert all(np.ptp(published.usalg(y, 1.5, 12, 1, 50, order) - folds) for order in (1, 2, 3, 7, 8))


def test_uslse_is_about_as_often_exact_on_the_experiments_as_the_authors_code():
    exact = 0
    for experiment, seed in product(EXPERIMENTS.values(), range(8)):
        record = experiment.record(500, seed)
        exact += np.ptp(published.uslse(record.y, 1, Board.rate, experiment.bandwidth) - record.folds) == 0
    assert exact >= 85  # of 96; theirs had 88


@pytest.mark.parametrize(("oversampling", "threshold"), [(2, 0.25), (3, 0.2), (5, 0.25), (10, 0.05)])
def test_b2r2_recovers_a_pulse_from_twice_nyquist(oversampling, threshold):
    for seed in range(3):
        y, folds = folded(pulse(oversampling, seed), threshold)
        assert np.array_equal(published.b2r2(y, threshold, 2 * oversampling, 1.05, support_of(folds)), folds)


def test_b2r2_withstands_noise_that_differences_of_no_order_do():
    for seed in range(3):
        y, folds = folded(pulse(4, seed), 0.1)
        y += np.random.default_rng(seed).normal(0, y.std() * 10 ** (-15 / 20), len(y))
        assert np.array_equal(published.b2r2(y, 0.1, 8, 1.05, support_of(folds)), folds)
        assert all(np.ptp(published.usalg(y, 0.1, 8, 1, 1, order) - folds) for order in range(1, 9))


def test_b2r2_takes_a_support_that_is_too_wide_or_empty():
    y, folds = folded(pulse(6, seed=0), 0.2)
    assert np.array_equal(published.b2r2(y, 0.2, 12, 1.05, (300, 700)), folds)
    assert not published.b2r2(y, 0.2, 12, 1.05, (0, 0)).any()


def test_fourier_prony_is_exact_at_the_least_length_of_its_theorem():
    """2 (P + M + 1) samples of one period, with P harmonics and M jumps."""
    tried = 0
    for seed in range(300):
        y, folds = folded(periodic(40, 3, 4.5, seed))
        if 2 * (3 + jumps_in(folds) + 1) == 40:
            tried += 1
            assert np.array_equal(published.fourier_prony(y, 1, 40, 3, jumps_in(folds)), folds)
    assert tried >= 20


def test_fourier_prony_takes_folds_of_uneven_size_at_any_time():
    """The flaws of its authors' board. The jumps need not be at the threshold, nor exactly two of them."""
    rng = np.random.default_rng(0)
    signal, folds = periodic(400, 6, 8, seed=1), np.roll(folded(periodic(400, 6, 8, seed=1))[1], 5)
    levels = 2 * np.arange(-4, 5) + rng.uniform(-0.3, 0.3, 9)
    y = signal - levels[folds + 4] + rng.normal(0, 0.02, 400)
    assert np.abs(y).max() > 2
    assert np.array_equal(published.fourier_prony(y, 1, 400, 6, jumps_in(folds)), folds)


def test_fourier_prony_finds_no_jump_where_there_is_none():
    assert not published.fourier_prony(periodic(100, 3, 0.9, seed=0), 1, 100, 3, jumps=0).any()
    assert not published.fourier_prony(np.zeros(100), 1, 100, 3, jumps=4).any()


TOLD = {"usalg": {"bound": 10}, "uslse": {}, "b2r2": {"support": (0, 0)}, "fourier_prony": {"jumps": 0}}
GOOD = {"y": np.zeros(100), "threshold": 1, "rate": 100, "bandwidth": 2}


@pytest.mark.parametrize("method", TOLD)
@pytest.mark.parametrize(
    ("bad", "says"),
    [
        ({"y": np.full(100, np.nan)}, "finite"),
        ({"y": np.zeros((100, 2))}, "shaped"),
        ({"y": np.zeros(100, complex)}, "real"),
        ({"y": []}, "0 samples"),
        ({"y": [0.5]}, "1 samples"),
        ({"threshold": 0}, "threshold"),
        ({"rate": -1}, "rate"),
        ({"bandwidth": 50}, "Nyquist"),
        ({"bandwidth": (10, 12)}, "band-pass"),
    ],
)
def test_bad_input_is_named(method, bad, says):
    with pytest.raises(ValueError, match=says):
        getattr(published, method)(**GOOD | TOLD[method] | bad)


@pytest.mark.parametrize(
    ("method", "bad", "says"),
    [
        ("usalg", {"bandwidth": 10}, "no order"),
        ("usalg", {"bound": 0}, "bound"),
        ("uslse", {"guard": 0.49}, "no DFT bin"),
        ("uslse", {"rounds": 0}, "rounds"),
        ("b2r2", {"support": 5}, "pair"),
        ("b2r2", {"support": (50, 101)}, "stop must be a whole number from 50 to 100"),
        ("fourier_prony", {"jumps": 48}, "48 jumps need 96 DFT bins above the band, and there are 95"),
    ],
)
def test_what_a_method_cannot_do_is_named(method, bad, says):
    with pytest.raises(ValueError, match=says):
        getattr(published, method)(**GOOD | TOLD[method] | bad)
