"""An edge of the graph: a queue of encoded messages, and ZeroMQ sockets through which its node reads them.

A frame holds all the messages that were waiting, end to end, so a link gets cheaper as it gets busier.
"""

import asyncio
import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import zmq

from stream import wire
from stream.chunk import Message
from stream.log import RateLimitedLog
from stream.node import Node
from stream.planning.plan import Edge
from stream.queue import OVERHEAD_BYTES, Bell, Queue

BATCH_BYTES = 1 << 20
MAX_BYTES_A_SECOND = 16 << 20  # of slack: ten times what one unfolded board needs
FILL_SECONDS = 0.05
MANY_CHUNKS = 32

Parcel = tuple[bytes, int, int]  # the data, and how many messages and samples it holds


class Link:
    """With slack, a full link drops its oldest data. Without, whoever feeds it waits for `room`.

    The links to one node share a `bell`. `here` has the nodes of this process.
    """

    def __init__(self, edge: Edge, bell: Bell, here: Mapping[str, Node]) -> None:
        self.edge, self.enters, self.leaves = edge, edge.source not in here, edge.target not in here
        # Data is gathered once: in the source's own process, and by the source itself if it can.
        self.gather = 0.0 if self.enters or here[edge.source].batches else edge.gather
        limit = edge.slack * MAX_BYTES_A_SECOND if edge.slack else BATCH_BYTES
        self.queue: Queue[Parcel] = Queue(edge.slack, limit, bell)
        self.done = asyncio.Event()  # everything downstream has finished
        self.reader: Callable[[Link, bytes], bool] | None = None  # may take data at once, if it is idle
        self.dropped = self.missing = self.refused = 0
        self._emptied_at: float | None = None
        self._is_dense = False
        self._expected = 1 << 63  # the first message shows no jump
        self._sockets: list[zmq.Socket[bytes]] = []
        self._log = RateLimitedLog(edge.source if self.leaves else edge.target)

    def open(self, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self._sockets = entry, outlet = [context.socket(zmq.PAIR), context.socket(zmq.PAIR)]
        entry.bind(address := f"inproc://link-{id(self)}")
        outlet.connect(address)

    def close(self) -> None:
        for socket in self._sockets:
            socket.close(linger=0)

    def put(self, data: bytes, samples: int, messages: int = 1) -> None:
        if self.reader and not self.queue.entries and self.reader(self, data):
            return
        if old := self.queue.put((data, messages, samples), len(data) + messages * OVERHEAD_BYTES):
            lost = self.drop(old)
            if not self.queue.closed:
                reason = f"{self.edge.target} is out of reach" if self.leaves else "it has fallen behind"
                self._log.warning("dropped %d samples, %d in all: %s", lost, self.dropped, reason)

    async def room(self) -> None:
        if self.queue.full:
            await self.queue.brim.until(lambda: self.queue.closed or not (self.queue.full or self._is_dense))

    @property
    def has_news(self) -> bool:
        return bool(self.queue.entries or self._is_dense)

    async def take(self, limit: int = BATCH_BYTES) -> list[Parcel]:
        """The oldest data, once it is due."""
        queue = self.queue
        if self._is_dense and not queue.entries:
            await self._let_fill()
        elif self._emptied_at:
            if (early := self._emptied_at + self.gather - time.monotonic()) > 0 and not queue.closed:
                await asyncio.sleep(early)
            self._is_dense = not self.edge.slack and len(queue.entries) >= MANY_CHUNKS
        parcels = queue.take(limit)
        self._emptied_at = None if queue.entries else time.monotonic()
        return parcels

    async def _let_fill(self) -> None:
        """Flat out with small chunks, the writer and the reader take turns, for as long as the queue fills.

        A thread that waits for the interpreter's lock is woken in vain at each of the other's calls to
        NumPy, which adds a third to the cost of such a chunk.
        """
        self._is_dense = False
        self.queue.brim.ring()
        with suppress(TimeoutError):
            async with asyncio.timeout(FILL_SECONDS):
                await self.queue.brim.until(lambda: self.queue.full or self.queue.closed)
        self._is_dense = self.queue.full

    def carry(self, frame: bytes) -> list[Message]:
        """Sends a frame through the sockets, and returns its messages."""
        entry, outlet = self._sockets
        entry.send(frame)
        messages = wire.decode_all(outlet.recv(), math.inf)
        for message in messages:
            if message.start > self._expected:
                self.missing += message.start - self._expected
            self._expected = message.end
        return messages

    def drop(self, parcels: Iterable[Parcel]) -> int:
        """Counts them as lost, and returns how many samples they held."""
        lost = sum(parcel[2] for parcel in parcels)
        with self.queue.lock:
            self.dropped += lost
        return lost

    def abandon(self) -> None:
        """Drops all that is here, and all that is still to come."""
        self.queue.close()
        self.drop(self.queue.take())

    @property
    def waiting(self) -> int:
        """Messages."""
        with self.queue.lock:
            return sum(parcel[1] for parcel, _, _ in self.queue.entries)


def frame_of(parcels: Iterable[Parcel]) -> bytes:
    return b"".join([parcel[0] for parcel in parcels])
