"""The `console` sink."""

import time

from pydantic import NonNegativeFloat

from stream import Chunk, Sink
from stream.meter import Meter


class Console(Sink):
    """Prints a line about the stream now and then: time, rate, peak, trust, losses and latency."""

    interval: NonNegativeFloat = 1.0
    """Seconds between lines; 0 for a line per chunk."""

    def setup(self) -> None:
        self._meter = Meter()
        self._due = 0.0

    def process(self, chunk: Chunk) -> None:
        self._meter.add(chunk)
        if (now := time.monotonic()) >= self._due:
            self._due = now + self.interval
            self.flush()

    def flush(self) -> None:
        if reading := self._meter.read():
            print(f"{self.name}: {reading}", flush=True)
