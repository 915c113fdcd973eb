"""The bounded queue at each end of a link, between a node's thread and the engine's."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

BATCH_BYTES = 512 << 10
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
        self.on_drop: Callable[[int], None] = lambda samples: None
        self.on_room: Callable[[], None] = lambda: None
        self._slack = slack
        self._bytes = 0
        self._discarding = False
        self._entries: deque[tuple[T, int, int, int, float]] = deque()
        self._lock = threading.Lock()

    def put(self, item: T, size: int, messages: int, samples: int) -> None:
        size += messages * OVERHEAD_BYTES
        now, dropped, entries = time.monotonic(), 0, self._entries
        with self._lock:
            if self._discarding:
                dropped = samples
            else:
                entries.append((item, size, messages, samples, now))
                self._bytes += size
                self.messages += messages
                if self._slack is None:
                    self.full = self._bytes >= BATCH_BYTES
                else:
                    oldest, most = now - self._slack, self._slack * MAX_BYTES_A_SECOND
                    while (entries[0][4] < oldest or self._bytes > most) and len(entries) > 1:
                        dropped += self._pop()[1]
        if dropped:
            self.on_drop(dropped)

    def take(self, limit: int = BATCH_BYTES) -> list[T]:
        """The oldest items, up to `limit` bytes but at least one if there is any."""
        items: list[T] = []
        with self._lock:
            while self._entries and (not items or self._entries[0][1] <= limit):
                limit -= self._entries[0][1]
                items.append(self._pop()[0])
            was_full = self.full
            self.full = was_full and self._bytes >= BATCH_BYTES
        if was_full:
            self.on_room()
        return items

    def discard(self) -> None:
        """Drops all that is here, and all that is still to come."""
        with self._lock:
            self._discarding, self.full = True, False
            dropped = sum(self._pop()[1] for _ in range(len(self._entries)))
        if dropped:
            self.on_drop(dropped)
        self.on_room()

    def _pop(self) -> tuple[T, int]:
        item, size, messages, samples, _ = self._entries.popleft()
        self._bytes -= size
        self.messages -= messages
        return item, samples
