"""The bounded queue at each end of a link, between a node's thread and the engine's."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

BATCH_BYTES = 1 << 20
MAX_BYTES_A_SECOND = 16 << 20  # of slack: ten times what one unfolded board needs
OVERHEAD_BYTES = 1 << 10  # of a message's Python objects, so that tiny ones count too


class Queue(Generic[T]):
    """With `slack`, drops what has waited for that many seconds. Without, is `full` at one batch.

    `on_drop` is told how many samples went, and `on_room` that the queue is full no longer.
    """

    def __init__(self, slack: float | None) -> None:
        self.full = False
        self.closed = False
        self.messages = 0
        self.on_drop: Callable[[int], object] = lambda samples: None
        self.on_room: Callable[[], None] = lambda: None
        self._slack = slack
        self._bytes = 0
        self._entries: deque[tuple[T, int, int, int, float]] = deque()  # `put`'s arguments, and when
        self._lock = threading.Lock()

    def put(self, item: T, size: int, messages: int, samples: int) -> None:
        size += messages * OVERHEAD_BYTES
        with self._lock:
            self._entries.append((item, size, messages, samples, time.monotonic()))
            self._bytes += size
            self.messages += messages
            if self._slack is None:
                self.full = self._bytes >= BATCH_BYTES
                return
            dropped = self._trim(self._slack)
        if dropped:
            self.on_drop(dropped)

    def take(self, limit: int = BATCH_BYTES) -> list[T]:
        """The oldest items, until they come to more than `limit` bytes."""
        items: list[T] = []
        with self._lock:
            entries, taken, count = self._entries, 0, 0
            while entries and taken <= limit:
                item, size, messages, _, _ = entries.popleft()
                items.append(item)
                taken, count = taken + size, count + messages
            self._bytes -= taken
            self.messages -= count
            was_full = self.full
            self.full = was_full and self._bytes >= BATCH_BYTES
        if was_full:
            self.on_room()
        return items

    def discard(self) -> None:
        """Drops all that is here, and all that is still to come."""
        with self._lock:
            self._slack, self.full = 0, False
            dropped = self._trim(0)
        if dropped:
            self.on_drop(dropped)
        self.on_room()

    def _trim(self, slack: float) -> int:
        """Returns how many samples went. The newest entry stays, however large, unless there is no slack."""
        dropped = 0
        while self._entries and (not slack or self._exceeds(slack)):
            _, size, messages, samples, _ = self._entries.popleft()
            self._bytes -= size
            self.messages -= messages
            dropped += samples
        return dropped

    def _exceeds(self, slack: float) -> bool:
        oldest, newest = self._entries[0][-1], self._entries[-1][-1]
        too_large = len(self._entries) > 1 and self._bytes > slack * MAX_BYTES_A_SECOND
        return too_large or newest - oldest > slack
