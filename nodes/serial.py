"""The `serial` source: bytes from a port or a gateway, through unplugging and return."""

import asyncio
import math
import socket
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

import serial
from pydantic import PositiveFloat, PositiveInt
from serial_asyncio import connection_for_serial

from nodes.port import PORT_ERRORS, Port, open_port, why_not_open
from stream import Bytes, Node, Source
from stream.chunk import Scalar

RETRY_SECONDS = 0.25
SILENT_SECONDS = 2.0
SILENCE_HINT = (
    "check that the board is sending, that this is its port, the wiring (RS-485 A and B) and the baud rate"
)

PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class _Inbox(asyncio.Protocol):
    """A port wakes the loop only while the node waits for it. Otherwise it is read when the node returns."""

    def __init__(self, port: serial.Serial | None = None) -> None:
        self.port, self.data, self.closed = port, bytearray(), False
        self.arrival = self.latest = 0.0  # of the oldest byte, and of the newest
        self._is_awaited = self._is_paused = False
        self._news = asyncio.Event()
        self._tick()

    def connection_made(self, transport: Any) -> None:
        self._transport, self._loop = transport, asyncio.get_running_loop()
        if isinstance(self.port, Port):
            self.port.on_bytes = self._wake_from_afar

    def data_received(self, data: bytes) -> None:
        self._add(data)
        self._news.set()
        if self.port and not self._is_awaited:
            self._is_paused = True
            self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._timer.cancel()
        self._news.set()

    async def wait(self) -> bool:
        """Whether there are bytes, after waiting a little for some."""
        if self._is_paused and not self.collect():
            self._is_paused = False
            self._transport.resume_reading()
        if not (self.data or self.closed):
            self._news.clear()
            self._is_awaited = True
            await self._news.wait()
            self._is_awaited = False
            self.collect()  # the transport reads only a kilobyte at a time
        return bool(self.data)

    def collect(self) -> bool:
        if self.port and not self.closed:
            with suppress(*PORT_ERRORS):  # the transport will find that it has gone
                self._add(self.port.read_all() or b"")
        return bool(self.data)

    def _wake_from_afar(self) -> None:
        if self._is_awaited:
            self._is_awaited = False  # once is enough
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._news.set)

    def _add(self, data: bytes) -> None:
        if not data:
            return
        port = self.port
        arrival, self.latest = (port.arrival, port.latest) if isinstance(port, Port) else (time.time(),) * 2
        if not self.data:
            self.arrival = arrival
        self.data += data

    def _tick(self) -> None:
        """One slow timer costs less than a timeout on each of hundreds of reads a second."""
        self._timer = asyncio.get_running_loop().call_later(RETRY_SECONDS, self._tick)
        self._news.set()


