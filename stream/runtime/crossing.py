"""The two ends of a link that crosses to another process or host, over ipc or tcp.

An empty frame ends the stream. It is repeated until the far end echoes it, which that does once everything
downstream has finished. So no process leaves with data in flight, and a restarted one still hears the end.

A host that is unplugged says nothing. So between hosts the receiver sends a pulse, and the sender answers it.
ZeroMQ's own heartbeat would not do: it breaks the link, and loses data, when the receiver is merely behind.
"""

import asyncio
import contextlib
import math
import socket
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import zmq
import zmq.asyncio

from stream import wire
from stream.log import RateLimitedLog
from stream.network import endpoint, keys
from stream.network.connection import Connection
from stream.planning.plan import Edge
from stream.runtime.link import FULL_BYTES, Link, gathering

END, PULSE = b"", b"."
ANSWERS_PULSES = b"modstream-pulse"  # a sender's identity; any other may not expect them
REPEAT_END_SECONDS = 0.25
PULSE_SECONDS, MUTE_SECONDS = 0.5, 3.5
LINGER_MS = 1000


def off_ipc(edges: Sequence[Edge], folder: Path) -> Iterator[Edge]:
    """Moves the links that cannot have their socket in `folder` to loopback, with a key that lies there."""
    key = None
    with contextlib.ExitStack() as probes:  # held open, so that no two get the same port
        for edge in edges:
            path = edge.endpoint.removeprefix("ipc://")
            if path == edge.endpoint or endpoint.fits_ipc(path):
                yield edge
                continue
            key = key or keys.create(folder / "links")[1]
            port = probes.enter_context(socket.create_server((endpoint.LOOPBACK, 0))).getsockname()[1]
            yield replace(edge, endpoint=f"tcp://{endpoint.LOOPBACK}:{port}", key=key)


class Crossing:
    """`ended` is set when the stream has crossed. Setting it gives up on the far end."""

    def __init__(self, link: Link, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self.link, self.edge, self.ended = link, link.edge, asyncio.Event()
        self.node = self.edge.source if link.leaves else self.edge.target
        self.unsent: int | None = None  # samples in the frame that is being sent
        self.last_sent = time.monotonic()
        self._heard: float | None = None  # when the far end last showed life, if it is one that pulses
        self._socket = zmq.asyncio.Socket(context, zmq.DEALER)
        self._socket.hwm = 64 if self.edge.slack else 2  # frames: the backlog belongs in the queues
        self._socket.maxmsgsize = FULL_BYTES + wire.MAX_MESSAGE_BYTES
        self._socket.immediate, self._socket.linger = True, 0
        self._connection = Connection()
        self._connection.follow(self._socket)

    async def run(self) -> None:
        with self._socket, contextlib.closing(self._connection):
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(work) for work in (self._carry(), self._listen(), self._watch())]
                await self.ended.wait()
                await self._finish()
                for task in tasks:
                    task.cancel()

    def problem(self) -> str | None:
        if not self.edge.remote or self.ended.is_set():
            return None
        heard, connection = self._heard, self._connection
        if heard and time.monotonic() - heard < MUTE_SECONDS / 2:
            return None  # the connection that broke was a stranger's
        if connection.is_down or (heard and time.monotonic() - heard > MUTE_SECONDS):
            cause = connection.hint if connection.is_down else "the other host does not answer"
            return f"the {self.edge} on {self.edge.endpoint} is down: {cause}"
        return None

    async def _watch(self) -> None:
        while True:
            before = self._connection.disconnections
            self._connection.update()
            if self._connection.disconnections > before:
                self._heard = None
            await self._keep_alive()
            await asyncio.sleep(PULSE_SECONDS)

    async def _keep_alive(self) -> None:
        pass

    async def _listen(self) -> None:
        pass

    async def _carry(self) -> None:
        raise NotImplementedError

    async def _finish(self) -> None:
        raise NotImplementedError

    async def _signal(self, frame: bytes) -> None:
        with contextlib.suppress(zmq.Again):
            await self._socket.send(frame, zmq.NOBLOCK)


class Outbound(Crossing):
    _is_ending = False

    def open(self) -> None:
        self._socket.routing_id = ANSWERS_PULSES
        key, insecure = self.edge.key, self.edge.insecure
        endpoint.bind(
            self._socket, self.edge.endpoint, key=key, allow=[key] if key else [], insecure=insecure
        )

    async def _carry(self) -> None:
        link, gather = self.link, self.edge.pause_of(None)
        while not link.is_closed or link.parcels:
            await link.changed.until(lambda: link.parcels or link.is_closed)
            frame, self.unsent = link.take_frame(FULL_BYTES)
            if frame:
                await self._socket.send(frame)
            self.unsent, self.last_sent = None, time.monotonic()
            if link.parcels or gather:  # a socket that is always ready never yields to the loop
                await gathering(0.0 if link.parcels else gather)
        self._is_ending = True
        while True:
            await self._signal(END)
            await asyncio.sleep(REPEAT_END_SECONDS)

    async def _listen(self) -> None:
        while True:
            if (frame := await self._socket.recv()) == PULSE:
                self._heard = time.monotonic()
                if self.unsent is None and not self._is_ending:
                    await self._signal(PULSE)
            elif frame == END and self._is_ending:  # or else it is the farewell of a host that left earlier
                self.ended.set()
            await asyncio.sleep(0)

    async def _finish(self) -> None:
        self.link.drop(self.unsent or 0)
        self.link.abandon()
        self.link.done.set()


class Inbound(Crossing):
    def open(self) -> None:
        self._log = RateLimitedLog(self.edge.target)
        self._connect()

    def _connect(self) -> None:
        endpoint.connect(self._socket, self.edge.endpoint, key=self.edge.key, server_key=self.edge.key)

    async def _carry(self) -> None:
        while True:
            if (receiving := asyncio.ensure_future(self._socket.recv(copy=False))).done():
                await asyncio.sleep(0)
            received = await receiving
            self._heard = time.monotonic() if self.edge.remote and _answers_pulses(received) else None
            if (frame := received.bytes) == END:
                self.ended.set()
            elif frame != PULSE and not self.ended.is_set():
                self._accept(frame)
            if self.link.is_full:
                self._heard = self._heard and math.inf  # it cannot be heard meanwhile
                await self.link.room()
                self._heard = self._heard and time.monotonic()

    async def _keep_alive(self) -> None:
        if self.edge.remote and self._connection.has_given_up:
            with contextlib.suppress(zmq.ZMQError):
                self._socket.disconnect(self.edge.endpoint)
            with contextlib.suppress(ValueError):  # its key is being replaced
                self._connect()
        elif self._heard and not self.ended.is_set():
            await self._signal(PULSE)

    def _accept(self, frame: bytes) -> None:
        try:
            messages = wire.decode_all(frame)
        except wire.WireError as error:
            self.link.refused += 1
            self._log.warning("refused a message on %s: %s", self.edge.endpoint, error)
        else:
            self.link.put(frame, len(messages), sum(map(len, messages)), time.monotonic())

    async def _finish(self) -> None:
        self.link.end()
        await self.link.done.wait()
        self._socket.linger = LINGER_MS
        await self._signal(END)


def _answers_pulses(frame: zmq.Frame) -> bool:
    with contextlib.suppress(zmq.ZMQError):
        return frame.get("Identity") == ANSWERS_PULSES.decode()
    return False
