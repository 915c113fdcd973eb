"""The two ends of a link that crosses to another process or host, over ipc or tcp.

An empty frame ends the stream. It is repeated until the far end echoes it, which that does once everything
downstream has finished. So no process leaves with data in flight, and a restarted one still hears the end.
"""

import asyncio
import contextlib
import time

import zmq
import zmq.asyncio

from stream import wire
from stream.log import RateLimitedLog
from stream.network import endpoint
from stream.runtime.link import BATCH_BYTES, Link, Parcel, frame_of

END = b""
REPEAT_END_MS = 250
LINGER_MS = 1000


class Crossing:
    """`ended` is set when the stream has crossed. Setting it gives up on the far end."""

    def __init__(self, link: Link, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self.link, self.edge, self.ended = link, link.edge, asyncio.Event()
        self.unsent: list[Parcel] = []
        self.last_sent = time.monotonic()
        self._socket = zmq.asyncio.Socket(context, zmq.DEALER)
        self._socket.hwm = 64 if self.edge.slack else 2  # frames: the backlog belongs in the queues
        self._socket.maxmsgsize = BATCH_BYTES + wire.MAX_MESSAGE_BYTES
        self._socket.immediate, self._socket.linger = True, 0

    async def run(self) -> None:
        with self._socket:
            async with asyncio.TaskGroup() as tasks:
                carrying = tasks.create_task(self._carry())
                await self.ended.wait()
                await self._finish()
                carrying.cancel()

    async def _carry(self) -> None:
        raise NotImplementedError

    async def _finish(self) -> None:
        raise NotImplementedError

    async def _send_end(self) -> None:
        with contextlib.suppress(zmq.Again):
            await self._socket.send(END, zmq.NOBLOCK)


class Outbound(Crossing):
    def open(self) -> None:
        key, insecure = self.edge.key, self.edge.insecure
        endpoint.bind(
            self._socket, self.edge.endpoint, key=key, allow=[key] if key else [], insecure=insecure
        )

    async def _carry(self) -> None:
        link, queue = self.link, self.link.queue
        while not queue.closed or link.has_news:
            await queue.bell.until(lambda: link.has_news or queue.closed)
            self.unsent = await link.take()
            if self.unsent:
                await self._socket.send(frame_of(self.unsent))
            self.unsent, self.last_sent = [], time.monotonic()
            await asyncio.sleep(0)  # a socket that is always ready never yields to the loop
        while await self._socket.poll(0):  # the farewell of a host that left earlier
            await self._socket.recv()
        await self._send_end()
        while not (await self._socket.poll(REPEAT_END_MS) and await self._socket.recv() == END):
            await self._send_end()
        self.ended.set()

    async def _finish(self) -> None:
        self.link.drop(self.unsent)
        self.link.abandon()
        self.link.done.set()


class Inbound(Crossing):
    def open(self) -> None:
        self._log = RateLimitedLog(self.edge.target)
        endpoint.connect(self._socket, self.edge.endpoint, key=self.edge.key, server_key=self.edge.key)

    async def _carry(self) -> None:
        while True:
            if (frame := await self._socket.recv()) == END:
                self.ended.set()
            elif not self.ended.is_set():
                self._accept(frame)
            await asyncio.sleep(0)
            await self.link.room()

    def _accept(self, frame: bytes) -> None:
        try:
            messages = wire.decode_all(frame)
        except wire.WireError as error:
            self.link.refused += 1
            self._log.warning("refused a message on %s: %s", self.edge.endpoint, error)
        else:
            self.link.put(frame, sum(map(len, messages)), len(messages))

    async def _finish(self) -> None:
        self.link.queue.close()
        await self.link.done.wait()
        self._socket.linger = LINGER_MS
        await self._send_end()
