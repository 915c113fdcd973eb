"""An edge of the graph: a queue of encoded messages, and ZeroMQ sockets through which its node reads them.

A frame holds all the messages that were waiting, end to end, so a link gets cheaper as it gets busier.
"""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping

import zmq

from stream import wire
from stream.chunk import Message, join
from stream.log import RateLimitedLog
from stream.node import Node
from stream.planning.plan import Edge
from stream.queue import OVERHEAD_BYTES, Queue

BATCH_BYTES = 1 << 20
CACHED_BYTES = 1 << 18  # of input at a time; what a node makes of more would leave the processor's cache
MAX_BYTES_A_SECOND = 16 << 20  # of slack: ten times what one unfolded board needs

Parcel = tuple[bytes, int, int]  # the data, and how many messages and samples it holds


def gathering(seconds: float) -> Awaitable[None]:
    """Ends at the next multiple of `seconds`, so that one wake-up serves all who gather for as long."""
    return asyncio.sleep(seconds and seconds - time.monotonic() % seconds)


class Link:
    """With slack, a full link drops its oldest data. Without, whoever feeds it waits for `room`.

    `here` has the nodes of this process.
    """

    def __init__(self, edge: Edge, here: Mapping[str, Node]) -> None:
        self.edge, self.enters, self.leaves = edge, edge.source not in here, edge.target not in here
        # Data is gathered once, in its source's process: by the source if it can, or else by the reader.
        gather = 0.0 if self.enters else edge.gather
        self.writer_gathers = gather and gather * here[edge.source].batches
        self.reader_gathers = gather - self.writer_gathers
        self.queue: Queue[Parcel] = Queue(edge.slack, (edge.slack or 0) * MAX_BYTES_A_SECOND or BATCH_BYTES)
        self.wake: Callable[[], None] = lambda: None  # tells the node of new data, and of its end
        self.done = asyncio.Event()  # everything downstream has finished
        self.dropped = self.missing = self.refused = 0
        self._joins = not self.leaves and here[edge.target].batches
        # What has been taken can no longer be dropped, so live data is taken only as the node can use it.
        self._batch = 0 if edge.slack and not self._joins else CACHED_BYTES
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
        if old := self.queue.put((data, messages, samples), len(data) + messages * OVERHEAD_BYTES):
            lost = self.drop(old)
            if not self.queue.closed:
                reason = f"{self.edge.target} is out of reach" if self.leaves else "it has fallen behind"
                self._log.warning("dropped %d samples, %d in all: %s", lost, self.dropped, reason)
        self.wake()

    def take(self) -> list[Message]:
        """Sends the oldest data through the sockets, and returns its messages."""
        entry, outlet = self._sockets
        entry.send(frame_of(self.queue.take(self._batch)))
        messages = wire.decode_all(outlet.recv(), math.inf)
        for message in messages:
            if message.start > self._expected:
                self.missing += message.start - self._expected
            self._expected = message.end
        return join(messages, CACHED_BYTES, timed=True) if self._joins and len(messages) > 1 else messages

    async def room(self) -> None:
        await self.queue.brim.until(lambda: not self.queue.full)

    def end(self) -> None:
        """No more data will come."""
        self.queue.close()
        self.wake()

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
