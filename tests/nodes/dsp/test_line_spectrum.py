import numpy as np
import pytest
from pytest import approx
from scipy import signal

from nodes.board import EXPERIMENTS
from nodes.dsp import Unfolded, tones, unfold

RATE = 102_400
BIN = RATE / 500
THREE = [(1_234.5, 4, 1), (3_801, 1, -2), (9_000, 0.1, 3)]


def mixture(parts, count=500, noise=0.005, seed=0):
    time = np.arange(count) / RATE
    waves = (amplitude * np.cos(2 * np.pi * hertz * time + phase) for hertz, amplitude, phase in parts)
    return sum(waves, np.random.default_rng(seed).normal(0, noise, count))


def at_random_phases(parts, seed):
    phases = np.random.default_rng(seed).uniform(-3, 3, len(parts))
    return [(*part, phase) for part, phase in zip(parts, phases, strict=True)]


def assert_finds(found, parts, hertz, volts, radians=0.1):
    assert len(found) == len(parts)
    assert np.all(np.abs(np.subtract(sorted(found), sorted(parts))) <= [hertz, volts, radians])


def test_a_weak_tone_is_found_beside_a_strong_one_and_no_third():
    for seed in range(100):
        parts = at_random_phases([(1_234.5, 4), (1_801, 0.1)], seed)
        found = tones(mixture(parts, seed=seed), RATE)
        assert_finds(found, parts, hertz=2, volts=0.002)
        assert found[0].amplitude > found[1].amplitude


@pytest.mark.parametrize("count", [64, 500])
def test_frequencies_are_within_a_decibel_of_the_cramer_rao_bound_at_20_db(count):
    hertz, noise, errors = [5_000, 17_123, 33_333], np.sqrt(0.5 / 100), []
    for seed in range(100):
        parts = at_random_phases([(each, 1) for each in hertz], seed)
        errors.append(
            np.sort([tone.frequency for tone in tones(mixture(parts, count, noise, seed), RATE)]) - hertz
        )
    bound = 24 * noise**2 / (count * (count**2 - 1)) * (RATE / (2 * np.pi)) ** 2
    assert abs(10 * np.log10(np.mean(np.square(errors)) / bound)) < 1


def test_without_noise_it_is_exact_whatever_the_offsets_of_even_and_odd_samples():
    parts = [(1_234.5, 4, 1), (20 * BIN, 0.1, -2), (50_000, 1e-5, 3)]
    offsets = 100 + np.arange(500) % 2
    assert_finds(tones(offsets + mixture(parts, noise=0), RATE), parts, hertz=1e-4, volts=1e-10, radians=1e-6)


@pytest.mark.parametrize("count", [64, 500, 5_000])
def test_noise_a_glitch_and_constants_have_no_tones(count):
    assert tones(np.arange(count) == 3, RATE) == []
    assert not any(tones(mixture([], count, seed=seed), RATE) for seed in range(100))
    assert tones(np.zeros(count), RATE) == tones(np.full(count, 0.1), RATE) == []


@pytest.mark.parametrize(("number", "bins_apart"), [(2, 0.6), (20, 2.2), (30, 7.8)])
def test_crowded_tones_are_told_apart(number, bins_apart):
    for seed in range(5):
        parts = at_random_phases([(1_000 + k * bins_apart * BIN, 1) for k in range(number)], seed)
        assert_finds(tones(mixture(parts, seed=seed), RATE), parts, hertz=2, volts=0.02)


def test_of_too_many_the_strongest_are_given():
    parts = at_random_phases([(500 + 600 * k, 0.95**k) for k in range(80)], seed=0)
    assert_finds(tones(mixture(parts, 4_000, noise=1e-4), RATE), parts[:64], hertz=1, volts=0.002)


def test_a_band_of_noise_is_no_tone_and_does_not_hide_a_fainter_one_beside_it():
    noise = signal.sosfilt(signal.butter(10, 3_500, fs=RATE, output="sos"), mixture([], 10_000, noise=0.1))
    parts = [(1_234.5, 4, 1), (20_000, 1e-4, 2)]
    assert_finds(tones(noise + mixture(parts, 10_000, noise=1e-5), RATE), parts, hertz=0.2, volts=0.005)


def test_a_tone_that_swells_is_not_split_into_huge_ones():
    swelling = np.linspace(0.9, 1.1, 2_000) * mixture([(5_000, 1, 0)], 2_000, noise=0)
    main, *others = tones(swelling + mixture([(20_000, 0.002, 0)], 2_000, noise=0.001), RATE)
    assert main[:2] == approx((5_000, 1), rel=0.01) and others[0].amplitude < 0.05
    assert any(tone[:2] == approx((20_000, 0.002), rel=0.05) for tone in others)


@pytest.mark.parametrize(
    "is_missing",
    [
        lambda n, y: np.random.default_rng(0).random(len(n)) < 0.3,
        lambda n, y: np.abs(y) > 3,
        lambda n, y: n % 100 > 30,
        lambda n, y: n % 2 == 0,
        lambda n, y: np.abs(n - 2_500) < 2_000,
    ],
    ids=["at random", "crests", "bursts", "every other", "one long gap"],
)
def test_gaps_leave_no_images(is_missing):
    for seed in range(5):
        y = mixture(parts := at_random_phases([part[:2] for part in THREE], seed), 5_000, seed=seed)
        assert_finds(tones(np.where(is_missing(np.arange(5_000), y), np.nan, y), RATE), parts, 0.2, 0.002)


def test_only_the_longest_trusted_stretch_counts():
    y, n = mixture(THREE, 3_000), np.arange(3_000)
    y[:1_000], y[2_000:2_010] = y[37:1_037] + 2, 50
    record = Unfolded(y, np.zeros(3_000, int), trusted=y != 50, breaks=n == 1_000)
    assert_finds(tones(record, RATE), THREE, hertz=0.3, volts=0.002)


def test_a_band_and_a_channel_choose_among_them():
    both = np.column_stack([mixture([]), mixture(THREE)])
    assert_finds(tones(both, RATE, (2_000, 5_000), channel=1), THREE[1:2], hertz=0.2, volts=0.002)
    with pytest.raises(ValueError, match="pass channel"):
        tones(both, RATE)


def test_both_stages_of_uslse_give_the_papers_two_tones():
    result = unfold(EXPERIMENTS["two-0k5-2k5-10v"].record(500).y, 1, RATE, 2_500, "uslse")
    assert np.array(sorted(tones(result, RATE)))[:, :2] == approx(np.array([[500, 5], [2_500, 5]]), rel=1e-3)
