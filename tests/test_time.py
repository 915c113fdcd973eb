"""Boards on pseudo-terminals, in real time, and what a daemon's recordings say of when they sampled."""

import itertools
import threading
import time

import numpy as np
import psutil
import pytest

from nodes.commands.terminal import Terminal
from nodes.file import File
from nodes.record import Record
from stream.testing import drive
from tests.daemon import eventually
from tests.nodes.board.timing.test_timekeeper import PIECE, PROTOCOLS, RATE
from tests.nodes.commands.test_unfold import run

BURST_SECONDS = 0.015
DECODERS = {
    "frames": 'type = "frames"',
    "words": 'type = "words"',
    "8-bit counter": 'type="packets"\nsync="AA55"\nheader=["counter:uint8"]\nsamples=32\ntrailer="0A"',
}
CHAIN = """
[nodes.{name}_port]
type = "serial"
device = "{device}"

[nodes.{name}]
{decoder}
input = "{name}_port"
process = "{process}"
rate = {rate}
scale = 1e-4
bias = 0

[nodes.{name}_disk]
type = "record"
input = "{name}"
path = "{name}"
"""


class Board(threading.Thread):
    """A sample's code is the number of its piece. It sends none of the pieces in `gap`."""

    def __init__(self, protocol, speed=1.0, gap=range(0), resets=False, process="main", rate=RATE):
        super().__init__(daemon=True)
        self.protocol, self.period, self.process, self.rate = protocol, PIECE / RATE / speed, process, rate
        self.terminal, self.gap, self.resets, self.ended = Terminal(), gap, resets, threading.Event()

    def config(self, name):
        decoder, device = DECODERS[self.protocol], self.terminal.path
        return CHAIN.format(name=name, device=device, decoder=decoder, process=self.process, rate=self.rate)

    def run(self):
        self.began, sent, encode = time.time(), 0, PROTOCOLS[self.protocol][1]
        for burst in itertools.count(1):
            if self.ended.wait(self.began + burst * BURST_SECONDS - time.time()):
                return
            due = int((time.time() - self.began) / self.period)
            pieces = (piece for piece in range(sent, due) if piece not in self.gap)
            self.terminal.send(
                b"".join(encode(np.full(PIECE, n % 4096, "u2"), self._index(n)) for n in pieces)
            )
            sent = due

    def _index(self, piece):
        has_reset = self.resets and piece >= self.gap.stop
        return (piece - self.gap.stop) * PIECE if has_reset else 3_000_000_000 + piece * PIECE

    def read(self, path):
        """For the first sample of each piece: its index, its recorded time, and when it was really taken."""
        rows = []
        for chunk in drive(File(path=path)):
            pieces = np.rint(chunk.samples / 1e-4)
            for at in np.flatnonzero(np.diff(pieces) == 1) + 1:
                rows.append((chunk.start + at, chunk.time + at / RATE, self.began + pieces[at] * self.period))
        return np.array(rows).T


def test_recordings_keep_the_time_through_drift_resets_losses_and_a_killed_decoder(daemon, tmp_path):
    lost = range(600, 856)  # a whole turn of an 8-bit counter
    boards = {
        "fast": Board("frames", speed=1.003),
        "slow": Board("words", speed=0.997),
        "reset": Board("frames", gap=lost, resets=True),
        "words": Board("words", gap=lost),
        "counter": Board("8-bit counter", gap=lost),
        "killed": Board("words", process="apart"),
        "wrong": Board("frames", rate=RATE * 10),
    }
    running = daemon("".join(board.config(name) for name, board in boards.items()))
    eventually(lambda: running.log.count("opened ") == len(boards))
    for board in boards.values():
        board.start()

    def seconds_of(name):
        return running.status()["nodes"][f"{name}_disk"]["samples"] / RATE

    eventually(lambda: seconds_of("killed") > 3)
    psutil.Process(running.pid).children()[0].kill()
    running.wait_for(r'process "apart" \(killed\) was killed by SIGKILL')
    eventually(lambda: seconds_of("fast") > 9 and seconds_of("killed") > 6)
    status = eventually(lambda: len((now := running.status())["problems"]) == 1 and now)
    assert running.stop() == 0
    for board in boards.values():
        board.ended.set()
        board.join()
        board.terminal.__exit__()

    assert status["problems"][0].startswith("wrong: the measured rate is 6,")
    assert status["nodes"]["wrong"]["measured_rate"] == pytest.approx(RATE, rel=0.01)
    counts = {
        name: (status["nodes"][name]["lost_samples"], status["nodes"][name]["resets"]) for name in boards
    }
    assert [counts[name] for name in ("fast", "reset", "counter")] == [(0, 0), (0, 1), (len(lost) * PIECE, 0)]
    for name in ("reset", "words", "counter", "killed"):
        index, _, taken = boards[name].read(tmp_path / f"{name}-000001.sigmf-meta")
        assert (index[-1] - index[0]) / RATE == pytest.approx(taken[-1] - taken[0], abs=0.1), name

    run(tmp_path / "fast-000001.sigmf-meta", "-o", tmp_path / "unfolded.sigmf-meta", "--bandwidth", 100)
    drive(Record(path=tmp_path / "again"), drive(File(path=tmp_path / "unfolded.sigmf-meta")))
    for name, file in [("fast", "fast"), ("slow", "slow"), ("fast", "again")]:
        _, recorded, taken = boards[name].read(tmp_path / f"{file}-000001.sigmf-meta")
        error = np.abs(recorded - taken)[taken > boards[name].began + 8]
        # The decoder may add 4 ms, the recording 2 and a busy computer some. The drift alone would be 24.
        assert np.median(error) < 0.009, file
