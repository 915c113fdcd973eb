"""A board, its line and a computer in made-up time, with faults at given moments."""

import math
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.board.timing.timekeeper import Timekeeper
from tests.nodes.board.protocols.decoding import packets

COUNTERS = {"counter:uint8": 1, "counter:uint16": 2, "index:uint32": 4, "skip:uint8": 1}  # the last is none


class Fault(NamedTuple):
    kind: str  # a "stall" is the computer's; a "loss" the line's; a "pause" or a "reset" the board's
    at: float
    seconds: float


class Output(NamedTuple):
    """An entry for each sample that came out."""

    index: np.ndarray
    time: np.ndarray
    trusted: np.ndarray
    tick: np.ndarray  # the board's clock when it was taken, in samples
    taken: np.ndarray
    counts: dict


@dataclass
class Rig:
    """Each sample's value is its tick. The driver holds `room` bytes, and drops what comes on top."""

    counter: str = "counter:uint8"
    rate: float = 12_800
    packet: int = 16
    speed: float = 1.0
    read_every: float = 0.012
    jitter: float = 0.001
    room: int = 4096

    def run(self, seconds, faults=(), seed=0):
        decoder = packets(header=[self.counter], samples=self.packet, sample_type="uint32", checksum="crc32")
        keeper, placed, last = Timekeeper(decoder, self.rate), [], 0.0
        for came, data in self._reads(seconds, faults, np.random.default_rng(seed)):
            if (
                keeper.patience
                and came - last > keeper.patience
                and not _within(faults, "stall", last + keeper.patience)
            ):
                placed += keeper.release(last + keeper.patience)
            placed, last = placed + keeper.feed(data, came, came), came
        placed += keeper.break_off() + keeper.release()
        steps = [np.arange(len(each.run.values)) for each in placed]
        tick = np.concatenate([each.run.values for each in placed]).astype(np.int64)
        return Output(
            np.concatenate([each.run.start + at for each, at in zip(placed, steps, strict=True)]),
            np.concatenate([each.time + at / self.rate for each, at in zip(placed, steps, strict=True)]),
            np.repeat([each.is_trusted for each in placed], list(map(len, steps))),
            tick,
            tick / self.rate / self.speed,
            keeper.counts(),
        )

    def _packets(self, seconds, faults):
        """Each with the time at which it is sent."""
        tick, number, rate = 0, 0, self.rate * self.speed
        halts = sorted((fault for fault in faults if fault.kind in ("pause", "reset")), key=lambda f: f.at)
        while tick < seconds * rate:
            while halts and halts[0].at * rate <= tick:
                halt = halts.pop(0)
                tick, number = tick + round(halt.seconds * rate), number * (halt.kind == "pause")
            stamp = {"counter": number, "index": number * self.packet, "skip": 0}[self.counter.split(":")[0]]
            size = COUNTERS[self.counter]
            body = (stamp % 256**size).to_bytes(size, "little")
            body += np.arange(tick, tick + self.packet, dtype="<u4").tobytes()
            tick, number = tick + self.packet, number + 1
            if not _within(faults, "loss", tick / rate):
                yield tick / rate, b"\xaa\x55" + body + zlib.crc32(body).to_bytes(4, "little")

    def _reads(self, seconds, faults, rng):
        held, due = b"", 0.0
        for sent, data in [*self._packets(seconds, faults), (math.inf, b"")]:
            if held and due < sent:
                yield due, held
                held = b""
            if not held and data:
                due = max(due, sent + rng.uniform(0, self.read_every) + rng.exponential(self.jitter))
                while stall := _within(faults, "stall", due):
                    due = stall.at + stall.seconds
            held = (held + data)[: self.room]


def _within(faults, kind, time):
    return next((f for f in faults if f.kind == kind and f.at <= time < f.at + f.seconds), None)
