"""An edge of the graph: a queue of encoded messages, and ZeroMQ sockets through which its node reads them.

A frame holds all the messages that were waiting, end to end, so a link gets cheaper as it gets busier.
"""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress

import zmq

from stream import wire
from stream.chunk import Message, join
from stream.log import RateLimitedLog
from stream.planning.plan import Edge
from stream.queue import OVERHEAD_BYTES, Bell

FULL_BYTES = 1 << 20
CACHED_BYTES = 1 << 18  # of input at a time; what a node makes of more would leave the processor's cache
MAX_BYTES_A_SECOND = 16 << 20  # of slack: ten times what one unfolded board needs
DENSE_MESSAGES, FILL_SECONDS = 32, 0.05


def gathering(seconds: float) -> Awaitable[None]:
    """Ends at the next multiple of `seconds`, so that one wake-up serves all who gather for as long.

    The 1 % keeps them in the same order each time, so that none waits for longer than `seconds`.
    """
    return asyncio.sleep(seconds and seconds - 0.99 * (time.monotonic() % seconds))


class Link:
    """With slack, a full link drops its oldest data. Without, whoever feeds it waits for `room`.

    `here` names the nodes of this process. One thread writes, one reads, and any may count.
    """

    def __init__(self, edge: Edge, here: Collection[str]) -> None:
        self.edge, self.enters, self.leaves = edge, edge.source not in here, edge.target not in here
        self.parcels: deque[tuple[bytes, int, int, float]] = deque()  # data, messages, samples, when it came
        self.is_full = self.is_closed = False
        self.is_dense = False  # its node is working through many small messages, from a source that can wait
        self.changed = Bell()  # rings for those three
        self.wake: Callable[[], None] = self.changed.ring  # tells the reader of new data, and of its end
        self.done = asyncio.Event()  # everything downstream has finished
        self.dropped = self.missing = self.refused = 0
        self._slack = edge.slack or math.inf
        self._bytes, self._most_bytes = 0, edge.slack * MAX_BYTES_A_SECOND if edge.slack else FULL_BYTES
        # What has been taken can no longer be dropped, so live data is taken only as the node can use it.
        self._batch = 0 if edge.slack and not edge.joins else CACHED_BYTES
        self._expected = 1 << 63  # the first message shows no jump
        self._lock = threading.RLock()
        self._sockets: list[zmq.Socket[bytes]] = []
        self._log = RateLimitedLog(edge.source if self.leaves else edge.target)

    def open(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self._sockets = entry, outlet = [context.socket(zmq.PAIR), context.socket(zmq.PAIR)]
        entry.bind(address := f"inproc://link-{id(self)}")
        outlet.connect(address)

    def close(self) -> None:
        for socket in self._sockets:
            socket.close(linger=0)

    def put(self, data: bytes, messages: int, samples: int, now: float) -> None:
        with self._lock:
            if self.is_closed:
                return self.drop(samples)
            self.parcels.append((data, messages, samples, now))
            self._bytes += len(data) + messages * OVERHEAD_BYTES
            overflows = self._bytes > self._most_bytes or now - self.parcels[0][3] > self._slack
            self.is_full = overflows and not self.edge.slack
        if overflows:
            self.changed.ring() if self.is_full else self._drop_oldest(now)
        self.wake()

    def take(self) -> list[Message]:
        """Sends the oldest data through the sockets, and returns its messages."""
        entry, outlet = self._sockets
        entry.send(self.take_frame(self._batch)[0])
        messages = wire.decode_all(outlet.recv(), math.inf)
        for message in messages:
            if message.start > self._expected:
                self.missing += message.start - self._expected
            self._expected = message.end
        self.is_dense |= len(messages) >= DENSE_MESSAGES and self.edge.takes_turns
        return join(messages, CACHED_BYTES, timed=True) if self.edge.joins and messages[1:] else messages

    def take_frame(self, limit: float) -> tuple[bytes, int]:
        """The oldest data, until it comes to more than `limit` bytes, and how many samples it holds."""
        parts, size, total = [], 0, 0
        with self._lock:
            while self.parcels and size <= limit:
                data, messages, samples, _ = self.parcels.popleft()
                parts.append(data)
                size, total = size + len(data) + messages * OVERHEAD_BYTES, total + samples
            self._bytes -= size
            if self.is_full and self._bytes <= self._most_bytes:
                self.is_full = False
                self.changed.ring()
        return b"".join(parts), total

    async def room(self) -> None:
        await self.changed.until(lambda: self.is_closed or not (self.is_full or self.is_dense))

    async def fill(self) -> None:
        """The writer's turn at a dense link, which lasts until it is full.

        A thread that waits for the interpreter's lock is woken in vain at each of the other's calls to
        NumPy, which adds a third to the cost of a small chunk. So the two do not run at once.
        """
        self.is_dense = False
        self.changed.ring()
        with suppress(TimeoutError):
            async with asyncio.timeout(FILL_SECONDS):
                await self.changed.until(lambda: self.is_full or self.is_closed)

    def end(self) -> None:
        """Refuses all further data. What is here can still be taken."""
        with self._lock:
            self.is_closed, self.is_full = True, False
        self.changed.ring()
        self.wake()

    def abandon(self) -> None:
        """Drops all that is here, and all that is still to come."""
        self.end()
        while self.parcels:
            self.drop(self.take_frame(0)[1])

    def drop(self, samples: int) -> None:
        with self._lock:
            self.dropped += samples

    @property
    def waiting(self) -> int:
        """Messages."""
        with self._lock:
            return sum(parcel[1] for parcel in self.parcels)

    def _drop_oldest(self, now: float) -> None:
        """The newest stays, however large."""
        parcels, lost = self.parcels, 0
        with self._lock:
            while len(parcels) > 1 and (self._bytes > self._most_bytes or now - parcels[0][3] > self._slack):
                lost += self.take_frame(0)[1]
            self.drop(lost)
        if lost:
            reason = f"{self.edge.target} is out of reach" if self.leaves else "it has fallen behind"
            self._log.warning("dropped %d samples, %d in all: %s", lost, self.dropped, reason)