class Serial(Source):
    """Reads a serial port. It waits for one that is missing, and reopens one that goes away."""

    quick = batches = True
    status_counters = ("bytes", "disconnects")

    device: str
    """Such as "/dev/ttyUSB0", "COM3" or "/dev/cu.usbserial-A1", or "socket://HOST:PORT" for a gateway."""
    baudrate: PositiveInt = 3_000_000
    parity: Literal["none", "even", "odd"] = "none"
    reopen_after: PositiveFloat | None = None
    """Seconds of silence after which to close the port and open it again. That resets some boards."""

    @property
    def live(self) -> bool:
        return True

    @property
    def bits_per_byte(self) -> int:
        return 10 if self.parity == "none" else 11

    @property
    def gateway(self) -> tuple[str, int] | None:
        """The host and port, if `device` is a URL."""
        if self.device and "://" not in self.device:
            return None
        with suppress(ValueError):
            url = urlsplit(self.device)
            if url.scheme == "socket" and url.hostname and url.port:
                return url.hostname, url.port
        raise ValueError(f'cannot use the device "{self.device}": give a path, or "socket://HOST:PORT"')

    def why_too_slow(self, bytes_a_second: float) -> str | None:
        if self.gateway or (needed := bytes_a_second * self.bits_per_byte) <= self.baudrate:
            return None
        return (
            f"need a baud rate of at least {needed:,.0f}, but {self.device} is set to {self.baudrate:,}: "
            'raise "baudrate", here and on the board'
        )

    def check(self, upstream: Sequence[Node]) -> None:
        _ = self.gateway

    def setup(self) -> None:
        self._inbox: _Inbox | None = None
        self._bytes = self._disconnects = 0
        self._problem: str | None = None

    async def produce(self) -> AsyncIterator[Bytes]:
        while True:
            transport, inbox = await self._wait_for_port()
            self._inbox, self._problem = inbox, self._problem and f"{self.device} is open, but silent"
            self.log.info("opened %s", self.device)
            try:
                while await self._more(inbox):
                    yield self._take(inbox)
            finally:
                inbox.collect()
                with suppress(*PORT_ERRORS):
                    transport.close()
            if inbox.data:
                yield self._take(inbox)
            self._disconnects += 1
            await asyncio.sleep(RETRY_SECONDS)

    def flush(self) -> Bytes | None:
        return self._take(self._inbox) if self._inbox and self._inbox.data else None

    def status(self) -> dict[str, Scalar]:
        connected = self._inbox is not None and not self._inbox.closed
        return {"connected": connected, "bytes": self._bytes, "disconnects": self._disconnects}

    def problems(self) -> list[str]:
        return [self._problem] if self._problem else []

    def _take(self, inbox: _Inbox) -> Bytes:
        # Each reopening skips a position, so that the decoder does not join bytes across it.
        taken = Bytes(bytes(inbox.data), self._bytes + self._disconnects, inbox.arrival, inbox.latest)
        inbox.data.clear()
        self._bytes += len(taken)
        return taken

    async def _more(self, inbox: _Inbox) -> bool:
        """Waits for bytes. False if the port has to be opened again."""
        began, has_warned = time.monotonic(), False
        while not await inbox.wait():
            silence = time.monotonic() - began
            if inbox.closed or (isinstance(inbox.port, Port) and inbox.port.is_replaced()):
                self._problem = f"lost {self.device}; waiting for it to come back"
                self.log.warning("lost %s; waiting for it to come back", self.device)
                return False
            if silence >= (self.reopen_after or math.inf):
                self._problem = f"{self.device} has fallen silent, and is being reopened"
                self.log.warning(
                    "%s has been silent for %g s, so it is reopened", self.device, self.reopen_after
                )
                return False
            if silence >= SILENT_SECONDS and not has_warned:
                has_warned = True
                self.log.warning("%s is silent: %s", self.device, SILENCE_HINT)
        self._problem = None
        return True

    async def _wait_for_port(self) -> tuple[asyncio.BaseTransport, _Inbox]:
        while True:
            try:
                return await (self._connect(*self.gateway) if self.gateway else self._open())
            except PORT_ERRORS as error:
                if (problem := f"cannot open {self.device}: {self.explain(error)}") != self._problem:
                    self._problem = problem
                    self.log.warning(f"{problem}; retrying")
            await asyncio.sleep(RETRY_SECONDS)

    async def _open(self) -> tuple[asyncio.BaseTransport, _Inbox]:
        port = await asyncio.to_thread(open_port, self.device, self.baudrate, PARITIES[self.parity])
        try:
            self._shorten_latency_timer(port)
            transport, inbox = await connection_for_serial(
                asyncio.get_running_loop(), lambda: _Inbox(port), port
            )
        except BaseException:
            port.close()  # or its lock would keep us out
            raise
        return transport, inbox

    async def _connect(self, host: str, port: int) -> tuple[asyncio.BaseTransport, _Inbox]:
        """Not by pyserial, which blocks the loop to connect and to close, and discards the first bytes."""
        async with asyncio.timeout(SILENT_SECONDS):
            transport, inbox = await asyncio.get_running_loop().create_connection(_Inbox, host, port)
        # We never send, so only keepalive probes can find out that a gateway has lost power.
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL"):
            if hasattr(socket, option):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 1)
        return transport, inbox

    def _shorten_latency_timer(self, port: serial.Serial) -> None:
        """An FTDI adapter holds bytes back for up to 16 ms unless told otherwise."""
        if sys.platform == "linux":
            with suppress(ValueError):
                port.set_low_latency_mode(True)
        timer = Path("/sys/bus/usb-serial/devices", Path(self.device).resolve().name, "latency_timer")
        with suppress(OSError):
            if (milliseconds := int(timer.read_text())) > 2:
                self.log.warning(
                    "the adapter adds up to %d ms of latency: write 1 to %s", milliseconds, timer
                )

    def explain(self, error: Exception) -> str:
        """Why the device could not be opened, and what to do."""
        if self.gateway:
            return f"{str(error) or 'no answer'}; check the gateway's address"
        return why_not_open(self.device, error)
