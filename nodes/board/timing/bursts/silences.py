"""Keeps the latest reads of a port, and tells between which of them a burst may lie."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

CLEARLY_LONGER = 1.25  # the silences around a burst, than any inside it
LEAST_PATIENCE_SECONDS = 0.025  # a USB adapter may hold bytes for 16 ms
NEAR = 0.1  # of a burst's bytes, whose number varies in text


class Read(NamedTuple):
    data: bytes
    offset: int  # bytes before it
    silence: float  # before it. Infinite if it is the first
    came: float
    arrival: float
    waited: float


class Silences:
    """One under `shortest` seconds is not the board's. `end` is the number of bytes so far."""

    def __init__(self, shortest: float) -> None:
        self.end, self._shortest = 0, shortest
        self._reads: deque[Read] = deque()
        self._came, self._longest = -math.inf, 0
        self._last_burst_end: int | None = None
        self._before_bursts: deque[float] = deque([math.inf], maxlen=4)  # the latest bursts' silences

    def silence_until(self, came: float) -> float:
        return math.inf if math.isnan(silence := came - self._came) else silence

    def add(self, data: bytes, came: float, arrival: float, waited: float, kept_bytes: float) -> None:
        """Keeps `kept_bytes`, besides the longest read, which may be a backlog."""
        self._longest = max(len(data), self._longest if self._reads else 0)
        while len(self._reads) > 1 and self.end - self._reads[1].offset > kept_bytes + self._longest:
            self._reads.popleft()
        self._reads.append(Read(data, self.end, self.silence_until(came), came, arrival, waited))
        self.end, self._came = self.end + len(data), came

    def break_off(self) -> None:
        self._reads.clear()
        self._came, self._last_burst_end = -math.inf, None

    def patience(self, burst_bytes: float) -> float | None:
        """A silence that would stand out after the latest bytes. None if they are too few for a burst."""
        if not self._reads or self.end - self._reads[0].offset < burst_bytes / 2:
            return None
        since = self.end - (1 - NEAR) * burst_bytes
        inside = [read.silence for read in self._reads if read.offset > since and read.silence < math.inf]
        return max(LEAST_PATIENCE_SECONDS, 2 * max([self._shortest, *inside]))

    def spans(self, silence: float, burst_bytes: float) -> Iterator[list[Read]]:
        """The series of reads that may be whole bursts, if this silence follows them."""
        if silence < self._shortest:
            return
        reads, inside = list(self._reads), 0.0
        for at in reversed(range(len(reads))):
            read = reads[at]
            stands_out = min(read.silence, silence) > max(CLEARLY_LONGER * inside, self._shortest)
            # Where the last burst ended is sure, even if the computer has stalled since.
            is_due = read.offset == self._last_burst_end and silence > min(self._before_bursts) / 2
            if (stands_out or is_due) and self.end - read.offset > burst_bytes / 2:
                yield reads[at:]
            inside = max(inside, read.silence)

    def accept(self, reads: list[Read]) -> None:
        self._before_bursts.append(reads[0].silence)
        self._reads.clear()
        self._last_burst_end = self.end

    def opening(self, offset: float, burst_bytes: float) -> Read:
        """The read that brought the first byte of a burst, which begins at about this offset."""
        low, high = offset - NEAR * burst_bytes, offset + NEAR * burst_bytes
        before = [read for read in self._reads if read.offset <= high] or [self._reads[0]]
        return max(
            [read for read in before if read.offset >= low] or before[-1:],
            key=lambda read: read.silence - read.waited,
        )
