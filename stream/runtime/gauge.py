"""One node's figures: counted as it runs, and turned into rates when somebody asks."""

import time
from collections import deque
from typing import NamedTuple

from stream.chunk import Message, Scalar

WINDOW_TICKS = 10
OBSERVE_SECONDS = 0.001  # in a burst, timing every chunk would cost more than it tells


class Mark(NamedTuple):
    time: float
    busy: float
    samples: int
    observed_at: float
    latency: float | None


class Gauge:
    """Times are `time.monotonic()`. For raw bytes, a sample is a byte."""

    def __init__(self) -> None:
        self.samples = self.dropped = 0
        self._observed_at = time.monotonic()
        self._nominal_rate: float | None = None
        self._latency: float | None = None  # the worst since the last tick
        self._busy = 0.0  # seconds in the node's own code, up to `since`
        self.since: float | None = None  # when that code was entered, if it is running now
        self._observed = 0
        self._marks: deque[Mark] = deque(maxlen=WINDOW_TICKS)

    def enter(self) -> float:
        self.since = now = time.monotonic()
        return now

    def leave(self) -> None:
        since, self.since = self.since, None
        if since is not None:
            self._busy += time.monotonic() - since

    def count(self, message: Message, samples: int, is_last: bool = False) -> float:
        """Returns the time."""
        self.samples += samples
        if (now := time.monotonic()) > self._observed_at + OBSERVE_SECONDS or is_last:
            self._observed_at, self._observed = now, self.samples
            self._latency = max(time.time() - message.arrival, self._latency or 0.0)
            self._nominal_rate = getattr(message, "rate", None)
        return now

    def tick(self) -> None:
        self._marks.append(self._mark())
        self._latency = None

    def read(self) -> dict[str, Scalar | None]:
        """The rate, the load and the worst latency cover the last few seconds."""
        now = self._mark()
        marks = [*self._marks, now]
        then = marks[0]
        flowing = next((mark for mark in marks if mark.samples), now)
        elapsed = now.observed_at - flowing.observed_at  # chunk to chunk, so no part of one is miscounted
        load = (now.busy - then.busy) / (now.time - then.time) if now.time > then.time else 0.0
        return {
            "samples": self.samples,
            "rate": (now.samples - flowing.samples) / elapsed if elapsed > 0 else 0.0,
            "nominal_rate": self._nominal_rate,
            "load": min(max(load, 0.0), 1.0),
            "latency": max((mark.latency for mark in marks if mark.latency is not None), default=None),
            "dropped": self.dropped,
        }

    def _mark(self) -> Mark:
        now, since = time.monotonic(), self.since
        busy = self._busy + (now - since if since else 0.0)
        return Mark(now, busy, self._observed, self._observed_at, self._latency)
