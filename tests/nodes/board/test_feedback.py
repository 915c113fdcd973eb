import hashlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from nodes.board import Board, Signal
from nodes.board.adc import Adc

FLAWED = Board(level_error=0.02, settling=2e-6, ringing=250e3, slew_rate=0.5e6)
NO_DELAYS = {"rise_delay": 0, "fall_delay": 0}
CODE = Adc().scale


class Ramp:
    """Passes the threshold once, halfway from sample 10 to sample 11."""

    def sample(self, start, count, rate, seed):
        return np.interp(np.arange(start, start + count), [10, 11], [0.9, 1.1])


def feedback(board, signal, count):
    """What the board subtracted. NaN where the ADC clipped."""
    record = replace(board, adc_noise=0).record(signal, count)
    return np.where(record.clipped, np.nan, record.signal - record.y)


def stepped(board, signal, count, lead=25, fine=2_000):
    """The feedback by brute force, in `fine` steps a sample."""
    dt, index = 1 / board.rate / fine, np.arange(-lead, count)
    time, volts = np.arange(-lead * fine, count * fine) * dt, signal.sample(-lead, lead + count, board.rate)
    rise, fall = (
        np.interp(time - d, index / board.rate, volts) for d in (board.rise_delay, board.fall_delay)
    )
    seen = np.maximum(rise, fall) if board.rise_delay < board.fall_delay else np.minimum(rise, fall)
    targets = np.array(list(board.levels.values()))[np.rint(seen / board.step).clip(-7, 7).astype(int) + 7]
    decay, limit = 1 / (board.settling or dt), board.slew_rate or np.inf
    stiffness = decay**2 + (2 * np.pi * board.ringing) ** 2 if board.ringing else 0
    value, speed, values = float(targets[0]), 0.0, []
    for target in targets.tolist():
        values.append(value)
        if stiffness:
            speed += (stiffness * (target - value) - 2 * decay * speed) * dt
        else:
            speed = (target - value) * decay
        speed = limit if speed > limit else -limit if speed < -limit else speed
        value += speed * dt
    return np.array(values[lead * fine :: fine])


@pytest.mark.parametrize(
    "board",
    [
        Board(settling=2e-6),
        Board(settling=8e-6, step_error=0.03, **NO_DELAYS),
        Board(settling=5e-6, ringing=150e3, rise_delay=4e-6, fall_delay=1e-6),
        Board(slew_rate=0.2e6, **NO_DELAYS),
        Board(slew_rate=0.4e6, settling=2e-6),
        Board(slew_rate=0.15e6, settling=6e-6, ringing=60e3, **NO_DELAYS),
        Board(slew_rate=0.3e6, settling=1e-6, ringing=1),
        Board(threshold=0.2, slew_rate=1e6, settling=1e-6, **NO_DELAYS),  # several folds in a sample
        FLAWED,
    ],
)
def test_it_agrees_with_small_time_steps(board):
    signal = Signal(amplitude=min(8, 12 * board.threshold), noise=0.2)
    error = feedback(board, signal, 70) - stepped(board, signal, 70)
    assert np.isfinite(error).sum() > 35
    assert np.nanmax(abs(error)) < 0.006


def test_the_tail_starts_at_the_fold_and_shows_the_time_constant():
    since = (np.arange(11, 40) - 10.5) / 102_400 - Board.rise_delay
    tail = 2 - feedback(Board(settling=40e-6), Ramp(), 40)[11:]
    assert tail == pytest.approx(2 * np.exp(-since / 40e-6), abs=CODE)


def test_it_rings_at_the_frequency_inside_the_envelope():
    since, turn = (np.arange(11, 90) - 10.5) / 1e7, 2 * np.pi * 400e3
    tail = 2 - feedback(Board(1e7, settling=1.5e-6, ringing=400e3, **NO_DELAYS), Ramp(), 90)[11:]
    wave = np.cos(turn * since) + np.sin(turn * since) / (turn * 1.5e-6)
    assert tail == pytest.approx(2 * np.exp(-since / 1.5e-6) * wave, abs=CODE)


