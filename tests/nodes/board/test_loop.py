import os
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, PAPER_BOARD, Board, Signal, loop
from nodes.board.cases import random_case

HARDEST = EXPERIMENTS["two-0k5-3k5-10v"].signal
UNGATED = Board(adc_noise=0, closed_loop=True)
HYSTERESIS = replace(UNGATED, threshold=0.15, trip=1.0, max_count=31)
CODE = UNGATED.adc.scale
TICK = 1 / (64 * Board.rate)


def afresh(board, signal, count, **where):
    """A record that owes nothing to an earlier call."""
    loop.run.cache_clear()
    record = board.record(signal, count, **where)
    loop.run.cache_clear()
    return record


def test_the_papers_board_has_the_papers_overshoot():
    output, samples = PAPER_BOARD.analog_output(HARDEST, 20_000), PAPER_BOARD.record(HARDEST, 20_000).y
    assert (output.min(), output.max()) == pytest.approx((-1.75, 1.46), abs=0.02)
    assert (samples.min(), samples.max()) == pytest.approx((-1.45, 1.3), abs=0.06)


def test_the_analog_output_passes_through_the_samples():
    output = UNGATED.analog_output(HARDEST, 3_000, start=-700)
    record = UNGATED.record(HARDEST, 3_000, start=-700)
    assert output.shape == (3_000, 64)
    assert abs(output[:, 0] - record.y)[~record.clipped].max() < CODE
    with pytest.raises(ValueError, match="set closed_loop"):
        Board().analog_output(HARDEST, 10)


@pytest.mark.parametrize(
    "flaws",
    [
        {},
        {"step_error": 0.05},
        {"settling": 1.5e-6},
        {"slew_rate": 1e6},
        {"settling": 1e-6, "ringing": 2e5},
        {"settling": 1e-6, "ringing": 2e5, "slew_rate": 1e6},
    ],
)
def test_a_loop_that_keeps_up_agrees_with_the_open_one(flaws):
    # At this rate the two models round their times to within a few nanoseconds of each other.
    board, signal = replace(UNGATED, rate=2e6, **flaws), Signal("sine", 6.5, 1_500)
    closed, opened = (each.record(signal, 20_000) for each in (board, replace(board, closed_loop=False)))
    assert np.mean(closed.folds != opened.folds) < 1e-3
    assert np.quantile(abs(closed.y - opened.y), 0.999) < 0.03


def test_slow_feedback_keeps_a_comparator_tripped_and_the_counter_overshoots():
    board, signal = replace(UNGATED, slew_rate=5e4), Signal("sine", 2, 3_000)
    assert abs(replace(board, closed_loop=False).record(signal, 2_000).folds).max() == 1
    assert abs(board.record(signal, 2_000).folds).max() > 1


def test_with_hysteresis_the_output_turns_at_the_trip_level_and_jumps_by_the_step():
    output = HYSTERESIS.analog_output(Signal("sine", 8, 20), 6_000).ravel()
    assert (output.min(), output.max()) == pytest.approx((-1, 1), abs=0.01)
    jumps = abs(np.diff(output))
    assert jumps[jumps > 0.01] == pytest.approx(np.full(np.sum(jumps > 0.01), 0.3), abs=1e-3)


@pytest.mark.parametrize(
    "signal",
    [Signal("sine", 3, 0.5), Signal("sine", 1.2, 1, noise=0.1), Signal("sine", 0.2, 50, offset=3)],
    ids=["slow", "noisy", "never trips"],
)
def test_hysteresis_holds_its_count_until_a_comparator_trips(signal):
    record = HYSTERESIS.record(signal, 150_000)
    is_tripped = abs(HYSTERESIS.analog_output(signal, 150_000)).max(axis=1) > 1
    steps = np.flatnonzero(np.diff(record.folds))
    assert (is_tripped[steps] | is_tripped[steps - 1]).all()
    assert abs(record.y + 0.3 * record.folds - record.signal).max() < CODE
    assert steps.size or set(record.folds) == {8}  # as after counting up from zero


@pytest.mark.parametrize(("share", "follows"), [(0.95, True), (1.5, False)])
def test_past_the_slope_limit_the_output_runs_to_the_rails(share, follows):
    board = replace(UNGATED, rise_delay=6e-6, max_count=31, adc_low=-4, adc_high=4)
    signal = Signal("sine", 50, share * board.slope_limit / (2 * np.pi * 50))
    assert board.record(signal, 2_000).clipped.any() != follows
    folds = np.flatnonzero(abs(np.diff(board.analog_output(signal, 2_000).ravel())) > 1)
    assert np.diff(folds).min() * TICK >= 6e-6 - TICK


