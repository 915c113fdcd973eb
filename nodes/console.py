"""The `console` sink."""

import sys
import time
from collections.abc import Sequence

from pydantic import NonNegativeFloat

from stream import Chunk, Node, Sink, Source
from stream.meter import Meter
from stream.outlet import outlet_for


class Console(Sink):
    """Prints a line about the stream now and then: time, rate, peak, trust, losses and latency."""

    interval: NonNegativeFloat = 1.0
    """Seconds between lines; 0 for a line per chunk."""

    _is_live = _has_ended = False

    def check(self, upstream: Sequence[Node]) -> None:
        self._is_live = any(isinstance(node, Source) and node.live for node in upstream)

    def setup(self) -> None:
        self._meter, self._outlet = Meter(), outlet_for(sys.stdout)
        self._due = 0.0

    def process(self, chunk: Chunk) -> None:
        if self._has_ended:
            return
        self._meter.add(chunk)
        if (now := time.monotonic()) >= self._due:
            self._due = now + self.interval
            self.flush()

    def flush(self) -> None:
        outlet = self._outlet
        if reading := self._meter.read():
            print(f"{self.name}: {reading}", file=outlet.text if outlet else None, flush=True)
        if outlet and not self._is_live:  # a file can wait for the reader
            outlet.drain()
        if outlet and outlet.is_broken and not self._has_ended:
            self._has_ended = True
            self.log.warning("standard output is closed, so this node prints no more")