@pytest.mark.parametrize("others", [{}, {"settling": 1e-6}, {"settling": 3e-6, "ringing": 400e3}])
def test_it_reaches_the_slew_rate_and_never_passes_it(others):
    moves = np.diff(feedback(Board(5e6, slew_rate=0.5e6, **NO_DELAYS, **others), Signal(), 10_000))
    assert np.nanmax(abs(moves)) == pytest.approx(0.1, abs=1.1 * CODE)


def test_each_count_has_its_own_fixed_level():
    board = Board(adc_noise=0, step_error=0.01, level_error=0.02)
    errors = {count: level - 2.02 * count for count, level in board.levels.items()}
    assert list(errors) == list(range(-7, 8))
    assert errors.pop(0) == 0
    assert np.std(list(errors.values())) == pytest.approx(0.02)
    for seed in (0, 1):
        record = board.record(Signal("sine", 14.5, 100), 1_024, seed=seed)
        assert record.signal - record.y == pytest.approx([board.levels[n] for n in record.folds], abs=CODE)


@pytest.mark.parametrize("gate", [False, True])
def test_the_flaws_change_only_what_is_subtracted(gate):
    ideal, flawed = (
        board.record(Signal(), 2_000) for board in (Board(gate=gate), replace(FLAWED, gate=gate))
    )
    for name in ("signal", "folds", "counts"):
        assert np.array_equal(vars(flawed)[name], vars(ideal)[name])
    assert np.array_equal(Board(gate=gate, settling=1e-12).record(Signal(), 2_000).codes, ideal.codes)


def test_a_held_sample_waits_for_the_feedback_and_the_others_do_not():
    gated = replace(FLAWED, gate=True)
    folds = gated.record(Signal(), 2_000).folds
    held = folds != FLAWED.record(Signal(), 2_000).folds
    expected = np.where(held, [FLAWED.levels[n] for n in folds], feedback(FLAWED, Signal(), 2_000))
    assert held.any()
    assert np.nanmax(abs(feedback(gated, Signal(), 2_000) - expected)) < CODE


@pytest.mark.parametrize(
    "board", [FLAWED, replace(FLAWED, gate=True), replace(FLAWED, **NO_DELAYS), Board(slew_rate=3e4)]
)
@pytest.mark.parametrize("first", [-700, 2**40])
def test_any_split_gives_the_same_codes(board, first):
    signal, cuts = Signal("ask", noise=0.05), first + np.array([0, 1, 1, 2, 300, 701, 1_999, 4_000])
    pieces = [board.record(signal, b - a, start=a, seed=5).codes for a, b in pairwise(cuts.tolist())]
    assert np.array_equal(np.concatenate(pieces), board.record(signal, 4_000, start=first, seed=5).codes)


def test_a_steady_input_finds_the_feedback_at_rest():
    assert feedback(FLAWED, Signal(amplitude=0, offset=6), 50) == pytest.approx(FLAWED.levels[3], abs=CODE)


@pytest.mark.parametrize(("gate", "digest"), [(False, "ccb84f138f07"), (True, "d4f9c8667948")])
def test_without_flaws_the_codes_stay_as_released(gate, digest):
    codes = Board(102_400, 1.0, 3.7e-6, 6e-6, 1.5e-6, 0, 0.01, gate).record(Signal(), 5_000).codes
    assert hashlib.sha256(codes.astype("<u2").tobytes()).hexdigest()[:12] == digest


@pytest.mark.parametrize(
    ("flaws", "message"),
    [
        ({"level_error": -0.01}, "level_error should be"),
        ({"level_error": 20}, "20 mV is 0.02"),
        ({"settling": 2}, "2 µs is 2e-6"),
        ({"settling": np.nan}, "settling should be"),
        ({"ringing": 1e5}, "ringing needs settling"),
        ({"ringing": -1, "settling": 1e-6}, "ringing should be"),
        ({"slew_rate": 0}, "slew_rate should be"),
        ({"slew_rate": 13}, "1 V/µs is 1e6"),
    ],
)
def test_impossible_flaws(flaws, message):
    with pytest.raises(ValueError, match=message):
        Board(**flaws)
