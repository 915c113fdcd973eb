"""Boards and their faults in made-up time, so that hours take a moment and nothing depends on the load."""

import json
import struct
from operator import itemgetter

import numpy as np
import pytest

from nodes.board.protocols.frames import FrameDecoder, encode
from nodes.board.protocols.words import WordDecoder
from nodes.board.timing.timekeeper import Timekeeper
from tests.nodes.board.protocols.decoding import packets

RATE, PIECE = 6_400, 32
PROTOCOLS = {
    "frames": (FrameDecoder, lambda codes, index: encode(codes, None, index, frame_samples=PIECE)),
    "words": (WordDecoder, lambda codes, _: codes.astype("<u2").tobytes()),
    "8-bit counter": (
        lambda: packets(header=["counter:uint8"], samples=PIECE, trailer="0A"),
        lambda codes, index: struct.pack(f"<2sB{PIECE}Hc", b"\xaa\x55", index // PIECE % 256, *codes, b"\n"),
    ),
}


class Bench:
    """A sample's code is the number of its piece, so that each can be traced to when it was taken."""

    def __init__(self, protocol="frames", speed=1.0, burst=0.015, jitter=0.002, index=0):
        self.make_decoder, self._encode = PROTOCOLS[protocol]
        self.index, self.now, self.placed = index, 0.0, []
        self._period, self._burst, self._jitter = PIECE / RATE / speed, burst, jitter
        self._taken, self._unsent, self._rng = {}, b"", np.random.default_rng(1)
        self._pieces, self._due = 0, 0.0
        self.restart()

    def restart(self, checkpoint=None):
        self.decoder = self.make_decoder()
        self.keeper = Timekeeper(self.decoder, RATE, checkpoint)

    def run(self, seconds, lost=False, held=False):
        for _ in range(round(seconds / self._period)):
            if self.now + self._period > self._due and not held:
                self._deliver(max(self._due, self.now) + self._rng.exponential(self._jitter))
            self._pieces += 1
            self._taken[code := self._pieces % 4096] = self.now
            self._unsent += b"" if lost else self._encode(np.full(PIECE, code, np.uint16), self.index % 2**32)
            self.now, self.index = self.now + self._period, self.index + PIECE
        return self

    def _deliver(self, came):
        self._due = (self.now // self._burst + 1) * self._burst
        if self._unsent:
            self._came = max(came, getattr(self, "_came", 0))
            for each in self.keeper.feed(self._unsent, self._came, self._came):
                for at in np.flatnonzero(np.diff(each.run.values)) + 1:
                    taken = self._taken[each.run.values[at]]
                    self.placed.append((each.run.start + at, each.time + at / RATE, taken))
        self._unsent = b""

    def counts(self):
        return itemgetter("lost_samples", "resets", "pauses")(self.keeper.counts())

    def time_error(self, since=0):
        return np.max([abs(time - taken) for _, time, taken in self.placed if taken >= since])

    def index_error(self):
        """In seconds, from the first sample to the last."""
        (first, _, began), (last, _, ended) = self.placed[0], self.placed[-1]
        assert self.now - ended < 0.1, "samples are still held back"
        return abs((last - first) / RATE - (ended - began))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("speed", [1.003, 0.997, 1.00005])
def test_drift_and_bursts_drop_out(protocol, speed):
    bench = Bench(protocol, speed).run(60)
    assert bench.time_error(since=8) < 0.005
    assert bench.keeper.clock.measured_rate == pytest.approx(RATE * speed, rel=1e-3)
    assert (*bench.counts(), bench.keeper.clock.is_off) == (0, 0, 0, False)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("seconds", [0.3, 1.28, 3, 10])
def test_a_loss_is_measured_even_where_the_counter_cannot_show_it(protocol, seconds):
    bench = Bench(protocol).run(3).run(seconds, lost=True).run(3)
    assert bench.counts()[0] == pytest.approx(seconds * RATE, abs=0.02 * RATE * (protocol == "words"))
    assert bench.index_error() < 0.02
    assert bench.counts()[1:] == (0, 0)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_bytes_that_are_only_held_up_are_no_loss(protocol):
    bench = Bench(protocol).run(3).run(3, held=True).run(3)
    assert bench.counts() == (0, 0, 0)
    assert bench.index_error() < 1e-6
    assert bench.time_error(since=2) < 0.005


@pytest.mark.parametrize("index", [0, 2**20, 2**31, 3_000_000_000, 2**32 - 10 * RATE])
def test_a_reset_moves_the_index_by_the_time_that_passed(index):
    bench = Bench(index=index).run(3).run(3, lost=True)
    bench.index = 0
    bench.run(3)
    assert bench.counts() == (0, 1, 0)
    assert bench.index_error() < 0.02
    assert bench.time_error(since=2) < 0.02


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_another_timekeeper_carries_on_from_a_checkpoint(protocol):
    bench = Bench(protocol, index=2**32 - 2 * RATE).run(3)
    checkpoint = json.loads(json.dumps(bench.keeper.checkpoint()))
    bench.run(0.4).run(2, lost=True).restart(checkpoint)
    bench.run(3)
    assert bench.index_error() < 0.05
    assert np.all(np.diff([start for start, *_ in bench.placed]) > 0)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("speed", [0.1, 0.5, 0.985, 1.015, 10])
def test_a_wrong_rate_is_measured_and_not_taken_for_loss(protocol, speed):
    keeper = Bench(protocol, speed).run(4).keeper
    assert keeper.clock.is_off
    assert keeper.clock.measured_rate == pytest.approx(RATE * speed, rel=0.01)
    assert keeper.counts()["lost_samples"] == keeper.counts()["pauses"] == 0


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_busy_computer_makes_up_no_fault(protocol):
    bench = Bench(protocol, jitter=0.03)
    for _ in range(30):
        bench.run(1.5).run(0.5, held=True)
        assert not (bench.keeper.clock.measured_rate and bench.keeper.clock.is_off)
    assert bench.counts() == (0, 0, 0)


@pytest.mark.parametrize("seed", range(5))
def test_a_sender_that_waits_for_each_frame_to_come_out_gets_it_whole_and_with_no_gap(seed):
    bench, rng = Bench(burst=1e-6, jitter=0).run(3), np.random.default_rng(seed)
    keeper, came, waits = bench.keeper, bench.now + 0.2, 0
    for index in range(bench.index, bench.index + 500 * PIECE, PIECE):
        if not (placed := keeper.feed(encode(np.zeros(PIECE, "u2"), None, index), came, came)):
            came, waits = came + keeper.patience, waits + 1
            placed = keeper.release(came)
        assert [(each.run.start, each.run.end) for each in placed] == [(index, index + PIECE)]
        came += PIECE / RATE * rng.uniform(0.2, 1.8)
    assert waits < 50


def test_a_reset_within_the_very_first_bytes_is_counted_and_loses_nothing():
    keeper = Timekeeper(FrameDecoder(), RATE)
    data = b"".join(encode(np.full(PIECE, index, np.uint16), None, index) for index in (500, 0, 32))
    before, after = keeper.feed(data, 10.0, 10.0)
    assert (len(before.run.values), len(after.run.values), keeper.counts()["resets"]) == (32, 64, 1)
    assert after.run.start > before.run.start + 32
    assert np.isnan(before.time) and after.time == pytest.approx(10 - 63 / RATE)


def test_a_computer_that_is_slow_to_start_does_not_get_its_chunks_cut_up():
    keeper, length, counts = Timekeeper(FrameDecoder(), 102_400), 10_240, []
    for read in range(60):
        came = (read + 1) / 10 + np.interp(read, [0, 10, 11], [0.006, 0.003, 0])  # late by less and less
        data = encode(np.zeros(length, np.uint16), None, read * length)
        counts.append(len(keeper.feed(data, came, came)))
    assert sum(counts) < 70
