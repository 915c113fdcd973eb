from itertools import pairwise

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal

HARDEST = EXPERIMENTS["two-0k5-3k5-10v"].signal


@pytest.mark.parametrize("board", [Board(), Board(gate=True), Board(rate=1e6, step_error=0.05)])
def test_any_split_gives_the_same_record(board):
    signal = Signal("ask", noise=0.05)
    whole = board.record(signal, 20_000, seed=5)
    pieces = [board.record(signal, b - a, start=a, seed=5) for a, b in pairwise([0, 1, 1, 300, 20_000])]
    for name, values in vars(whole).items():
        assert np.array_equal(np.concatenate([vars(piece)[name] for piece in pieces]), values)


@pytest.mark.parametrize(("gate", "error"), [(False, 0), (True, 0), (False, 0.05), (True, -0.05)])
def test_the_true_folds_restore_the_signal(gate, error):
    record = Board(adc_noise=0, gate=gate, step_error=error).record(HARDEST, 5_000)
    restored = record.y + 2 * (1 + error) * record.folds
    assert abs(restored - record.signal)[~record.clipped].max() < 3.3 / 4096


def test_the_loop_delay_gives_the_papers_overshoot():
    record = Board(rate=10e6).record(HARDEST, 20_000)  # fast enough to stand for the oscilloscope
    folded = record.signal - 2 * record.folds
    assert (folded.min(), folded.max()) == pytest.approx((-1.75, 1.46), abs=0.03)


def test_the_adc_clips_and_the_gate_prevents_it():
    assert Board().record(HARDEST, 5_000).y.max() == pytest.approx(1.3, abs=1e-3)
    assert abs(Board(gate=True, adc_noise=0).record(HARDEST, 5_000).y).max() < 1.001


def test_the_counter_stops_at_seven():
    record = Board().record(Signal("sine", 20, 100), 2_000)
    assert (record.folds.min(), record.folds.max()) == (-7, 7)
    assert record.clipped[abs(record.signal) > 16.1].all()


@pytest.mark.parametrize("experiment", EXPERIMENTS.values(), ids=EXPERIMENTS)
def test_a_few_counts_are_one_fold_out(experiment):
    record = experiment.record(20_000)
    assert 0.01 < np.mean(record.counts != record.folds) < 0.06
    assert abs(record.counts - record.folds).max() == 1


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_agrees_with_an_independent_model(shared_data, name):
    theirs, ours = np.load(shared_data / "cases" / "paper" / f"{name}.npz"), EXPERIMENTS[name].record(20_000)
    assert EXPERIMENTS[name].bandwidth == theirs["bandwidth"]
    assert abs(ours.folds).max() == abs(theirs["folds"]).max()
    quantiles = [0.01, 0.99]
    assert np.quantile(ours.y, quantiles) == pytest.approx(np.quantile(theirs["y"], quantiles), abs=0.07)


@pytest.mark.parametrize("closed_loop", [False, True])
@pytest.mark.parametrize("bits", [3, 16])
def test_another_adc_rounds_and_clips_in_its_own_way(closed_loop, bits):
    board = Board(adc_noise=0, closed_loop=closed_loop, adc_bits=bits, adc_low=-0.9, adc_high=1.5)
    record, code = board.record(Signal("sine", 20, 100), 2_000), 2.4 / 2**bits
    output = record.signal - 2 * record.folds
    assert record.y == pytest.approx(output.clip(-0.9, 1.5 - code), abs=code / 2 + 1e-9)
    assert np.array_equal(record.clipped, (output < -0.9 + code / 2) | (output > 1.5 - 1.5 * code))


@pytest.mark.parametrize("closed_loop", [False, True])
@pytest.mark.parametrize("most", [1, 31, 127])
def test_another_counter_has_a_level_for_each_count(closed_loop, most):
    board = Board(adc_noise=0, level_error=0.02, closed_loop=closed_loop, max_count=most)
    record = board.record(Signal("sine", 2.5 * most, 20), 6_000)
    assert (record.counts.min(), record.counts.max()) == (-most, most)
    assert np.std([level - 2 * k for k, level in board.levels.items() if k]) == pytest.approx(0.02)
    restored = record.y + [board.levels[k] for k in record.folds]
    assert abs(restored - record.signal)[~record.clipped].max() < 3.3 / 4096


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trip": 1.5}, "trip needs a closed loop"),
        ({"gate": True, "aperture": 0}, "aperture needs a closed loop"),
        ({"closed_loop": True, "aperture": 1e-6}, "set gate too"),
        ({"closed_loop": True, "gate": True, "aperture": 3.6}, "aperture should be.*2 µs is 2e-6"),
        ({"closed_loop": True, "rise_delay": -1e-6}, "rise_delay should be from 0"),
        ({"closed_loop": True, "trip": 0.9}, "at least half the fold step, 1 volts"),
        ({"closed_loop": True, "trip": float("nan")}, "trip should be finite"),
        ({"closed_loop": True, "rate": 0}, "rate should be positive"),
        ({"adc_bits": 17}, "adc_bits should be a whole number from 1 to 16"),
        ({"adc_bits": 7.5}, "adc_bits should be a whole number"),
        ({"adc_low": 2}, "adc_low should be below adc_high"),
        ({"max_count": 0}, "max_count should be a whole number from 1 to 127"),
    ],
)
def test_impossible_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        Board(**settings)
