"""Sums up a stream of chunks, for people to read."""

import time
from dataclasses import dataclass

import numpy as np

from stream.chunk import Chunk


@dataclass(frozen=True)
class Reading:
    """The chunks since the last reading. `lost` and `gaps` cover the whole run."""

    seconds: float  # stream time at the end
    samples: int
    measured_rate: float | None  # samples a second, by their arrival; None from a single chunk
    peak: float  # volts, of the trusted samples
    trusted: float  # share
    lost: int
    gaps: int
    latency: float  # seconds, the longest from arrival to here
    burst: int | None = None  # samples in each, if the stream comes in bursts. Its gaps are then no loss

    def __str__(self) -> str:
        rate = f"{self.measured_rate:,.0f}" if self.measured_rate else "-"
        trusted = np.floor(self.trusted * 1000) / 10  # so that 100 % means all
        lost = f"bursts of {self.burst:,}" if self.burst else f"lost {self.lost:,}"
        return (
            f"{self.seconds:10.3f} s  {self.samples:7,} samples  {rate:>7} Hz  peak {self.peak:6.4g} V  "
            f"trusted {trusted:5.1f} %  {lost}  latency {self.latency * 1000:.1f} ms"
        )


class Meter:
    def __init__(self) -> None:
        self._last: Chunk | None = None
        self._lost = self._gaps = 0
        self._clear()

    def _clear(self) -> None:
        self._since: float | None = None  # the first chunk's arrival
        self._samples = self._values = self._trusted = 0
        self._peak = self._latency = 0.0

    def add(self, chunk: Chunk) -> None:
        if not chunk.samples.size:
            return
        last, self._last = self._last, chunk
        if last is None or chunk.run != last.run:
            self._lost = self._gaps = 0
            self._clear()
        elif chunk.start > last.end and "burst" not in chunk.meta:
            self._lost += chunk.start - last.end
            self._gaps += 1
        if self._since is None:
            self._since = chunk.arrival
        self._samples += len(chunk)
        self._values += chunk.trusted.size
        self._trusted += int(np.count_nonzero(chunk.trusted))
        size = np.abs(chunk.samples * 1.0)  # as floats, since the lowest integer has no opposite
        self._peak = float(size.max(initial=self._peak, where=np.isfinite(size) & chunk.trusted))
        self._latency = max(self._latency, time.time() - chunk.arrival)

    def read(self) -> Reading | None:
        """None if nothing has come since the last reading."""
        if self._last is None or self._since is None:
            return None
        elapsed = self._last.arrival - self._since
        reading = Reading(
            seconds=self._last.end / self._last.rate,
            samples=self._samples,
            measured_rate=(self._samples - len(self._last)) / elapsed if elapsed > 0 else None,
            peak=self._peak,
            trusted=self._trusted / self._values,
            lost=self._lost,
            gaps=self._gaps,
            latency=self._latency,
            burst=burst if isinstance(burst := self._last.meta.get("burst"), int) else None,
        )
        self._clear()
        return reading
