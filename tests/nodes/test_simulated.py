import time

import numpy as np
import pytest

from nodes.board import PAPER_BOARD, Board
from nodes.decoders import Frames
from nodes.simulated import Simulated
from stream.testing import drive, join


@pytest.mark.parametrize(("payload", "frame_samples"), [("words", 256), ("packed", 1000)])
def test_its_frames_carry_the_models_samples_across_the_wrap(payload, frame_samples):
    first = 2**32 - 9_000
    board = Simulated(
        payload=payload, frame_samples=frame_samples, first_index=first, seconds=0.2, paced=False
    )
    [chunk] = join(drive(Frames(rate=102_400), drive(board)))
    assert chunk.start == first
    assert 0 <= len(chunk) - 20_480 < frame_samples
    assert np.array_equal(chunk.samples, board.truth(first, len(chunk)).y)


def test_pacing_changes_no_byte_and_lateness_does_not_add_up(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.append(now.pop() + seconds + 0.001))
    paced = list(Simulated(seconds=1).produce())
    assert len(paced) == 400
    assert now[0] == pytest.approx(1.001)
    assert join(paced)[0].data == join(list(Simulated(seconds=1, paced=False).produce()))[0].data


def test_it_is_endless_and_seeded():
    one, same, other = (drive(Simulated(seed=seed, paced=False), limit=3)[2].data for seed in (1, 1, 2))
    assert one == same != other


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"frequency": 60_000}, "lower the frequency"),
        ({"frame_samples": 100}, "multiple of 8"),
        ({"signal": "ask", "symbol_rate": 1e12}, "symbol_rate"),
        ({"ringing": 3e5}, "ringing needs settling"),
        ({"trip": 1.5}, "trip needs a closed loop"),
        ({"adc_bits": 14}, "a frame holds 12-bit codes"),
        ({"max_count": 31}, 'counts up to ±7.*"packed"'),
    ],
)
def test_impossible_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        drive(Simulated(**settings), limit=1)


@pytest.mark.parametrize("offset", [5, -6])
def test_a_signal_beyond_the_fold_counter_is_reported(offset, caplog):
    Simulated(amplitude=10, offset=offset).check([])
    assert ("no further than ±15 V" in caplog.text) == (offset == -6)


def test_it_takes_every_setting_of_a_board():
    assert Simulated().board == Board()
    assert Simulated(**vars(PAPER_BOARD)).board == PAPER_BOARD


def test_frames_carry_another_adc_and_a_longer_counter(caplog):
    caplog.set_level("INFO")
    parts = {"closed_loop": True, "trip": 1.2, "adc_bits": 6, "adc_low": -1.2, "max_count": 31}
    board = Simulated(
        signal="sine", amplitude=50, frequency=130, payload="packed", seconds=0.1, paced=False, **parts
    )
    [chunk] = join(drive(Frames(**board.decoding), drive(board)))
    truth = board.truth(0, len(chunk))
    assert np.array_equal(chunk.samples, truth.y)
    assert truth.clipped.any() and np.array_equal(chunk.tracks["clipped"], truth.clipped)
    assert (
        np.array_equal(chunk.tracks["counts"][::256], truth.counts[::256]) and truth.counts[::256].max() > 7
    )
    assert "scale = 0.0390625, bias = 1.2, code_range = [0, 63]" in caplog.text


@pytest.mark.parametrize(("closed_loop", "frequency"), [(True, 5_000), (True, 6_000), (False, 6_000)])
def test_a_signal_past_the_slope_limit_is_reported(closed_loop, frequency, caplog):
    Simulated(signal="sine", frequency=frequency, closed_loop=closed_loop).check([])
    assert ("follows up to 0.333 V/µs" in caplog.text) == (closed_loop and frequency == 6_000)