@pytest.mark.parametrize("aperture", [0, 2e-6, 3.6e-6])
def test_the_gate_delays_a_sample_by_up_to_the_loop_delay(aperture):
    board = replace(UNGATED, gate=True, aperture=aperture, adc_high=2)
    record = board.record(Signal("sine", 10, 1_500), 20_000)
    phase = 2 * np.pi * 1_500 * np.arange(20_000) / board.rate
    assert record.signal == pytest.approx(10 * np.sin(phase), abs=1e-9)
    slope = 2 * np.pi * 1_500 * 10 * np.cos(phase)
    for steep, delay in (slope > 8e4, board.rise_delay), (slope < -8e4, board.fall_delay):
        lateness = (record.y + 2 * record.folds - record.signal)[steep] / slope[steep]
        assert (lateness.min(), lateness.max()) == pytest.approx((0, delay), abs=2 * TICK)
    assert abs(record.y).max() == pytest.approx(1 + aperture * slope.max(), abs=0.03)


def test_a_gate_that_stays_shut_holds_a_sample_for_less_than_a_period():
    record = replace(UNGATED, gate=True, adc_high=8).record(Signal("sine", 20, 500), 2_000)
    over = np.flatnonzero(record.signal[:-1] > 16)
    assert record.y[over] + 14 == pytest.approx(record.signal[over + 1], abs=0.02)


def test_about_one_count_in_a_hundred_is_the_next_folds():
    record = PAPER_BOARD.record(HARDEST, 20_000)
    assert np.mean(record.counts != record.folds) == pytest.approx(0.011, abs=0.003)


@pytest.mark.parametrize(
    ("board", "signal"),
    [
        (PAPER_BOARD, Signal("ask", noise=0.05)),
        (PAPER_BOARD, Signal("sine", 14, 9_000)),
        (replace(PAPER_BOARD, slew_rate=3e4, settling=1e-5, ringing=1e5), HARDEST),
        (replace(PAPER_BOARD, rate=5e6, aperture=1e-4, count_lag=2e-5), HARDEST),
        (HYSTERESIS, Signal("noise", 3, 10)),
    ],
)
def test_any_split_in_any_order_gives_the_same_record(board, signal):
    whole = afresh(board, signal, 10_000, seed=5)
    cuts = list(pairwise([0, 1, 1, 300, 2_048, 10_000]))
    pieces = [afresh(board, signal, b - a, start=a, seed=5) for a, b in reversed(cuts)][::-1]
    for name, values in vars(whole).items():
        assert np.array_equal(np.concatenate([vars(piece)[name] for piece in pieces]), values)


@pytest.mark.parametrize("seed", range(30))
def test_the_blocks_join_as_one_unbroken_run(seed, monkeypatch):
    case = random_case(seed)
    joined = afresh(case.board, case.signal, 10_000)
    monkeypatch.setattr(loop, "BLOCK", 40)
    assert np.array_equal(joined.codes, afresh(case.board, case.signal, 10_000).codes)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_gates_errors_agree_with_an_independent_model(shared_data, name):
    def statistics(y, signal):
        errors = (y - signal + 1) % 2 - 1
        return errors.std(), np.mean(abs(errors) > 0.03), np.quantile(abs(errors), 0.999), y.min(), y.max()

    theirs = np.load(shared_data / "boards" / "gated" / f"{name}.npz")
    ours = EXPERIMENTS[name].record(24_000, board=PAPER_BOARD)
    assert statistics(ours.y, ours.signal) == pytest.approx(
        statistics(theirs["y"], theirs["truth"]), rel=0.15
    )


def python(code, **environment):
    return subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment, text=True)


def test_only_running_a_closed_loop_loads_numba():
    code = """if True:
        import sys, nodes.board.cases, nodes.decoders, nodes.serial, nodes.simulated
        nodes.simulated.Simulated().truth(0, 10)
        nodes.simulated.Simulated(closed_loop=True).check([])
        print("numba" in sys.modules)
    """
    assert python(code) == "False\n"


@pytest.mark.parametrize("fails", ["_CacheLocator.ensure_cache_path", "IndexDataCacheFile.save"])
def test_it_runs_where_its_kernel_cannot_be_kept(fails, tmp_path):
    code = f"""if True:
        from unittest.mock import patch
        from nodes.board import PAPER_BOARD, Signal
        with patch("numba.core.caching.{fails}", side_effect=OSError) as failing:
            print(PAPER_BOARD.record(Signal(), 500).folds.max(), failing.called)
    """
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == "5 True\n"
