"""The bounded queue in which data waits for a subscriber, and the bell that ends a wait."""

import asyncio
import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

from stream.chunk import Chunk

T = TypeVar("T")

OVERHEAD_BYTES = 1 << 10  # of a message's Python objects, so that tiny ones count too
ENTRY_BYTES = 200  # the same, for each track and each fact


def size_of(chunk: Chunk) -> int:
    arrays = chunk.samples, chunk.trusted, *chunk.tracks.values()
    held = max(sum(array.nbytes for array in arrays), len(chunk._encoded))
    return held + (2 * OVERHEAD_BYTES + (len(chunk.tracks) + len(chunk.meta)) * ENTRY_BYTES)


class Bell:
    """Lets tasks and threads wait for a condition that any thread may bring about."""

    def __init__(self) -> None:
        self.waiting: set[Callable[[], None]] = set()

    def ring(self) -> None:
        for wake in self.waiting.copy():
            self.waiting.discard(wake)
            wake()

    async def until(self, condition: Callable[[], object]) -> None:
        loop, thread = asyncio.get_running_loop(), threading.get_ident()

        def release() -> None:
            if not rung.done():
                rung.set_result(None)

        def wake() -> None:
            if threading.get_ident() == thread:
                return release()
            with contextlib.suppress(RuntimeError):  # its loop has closed
                loop.call_soon_threadsafe(release)

        try:
            while True:
                rung: asyncio.Future[None] = loop.create_future()
                self.waiting.add(wake)  # before looking, or a ring in between would be missed
                if condition():
                    return
                await rung
        finally:
            self.waiting.discard(wake)

    def block_until(self, condition: Callable[[], object], timeout: float | None) -> bool:
        """False if the time runs out."""
        rung = threading.Event()
        self.waiting.add(rung.set)
        try:
            return bool(condition() or rung.wait(timeout))
        finally:
            self.waiting.discard(rung.set)


class Queue(Generic[T]):
    """Drops what has waited for longer than `seconds`, or exceeds `max_bytes`. Any thread may use it.

    `bell` rings at each new item, and when it closes.
    """

    def __init__(self, seconds: float, max_bytes: float) -> None:
        self.bell = Bell()
        self.lock = threading.RLock()
        self.closed = False
        self.entries: deque[tuple[T, int, float]] = deque()  # with its size, and when it came
        self._seconds, self._max_bytes, self._bytes = seconds, max_bytes, 0

    def put(self, item: T, size: int) -> list[T]:
        """Returns the items that had to go. The newest stays, however large, unless the queue is closed."""
        dropped, now, entries = [], time.monotonic(), self.entries
        with self.lock:
            if self.closed:
                return [item]
            self._bytes += size
            while entries and (self._bytes > self._max_bytes or now - entries[0][2] > self._seconds):
                old, old_size, _ = entries.popleft()
                self._bytes -= old_size
                dropped.append(old)
            entries.append((item, size, now))
        if self.bell.waiting:
            self.bell.ring()
        return dropped

    def take(self, limit: float = float("inf")) -> list[T]:
        """The oldest items, until they come to more than `limit` bytes."""
        items, taken, entries = [], 0, self.entries
        with self.lock:
            while entries and taken <= limit:
                item, size, _ = entries.popleft()
                items.append(item)
                taken += size
            self._bytes -= taken
        return items

    def put_back(self, item: T, size: int) -> None:
        """Makes an item the oldest again. It is dropped no later than the one after it."""
        with self.lock:
            self._bytes += size
            self.entries.appendleft((item, size, self.entries[0][2] if self.entries else time.monotonic()))

    def close(self) -> None:
        """Refuses all further items. Those that are here can still be taken."""
        with self.lock:
            self.closed = True
        self.bell.ring()
