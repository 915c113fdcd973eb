"""One opening of a port or a gateway, as the event loop sees it."""

import asyncio
import socket
import time
from contextlib import suppress
from typing import Any, Self

from serial_asyncio import SerialTransport

from nodes.serial.line import Line
from nodes.serial.port import PORT_ERRORS, Port

HANG_UP_SECONDS = 0.5  # for a gateway to take the stop command and hang up


class Inbox(asyncio.Protocol):
    """A port wakes the loop only while the node waits for it. Otherwise it is read when the node returns."""

    _transport: Any

    def __init__(self, tick_seconds: float, port: Line | None = None) -> None:
        self.port, self.data, self.closed = port, bytearray(), False
        self._tick_seconds, self._ended = tick_seconds, asyncio.Event()
        self.arrival = self.latest = 0.0  # of the oldest byte, and of the newest
        self._is_awaited = self._is_paused = False
        self._loop = asyncio.get_running_loop()
        self._news: asyncio.Future[None] = self._loop.create_future()
        self._tick()

    @classmethod
    def of_port(cls, port: Line, tick_seconds: float) -> Self:
        inbox = cls(tick_seconds, port)
        inbox._transport = SerialTransport(inbox._loop, inbox, port)
        if isinstance(port, Port):
            port.on_bytes = inbox._wake_from_afar
        return inbox

    @classmethod
    async def of_gateway(cls, host: str, port: int, tick_seconds: float) -> Self:
        """Not by pyserial, which blocks the loop to connect and to close, and discards the first bytes."""
        transport, inbox = await asyncio.get_running_loop().create_connection(
            lambda: cls(tick_seconds), host, port
        )
        inbox._transport = transport
        # We seldom send, so only keepalive probes can find out that a gateway has lost power.
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL"):
            if hasattr(socket, option):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 1)
        return inbox

    def data_received(self, data: bytes) -> None:
        self._add(data)
        self._ring()
        if self.port and not self._is_awaited:
            self._is_paused = True
            self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._timer.cancel()
        self._ring()
        self._ended.set()

    async def wait(self) -> bool:
        """Whether there are bytes, after waiting up to `tick_seconds` for some."""
        if self._is_paused and not self.collect():
            self._is_paused = False
            self._transport.resume_reading()
        if not (self.data or self.closed):
            self._news = self._loop.create_future()
            self._is_awaited = True
            await self._news
            self._is_awaited = False
            self.collect()  # the transport reads only a kilobyte at a time
        return bool(self.data)

    def collect(self) -> bool:
        if self.port and not self.closed:
            try:
                if data := self.port.read_all():
                    self._add(data)
            except PORT_ERRORS:  # the transport will find that it has gone
                pass
        return bool(self.data)

    async def send(self, data: bytes) -> None:
        if self.port:
            await asyncio.to_thread(self.port.write, data)
        else:
            self._transport.write(data)

    async def close(self, *, has_sent: bool) -> None:
        """`has_sent` says that the last command may still be on its way to a gateway."""
        if has_sent and not self.port:
            # Closing a socket while bytes still come resets the connection, which can discard the command.
            with suppress(OSError):
                self._transport.write_eof()
                await asyncio.wait_for(self._ended.wait(), HANG_UP_SECONDS)
        self.collect()
        if not self._transport.is_closing():
            with suppress(*PORT_ERRORS):
                self._transport.abort()
        await asyncio.sleep(0)  # in which the transport closes

    def _ring(self) -> None:
        if not self._news.done():
            self._news.set_result(None)

    def _wake_from_afar(self) -> None:
        if self._is_awaited:
            self._is_awaited = False  # once is enough
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._ring)

    def _add(self, data: bytes) -> None:
        port = self.port
        arrival, self.latest = (port.arrival, port.latest) if isinstance(port, Port) else (time.time(),) * 2
        if not self.data:
            self.arrival = arrival
        self.data += data

    def _tick(self) -> None:
        """One slow timer costs less than a timeout on each of hundreds of reads a second."""
        self._timer = self._loop.call_later(self._tick_seconds, self._tick)
        self._ring()
