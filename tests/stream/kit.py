"""Nodes for the engine's tests."""

import asyncio
import ctypes
import itertools
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stream import Bytes, Chunk, Live, Node, Sink, Source

RATE = 1000.0


def ramp(start, count):
    return Chunk(np.arange(start, start + count, dtype=float), start, RATE)


class Ramp(Source):
    """Each sample equals its index."""

    chunks: int | None = None
    size: int = 100

    def produce(self) -> Iterator[Chunk]:
        self.made = 0
        for index in itertools.islice(itertools.count(), self.chunks):
            self.made += self.size
            yield ramp(index * self.size, self.size)

    def flush(self):
        print(f"{self.name} made {getattr(self, 'made', 0)}")


class LiveRamp(Ramp):
    live = True

    async def produce(self):
        for chunk in super().produce():
            yield chunk
            await asyncio.sleep(0.001)


class Port(Source):
    def produce(self) -> Iterator[Bytes]:
        yield Bytes(b"abc")


class Relay(Node):
    def setup(self):
        print(f"{self.name} runs in {os.getpid()}")

    def process(self, chunk: Chunk) -> Chunk:
        return chunk

    def teardown(self):
        print(f"{self.name} is torn down")


class Gain(Node):
    factor: float = 2.0

    def process(self, chunk: Chunk) -> Chunk:
        return chunk.replace(samples=chunk.samples * self.factor)


class Dial(Node):
    """Its output shows which `factor` each sample met."""

    factor: Live[float] = 1.0
    fixed: int = 0

    def check(self, upstream):
        if self.factor == 13:
            raise ValueError("13 is unlucky")

    async def on_change(self, names):
        if self.factor == 7:
            raise OSError("the dial sticks at 7")

    def process(self, chunk: Chunk) -> Chunk:
        return chunk.replace(samples=np.full(len(chunk), self.factor + self.fixed))

    def status(self):
        return {"factor": self.factor, "pid": os.getpid()}


class Lag(Node):
    """Holds one chunk back, which only `flush` releases."""

    def setup(self):
        self.held = None

    def process(self, chunk):
        held, self.held = self.held, chunk
        return held

    def flush(self):
        return self.held


class Faulty(Node):
    """Raises on the chunks that start at `at`, or on all."""

    at: list[int] | None = None
    _setups = _teardowns = 0

    def setup(self):
        self._setups += 1

    def process(self, chunk):
        if self.at is None or chunk.start in self.at:
            raise ZeroDivisionError("no good")
        return chunk

    def teardown(self):
        self._teardowns += 1


class Collect(Sink):
    path: Path | None = None

    def setup(self):
        self.chunks = []

    def process(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)

    @property
    def samples(self):
        return np.concatenate([[], *(chunk.samples for chunk in self.chunks)])

    def teardown(self):
        if self.path:
            np.save(self.path, self.samples)


class Gate(Collect):
    """Blocks until a test opens it."""

    def __init__(self, **settings):
        super().__init__(**settings)
        self.reached, self.opened = threading.Event(), threading.Event()

    def process(self, chunk: Chunk) -> None:
        self.reached.set()
        self.opened.wait()
        super().process(chunk)


class Hang(Sink):
    hold_gil: bool = False

    async def process(self, chunk):
        if self.hold_gil and not Path("freeze").exists():  # not before the process has said that it is ready
            return
        print("hanging", flush=True)
        await asyncio.to_thread(ctypes.PyDLL(None).sleep if self.hold_gil else time.sleep, 1000)


class Obstruct(Sink):
    """Holds the GIL, in one C call, until a byte comes through a FIFO. Keeps its input."""

    path: Path
    _calls = 0

    def process(self, chunk: Bytes) -> None:
        self._calls += 1
        if self._calls == 1:
            print("obstructing", flush=True)
            ctypes.PyDLL(None).read(os.open(self.path.with_suffix(".fifo"), os.O_RDONLY), bytes(1), 1)
        with self.path.open("ab") as file:
            file.write(chunk.data)


class Worried(Sink):
    def process(self, chunk):
        pass

    def problems(self):
        try:
            return [Path("worry").read_text()]
        except FileNotFoundError:
            return []


class Slow(Sink):
    def process(self, chunk):
        time.sleep(0.02)


class Chatty(Node):
    def process(self, chunk):
        self.log.info("%s", "chatter " * 500)
        return chunk


class Held(Sink):
    """Each step waits for a file of its name."""

    def setup(self):
        self._wait_for("setup")

    def process(self, chunk):
        self._wait_for("process")

    def flush(self):
        self._wait_for("flush")

    def _wait_for(self, name):
        while not Path(name).exists():
            time.sleep(0.01)
