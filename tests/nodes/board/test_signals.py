from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import periodogram

from nodes.board import Signal
from nodes.board.signals import WAVEFORMS

RATE = 102_400


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_any_split_gives_the_same_samples(waveform):
    signal = Signal(waveform, noise=0.05)
    cuts = [-100, -100, 0, 1, 777, 16_384, 16_385, 40_000]
    pieces = [signal.sample(a, b - a, RATE, seed=3) for a, b in pairwise(cuts)]
    assert np.array_equal(np.concatenate(pieces), signal.sample(-100, 40_100, RATE, seed=3))


@pytest.mark.parametrize("waveform", ["fsk", "ask", "noise"])
def test_the_seed_matters(waveform):
    one, other = (Signal(waveform).sample(0, 5_000, RATE, seed) for seed in (1, 2))
    assert abs(one - other).max() > 1


def test_a_tone_has_not_drifted_after_a_year():
    year = 365 * 86_400 * RATE
    expected = 6.5 * np.sin(2 * np.pi * 1_501 * np.arange(500) / RATE) + 1
    assert np.allclose(Signal("sine", 6.5, 1_501, offset=1).sample(year, 500, RATE), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("keyed", "one", "zero"),
    [
        (Signal("fsk", 4, 1_500, 500), Signal("sine", 4, 1_500), Signal("sine", 4, 500)),
        (Signal("ask", 4, 1_500, second_amplitude=2), Signal("sine", 4, 1_500), Signal("sine", 2, 1_500)),
    ],
)
def test_each_symbol_is_one_tone_or_the_other(keyed, one, zero):
    keyed, one, zero = (s.sample(0, 100_000, 100_000).reshape(1_000, -1) for s in (keyed, one, zero))
    ones, zeros = (keyed == one).all(axis=1), (keyed == zero).all(axis=1)
    assert (ones ^ zeros).all()
    assert 0.4 < ones.mean() < 0.6


def test_noise_keeps_to_its_band():
    volts = Signal("noise", 8, 3_000).sample(0, 200_000, RATE)
    frequency, power = periodogram(volts, RATE, "blackmanharris")
    assert volts.std() == pytest.approx(2, rel=0.05)
    assert power[frequency > 3_100].sum() < 1e-8 * power.sum()


def test_five_percent_noise_is_three_deviations():
    added = Signal(noise=0.05).sample(0, 50_000, RATE) - Signal().sample(0, 50_000, RATE)
    assert 3 * added.std() == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("waveform", ["sine", "two-tones", "fsk", "ask", "noise"])
def test_the_peak_slope_is_that_of_the_samples(waveform):
    signal = Signal(waveform, 4, second_amplitude=6)
    slopes = abs(np.diff(signal.sample(0, 500_000, 1e6))) * 1e6
    assert slopes.max() == pytest.approx(signal.peak_slope, rel=0.2 if waveform == "noise" else 0.01)
