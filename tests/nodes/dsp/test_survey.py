"""What the first stage learns of a board, before any sample is unfolded."""

from dataclasses import replace

import numpy as np
import pytest

from nodes.board import PAPER_BOARD, Board, Signal
from nodes.board.cases import random_case
from nodes.dsp.model.band import Band
from nodes.dsp.model.step import MOST_ERROR
from nodes.dsp.pipeline.survey import LONGEST_WINDOW, WINDOW, Survey

BAND = Band(0.0, 0.03)
TIME = np.arange(3 * WINDOW)
TONES = Signal("two-tones", 6.0, 430, 1_170)


def surveyed(y, stated, band=BAND, clipped=None):
    """The board, and the flags of clipping that are passed on."""
    survey = Survey(stated, band)
    pieces = [piece.clipped.copy() for piece in survey.push(y, None, clipped)]
    pieces += [piece.clipped.copy() for piece in survey.flush()]
    return survey.board, np.concatenate(pieces)


def test_random_boards_seldom_lose_a_right_step_or_keep_a_wrong_one():
    """On a large sample, the two rates are about 1 % and 10 %."""
    cases = [case for case in map(random_case, range(100)) if case.steepness < 0.35]
    false_alarms = misses = 0
    for case, share in zip(cases, np.resize([0.5, 0.7, 1.4, 3], len(cases)), strict=True):
        y, step = case.record(WINDOW).y, case.board.step
        band = Band(0.0, 0.03 if case.bandwidth < 0.03 * case.board.rate else 0.125)
        false_alarms += surveyed(y, step, band)[0].step != step
        misses += abs(surveyed(y, share * step, band)[0].step / step - 1) > MOST_ERROR
    assert false_alarms <= 0.06 * len(cases) and misses <= 0.25 * len(cases)


@pytest.mark.parametrize("stated", [1 / 3, 0.5, 1.0, 2.0, 3.0])
def test_the_step_trip_level_and_resolution_are_found_whatever_is_stated(stated):
    true = replace(PAPER_BOARD, gate=False, threshold=0.5, trip=1.0, adc_low=-2, adc_high=2, adc_bits=10)
    board, _ = surveyed(true.record(TONES, WINDOW).y + 0.2, stated)
    assert board.is_proven and board.step == pytest.approx(1, rel=0.02)
    assert (board.centre, board.trip) == pytest.approx((0.2, 1), abs=0.08)
    assert board.resolution == pytest.approx(4 / 1_024, rel=0.03)


@pytest.mark.parametrize(
    "wave",
    [np.sin(1.3 * TIME), np.sign(np.sin(TIME / 50)), TIME % 100 / 50 - 1],
    ids=["tone", "square", "saw"],
)
def test_a_signals_own_jumps_prove_nothing(wave):
    board, _ = surveyed(0.6 * wave + np.random.default_rng(0).normal(0, 0.003, TIME.size), 2.0)
    assert board.step == 2 and not board.is_proven


def test_slow_settling_is_seldom_taken_for_a_smaller_step():
    random, wrong = np.random.default_rng(0), 0
    for seed in range(60):
        board = Board(settling=random.uniform(2e-6, 9e-6), rise_delay=5e-7, fall_delay=5e-7)
        signal = Signal("two-tones", random.uniform(4, 10), random.uniform(500, 2_500), 413)
        wrong += surveyed(board.record(signal, WINDOW, seed=seed).y, 2.0)[0].step != 2
    assert wrong <= 3


def test_a_slow_signal_is_measured_over_a_longer_window():
    y = (8 * np.sin(np.arange(40_000) / 8_000) + 1) % 2 - 1
    assert surveyed(y, 1.4)[0].step == pytest.approx(2, rel=0.01)


def test_the_first_folds_after_a_calm_wait_for_their_step():
    y = (6 * np.sin(np.maximum(TIME - 5_000, 0) / 30) + 1) % 2 - 1
    survey = Survey(1.4, BAND)
    steps = np.concatenate(
        [np.full(piece.volts.size, survey.board.step) for piece in survey.push(y, None, None)]
    )
    assert steps[5_010:] == pytest.approx(2, rel=0.01)


def test_a_step_that_changes_is_noticed():
    before, after = (Board(threshold=each).record(TONES, LONGEST_WINDOW).y for each in (1.0, 0.7))
    assert surveyed(np.r_[before, after], 2.0)[0].step == pytest.approx(1.4, rel=0.02)


@pytest.mark.parametrize(("amplitude", "is_over_range"), [(6.95, False), (18, True)])
def test_a_coarse_adcs_last_code_counts_as_clipping_only_over_range(amplitude, is_over_range):
    board = replace(PAPER_BOARD, gate=False, adc_bits=4, adc_low=-1.1, adc_high=1.1)
    record = board.record(Signal("sine", amplitude, 130), TIME.size)
    _, clipped = surveyed(record.y, 2.0, clipped=record.clipped)
    assert record.clipped.any() and np.any(clipped[2:] & clipped[:-2]) == is_over_range
