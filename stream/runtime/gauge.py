"""One node's figures: counted as it runs, and turned into rates when somebody asks."""

import math
import time
from collections import deque
from typing import NamedTuple

from stream.chunk import Message, Scalar

WINDOW_TICKS = 10


class Mark(NamedTuple):
    time: float
    busy: float
    samples: int
    counted_at: float
    latency: float


class Gauge:
    """Times are `time.monotonic()`. For raw bytes, a sample is a byte."""

    def __init__(self) -> None:
        self.samples = self.dropped = 0
        self._latest: tuple[int, float, Message | None] = 0, time.monotonic(), None  # with the total by then
        self._latency = -math.inf  # the worst since the last tick
        self._busy = 0.0  # seconds in the node's own code, up to `since`
        self.since: float | None = None  # when that code was entered, if it is running now
        self._marks: deque[Mark] = deque(maxlen=WINDOW_TICKS)

    def enter(self) -> float:
        self.since = now = time.monotonic()
        return now

    def leave(self) -> None:
        since, self.since = self.since, None
        if since is not None:
            self._busy += time.monotonic() - since

    def count(self, message: Message, samples: int) -> float:
        """Returns the time."""
        self.samples += samples
        self._latest = self.samples, (now := time.monotonic()), message
        if (latency := time.time() - message.arrival) > self._latency:
            self._latency = latency
        return now

    @property
    def last_counted(self) -> Message | None:
        return self._latest[2]

    def tick(self) -> None:
        self._marks.append(self._mark())
        self._latency = -math.inf

    def read(self) -> dict[str, Scalar | None]:
        """The rate, the load and the worst latency cover the last few seconds."""
        now = self._mark()
        marks = [*self._marks, now]
        then = marks[0]
        flowing = next((mark for mark in marks if mark.samples), now)
        elapsed = now.counted_at - flowing.counted_at  # chunk to chunk, so no part of one is miscounted
        load = (now.busy - then.busy) / (now.time - then.time) if now.time > then.time else 0.0
        latency = max(mark.latency for mark in marks)
        return {
            "samples": self.samples,
            "rate": (now.samples - flowing.samples) / elapsed if elapsed > 0 else 0.0,
            "nominal_rate": getattr(self.last_counted, "rate", None),
            "load": min(max(load, 0.0), 1.0),
            "latency": max(latency, 0.0) if latency > -math.inf else None,
            "dropped": self.dropped,
        }

    def _mark(self) -> Mark:
        now, since = time.monotonic(), self.since
        busy = self._busy + (now - since if since else 0.0)
        return Mark(now, busy, *self._latest[:2], self._latency)
