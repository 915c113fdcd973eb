"""Closed-loop boards: late samples, hysteresis, coarse ADCs, overdrive, and signals with sharp corners."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, PAPER_BOARD, Signal
from nodes.board.cases import random_case
from nodes.commands.evaluate.scoring import holds_on, strays
from nodes.dsp import Reason, Unfolder, unfold
from tests.nodes.dsp.signals import RATE, folded, gaussian

COUNT = 12_000
TONES = Signal("two-tones", 6.0, 430, 1_170)
HYSTERESIS = replace(PAPER_BOARD, gate=False, trip=1.0, max_count=31, adc_low=-1.6, adc_high=1.6)

pytestmark = pytest.mark.filterwarnings("ignore:restore")


def unfolded(board, signal, threshold=None, counted=False, **options):
    record = board.record(signal, COUNT)
    tracks = {"counts": record.counts if counted else None, "clipped": record.clipped}
    result = unfold(record.y, threshold or board.threshold, board.rate, signal.bandwidth, **tracks, **options)
    assert np.array_equal(result.reasons != 0, ~result.trusted | result.breaks)
    return result, record


@pytest.mark.parametrize("restore", [False, True])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_auto_holds_on_through_the_gates_late_samples(name, restore):
    experiment = EXPERIMENTS[name]
    record = experiment.record(COUNT, 0, PAPER_BOARD)
    result = unfold(record.y, 1.0, RATE, experiment.bandwidth, clipped=record.clipped, restore=restore)
    assert holds_on(result)
    assert strays(result, record.signal, 2.0) == 0
    assert abs(np.median(result.samples - record.signal)) < 0.1


def test_lp_follows_a_steep_keyed_signal_through_the_gate():
    experiment = EXPERIMENTS["fsk-1k5-2k5-8v5"]
    record = experiment.record(COUNT, 0, PAPER_BOARD)
    result = unfold(record.y, 1.0, RATE, experiment.bandwidth, "lp", clipped=record.clipped)
    assert result.trusted.mean() > 0.8
    assert strays(result, record.signal, 2.0) == 0


@pytest.mark.filterwarnings("error:the samples")
def test_a_rightly_stated_step_raises_no_warning_on_random_boards():
    cases = [case for case in map(random_case, range(300, 340)) if case.steepness < 0.2]
    assert np.mean([holds_on(unfolded(case.board, case.signal)[0]) for case in cases]) > 0.7


@pytest.mark.parametrize("step", [0.6, 1.0, 1.4])
def test_the_trip_level_stated_as_the_threshold_is_noticed(step):
    board = replace(HYSTERESIS, threshold=step / 2)
    with pytest.warns(RuntimeWarning, match="fold at about"):
        result, _ = unfolded(board, TONES, threshold=1.0)
    assert not result.trusted.any()
    assert np.all(result.reasons & Reason.WRONG_THRESHOLD)


@pytest.mark.parametrize("share", [0.3, 0.7, 0.85, 1.2, 1.5])
def test_restore_adopts_the_true_step(share):
    board = replace(HYSTERESIS, threshold=0.5)
    record, unfolder = board.record(TONES, COUNT), Unfolder(0.5 / share, RATE, TONES.bandwidth, restore=True)
    result = unfolder.push(record.y)
    assert unfolder.likely_thresholds == [pytest.approx(0.5, rel=0.02)]
    assert holds_on(result)
    assert np.std((result.samples - record.signal[: len(result)])[COUNT // 2 :]) < 0.005


@pytest.mark.filterwarnings("ignore:the samples")
def test_a_slightly_wrong_step_costs_trust_only_where_it_adds_up():
    board, signal = replace(HYSTERESIS, threshold=0.5), Signal("sine", 12.0, 300)
    result, record = unfolded(board, signal, threshold=0.54)
    assert 0.2 < result.trusted.mean() < 0.5
    assert np.abs(result.samples - record.signal)[result.trusted].max() < board.step / 2


@pytest.mark.parametrize("bits", [3, 4, 5])
def test_a_coarse_adc_is_not_taken_for_a_faulty_one(bits):
    board = replace(PAPER_BOARD, gate=False, adc_bits=bits, adc_low=-1.1, adc_high=1.1)
    result, record = unfolded(board, Signal("sine", 6.95, 130))
    assert result.trusted.all()
    assert strays(result, record.signal, 2.0) == 0


def test_uneven_levels_cause_no_breaks():
    result, _ = unfolded(replace(PAPER_BOARD, gate=False, level_error=0.04), TONES)
    assert result.breaks.sum() <= 1


@pytest.mark.parametrize("signal", [Signal("sine", 10.0, 4_900), Signal("sine", 14.0, 3_300)], ids=str)
def test_an_overdriven_board_says_so_and_misleads_no_one(signal):
    result, record = unfolded(PAPER_BOARD, signal, counted=True)
    assert strays(result, record.signal, 2.0) <= 2
    assert np.mean(result.reasons[~result.trusted] & Reason.OVERDRIVEN != 0) > 0.5


@pytest.mark.parametrize("name", ["two-0k5-3k5-10v", "ask-3k5-6v5-4v5"])
def test_a_board_that_keeps_up_is_not_called_overdriven(name):
    result, _ = unfolded(PAPER_BOARD, EXPERIMENTS[name].signal, counted=True)
    assert not result.trusted.all() and not np.any(result.reasons & Reason.OVERDRIVEN)


def pulses(starts, count, rise, steepest, seed):
    since = np.maximum(np.arange(count)[:, None] - starts, 0)
    shape = np.sum((1 - np.exp(-since / rise)) * np.exp(-since / 80), axis=1)
    return shape * steepest / np.diff(shape).max() + np.random.default_rng(seed).normal(0, 0.01, count)


@pytest.mark.parametrize("steepest", [1.9, 2.0, 2.2, 2.5])
@pytest.mark.parametrize("rise", [3, 6, 10])
def test_a_sharp_pulse_starts_no_trusted_ramp(rise, steepest):
    """The last pulse is near the end, where little of a ramp would show."""
    volts = pulses(np.arange(500, COUNT, 1_130), COUNT, rise, steepest, seed=rise)
    result = folded(volts, 0.05 * RATE).unfold()
    assert strays(result, volts, 2.0) <= 10
    assert result.trusted.mean() > 0.5


@pytest.mark.parametrize("restore", [False, True])
def test_a_square_wave_that_never_folds_is_not_taken_for_uneven_levels(restore):
    volts = 0.9 * np.sign(np.sin(np.arange(COUNT) / 70 + 1)) + np.random.default_rng(0).normal(
        0, 0.004, COUNT
    )
    assert strays(folded(volts, 2_500).unfold(restore=restore), volts, 2.0) == 0


@pytest.mark.parametrize("seed", [1_001, 1_005, 1_007])
def test_a_loud_signals_own_climb_is_not_taken_for_a_ramp(seed):
    result = gaussian(10, 1_000, 0.02, 20_000, seed).unfold()
    assert not result.breaks.any()


@pytest.mark.parametrize("method", ["lp", "uslse", "auto"])
def test_a_break_among_a_records_first_samples_leaves_them_on_the_level_of_the_rest(method):
    experiment = EXPERIMENTS["two-0k5-2k5-10v"]
    for seed in range(30):
        record = experiment.record(500, seed, PAPER_BOARD)
        result = unfold(record.y, 1.0, RATE, experiment.bandwidth, method, clipped=record.clipped)
        assert np.array_equal(result.folds, record.folds)


def test_corrupt_samples_teach_nothing_about_the_board():
    experiment = EXPERIMENTS["sine-1k5-10v-noisy"]
    y, bursts = experiment.record(200_000, seed=1).y, range(10_000, 200_000, 10_000)
    random = np.random.default_rng(0)
    for at in bursts:
        y[at : at + 50] = random.uniform(-1, 1, 50)
    assert unfold(y, 1.0, RATE, experiment.bandwidth, "uslse").breaks.sum() == len(bursts)
