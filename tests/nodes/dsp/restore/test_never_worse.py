"""Restoration against plain unfolding, on closed-loop boards that its model may not fit."""

import numpy as np
import pytest
from scipy import fft

from nodes.board import Board, Signal
from nodes.board.cases import random_case
from nodes.dsp import Unfolder, unfold
from tests.nodes.dsp.restore.test_restore import COUNT, INDEX, QUIET, decibels, misleading, recorded
from tests.nodes.dsp.signals import RATE, folded

pytestmark = pytest.mark.filterwarnings("ignore:restore")


def both_ways(record, threshold, rate, bandwidth, counted):
    tracks = {"clipped": record.clipped, "counts": record.counts if counted else None}
    return (unfold(record.y, threshold, rate, bandwidth, restore=each, **tracks) for each in (False, True))


@pytest.mark.parametrize(
    "seed",
    [1, 10, 24, 58, 137, 357],
    ids=["hysteresis", "keyed and steep", "overdriven", "late at 4x", "late at corners", "coarse and keyed"],
)
def test_errors_at_folds_are_not_taken_for_wrong_levels(seed):
    case = random_case(seed)
    record, board = case.record(12_000), case.board
    plain, restored = both_ways(record, board.threshold, board.rate, case.bandwidth, counted=True)
    errors = [(each.samples - record.signal)[plain.trusted] / board.step for each in (plain, restored)]
    assert errors[1].std() < 1.05 * errors[0].std()
    assert restored.trusted.mean() > plain.trusted.mean() - 0.05


def test_it_says_why_it_leaves_the_levels():
    case = random_case(432)
    record = case.record(8_000)
    unfolder = Unfolder([case.board.threshold] * 2, case.board.rate, case.bandwidth, restore=True)
    unfolder.push(np.column_stack([np.zeros(8_000), record.y]))
    [warning] = unfolder.warnings
    assert warning.startswith("channel 2: restore does not correct the levels")


def test_what_does_not_unfold_is_given_plain_with_a_warning():
    y = np.random.default_rng(0).uniform(-1, 1, 3_000)
    with pytest.warns(RuntimeWarning, match="too few are trusted"):
        restored = unfold(y, 1.0, RATE, 2_500, restore=True)
    assert restored.samples == pytest.approx(unfold(y, 1.0, RATE, 2_500).samples)


@pytest.mark.parametrize("volts", [0.3, 0.7, 0.9])
@pytest.mark.parametrize("half_period", [51, 1_024])
def test_a_square_wave_that_never_folds_is_kept(volts, half_period):
    wave = volts * (-1.0) ** (INDEX[:8_000] // half_period)
    case = folded(wave + np.random.default_rng(0).normal(0, 0.003, wave.size), 3_500)
    plain, restored = case.unfold(), case.unfold(restore=True)
    assert restored.samples == pytest.approx(plain.samples, abs=0.02)
    assert not misleading(restored, wave)


@pytest.mark.parametrize("first", [0, 1])
def test_a_real_capture_at_half_its_rate_starts_no_ramp(shared_data, first):
    case = np.load(shared_data / "field" / "hardware" / "sine-100.npz")
    y, truth, judged = (case[name][first::2] for name in ("y", "truth", "judged"))
    plain, restored = (unfold(y, 1.08, 8_266, restore=each).samples[judged] for each in (False, True))
    assert decibels(restored, truth[judged]) > decibels(plain, truth[judged])


def test_it_learns_the_levels_of_a_long_counter():
    board = Board(**QUIET, level_error=0.01, max_count=127)
    record = board.record(Signal("sine", 250, 61.3), COUNT)
    unfolder = Unfolder(1.0, RATE, 100, restore=True)
    samples = np.append(unfolder.push(record.y, record.counts).samples, unfolder.flush().samples)
    assert np.std((samples - record.signal)[COUNT // 2 :]) < 0.004
    assert {-125, 125} <= set(unfolder.diagnoses[0].levels)


@pytest.mark.parametrize(("bits", "oversampling"), [(3, 100), (4, 30), (5, 250), (6, 60)])
def test_a_coarse_adc_comes_within_3_db_of_an_ideal_filter(bits, oversampling):
    board = Board(**QUIET, closed_loop=True, adc_bits=bits, adc_low=-1.25, adc_high=1.25)
    bandwidth = RATE / 2 / oversampling
    record = board.record(Signal("noise", 12, bandwidth), COUNT)
    errors = fft.rfft(record.y + 2 * record.folds - record.signal)
    best = record.signal + fft.irfft(errors * (fft.rfftfreq(COUNT, 1 / RATE) <= bandwidth))
    result = unfold(record.y, 1.0, RATE, bandwidth, clipped=record.clipped, restore=True)
    assert decibels(result.samples, record.signal) > decibels(best, record.signal) - 3
    assert result.trusted.all()
    assert not result.breaks.any()


@pytest.mark.parametrize("bits", [3, 4, 5])
def test_a_flat_crest_in_the_last_code_is_no_fault(bits):
    board = Board(**QUIET, adc_bits=bits, adc_low=-1.05, adc_high=1.05)
    record = board.record(Signal("sine", 6.97, 123.4), 10_000)
    plain, restored = both_ways(record, 1.0, RATE, 150, counted=False)
    assert record.clipped.any()
    assert restored.trusted.mean() >= plain.trusted.mean() > 0.99
    assert decibels(restored.samples, record.signal) > decibels(plain.samples, record.signal) + 3


def test_a_narrow_band_waits_longer_and_any_split_gives_the_same():
    y = recorded(Signal("noise", 10, 256), level_error=0.02).y
    cuts = np.sort(np.random.default_rng(0).integers(0, COUNT, 300))
    held = {}
    for restore in (False, True):
        unfolder = Unfolder(1.0, RATE, 256, restore=restore)
        parts = [unfolder.push(part).samples for part in np.split(y, cuts)]
        held[restore] = (cuts - np.cumsum([len(part) for part in parts[:-1]]))[cuts > 8_000].max()
    assert 960 < held[True] - held[False] <= 800 + 3.6 * RATE / 256
    whole = unfold(y, 1.0, RATE, 256, restore=True)
    assert np.array_equal(np.concatenate([*parts, unfolder.flush().samples]), whole.samples)
