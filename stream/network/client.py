"""Receives a daemon's chunks in another program."""

import asyncio
import weakref
from os import PathLike
from pathlib import Path
from typing import Self

from stream.chunk import Chunk
from stream.network.receiver import Receiver


class Subscription:
    """Chunks as they come, by `for` or `async for`. It can be read on after a timeout."""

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

    def _has_news(self) -> bool:
        return bool(self._queue.entries or self._queue.closed)

    def _silence(self) -> TimeoutError:
        receiver = self._receiver
        return TimeoutError(f"no samples from {receiver.address} for {self._timeout:g} s: {receiver.hint}")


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
