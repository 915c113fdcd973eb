"""Receives a daemon's chunks in another program."""

import asyncio
import math
import time
import weakref
from os import PathLike
from pathlib import Path
from typing import Self

from stream.chunk import Chunk
from stream.gaps import fill_gaps, is_same_stream
from stream.network.receiver import Receiver
from stream.queue import size_of

LATE_SECONDS = 0.05  # the most by which a sample's time may be late, for one that came over USB
REPLAY_SECONDS = 60.0  # samples that are older when they arrive come from a recording
DAY_SECONDS = 86_400


class Subscription:
    """Chunks by `for` or `async for`, or joined by `read`. It can be read on after a timeout."""

    def __init__(self, receiver: Receiver, timeout: float | None = None) -> None:
        self._receiver = receiver
        self._queue = receiver.queue
        self._timeout = timeout
        weakref.finalize(self, self._queue.close)

    @property
    def dropped(self) -> int:
        """Samples dropped because they were not read in time."""
        return self._receiver.dropped

    @property
    def refused(self) -> int:
        """Messages skipped as malformed."""
        return self._receiver.refused

    def read(self, seconds: float, *, after: float | None = None) -> Chunk:
        """The next `seconds` of signal as one chunk, with any lost samples as untrusted NaN.

        after: a `time.time()`. Samples that may have been taken before it are skipped.

        It is shorter only if the daemon restarts or changes its settings meanwhile, or at `close`.
        After a TimeoutError, what had come can still be read.
        """
        if not 0 < seconds < math.inf:
            raise ValueError(f"seconds should be a positive number, not {seconds}")
        if after is not None and not abs(after - time.time()) < DAY_SECONDS:
            raise ValueError(f"after should be a recent or coming time.time(), not {after}")
        taken: list[Chunk] = []
        end = 0
        try:
            for chunk in filter(len, self):
                if not taken:
                    if after is not None and not (chunk := _taken_after(chunk, after)):
                        continue
                    end = chunk.start + max(round(seconds * chunk.rate), 1)
                elif chunk.start < taken[-1].start or not is_same_stream(taken[0], chunk):
                    self._put_back(chunk)
                    self._receiver.log.warning(
                        "%s began anew, so a read is cut short", self._receiver.address
                    )
                    break
                if chunk.start < end:
                    taken.append(chunk[: end - chunk.start])
                if chunk.end >= end:
                    self._put_back(chunk[max(end - chunk.start, 0) :])
                    return fill_gaps(taken, end)
        except (TimeoutError, KeyboardInterrupt):
            self._put_back(*taken)
            raise
        if not taken:
            raise ValueError("the subscription is closed")
        return fill_gaps(taken, max(chunk.end for chunk in taken))

    def close(self) -> None:
        """Disconnects and ends the iteration. Any thread may call it."""
        self._queue.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Chunk:
        while not self._queue.closed:
            if chunks := self._queue.take(0):
                return chunks[0]
            if not self._queue.bell.block_until(self._has_news, self._timeout):
                raise self._silence()
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Chunk:
        await asyncio.sleep(0)  # a full queue must not starve the loop's other tasks
        while not self._queue.closed:
            if chunks := self._queue.take(0):
                return chunks[0]
            try:
                async with asyncio.timeout(self._timeout):
                    await self._queue.bell.until(self._has_news)
            except TimeoutError:
                raise self._silence() from None
        raise StopAsyncIteration

    def _put_back(self, *chunks: Chunk) -> None:
        for chunk in filter(len, reversed(chunks)):
            self._queue.put_back(chunk, size_of(chunk))

    def _has_news(self) -> bool:
        return bool(self._queue.entries or self._queue.closed)

    def _silence(self) -> TimeoutError:
        receiver = self._receiver
        return TimeoutError(f"no samples from {receiver.address} for {self._timeout:g} s: {receiver.hint}")


def _taken_after(chunk: Chunk, moment: float) -> Chunk:
    """Goes by the arrival where the time is unknown, or a recording's."""
    if chunk.arrival > time.time() + LATE_SECONDS:
        raise ValueError(
            "the daemon's clock is ahead of this computer's, so old samples look new: run NTP on both"
        )
    if abs(chunk.arrival - chunk.time) < REPLAY_SECONDS:
        return chunk[max(math.ceil((moment + LATE_SECONDS - chunk.time) * chunk.rate), 0) :]
    return chunk if chunk.arrival >= moment + LATE_SECONDS else chunk[:0]


def subscribe(
    endpoint: str,
    timeout: float | None = None,
    *,
    key: str | PathLike[str] | None = None,
    server_key: str | PathLike[str] | None = None,
) -> Subscription:
    """Connects to a `publish` node, now or whenever it appears, and again after it restarts.

    timeout: seconds of silence after which reading raises TimeoutError. None waits for ever.
    key, server_key: our secret key file and the daemon's public one, where it asks for keys.

    `chunk.run` changes when the daemon restarts. Chunks wait ten seconds to be read; then the oldest
    are dropped, which shows as a jump in `chunk.start`.
    """
    ours, theirs = (Path(path).expanduser() if path else None for path in (key, server_key))
    return Subscription(Receiver(endpoint, key=ours, server_key=theirs), timeout)
