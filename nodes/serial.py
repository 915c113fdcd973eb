"""The `serial` source: bytes from a port or a gateway, through unplugging and return."""

import asyncio
import errno
import math
import os
import socket
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

import serial
from pydantic import PositiveInt
from serial_asyncio import connection_for_serial

from nodes.port import Port, open_port
from stream import Bytes, Node, Source
from stream.chunk import Scalar

RETRY_SECONDS = 0.25
SILENT_SECONDS = 2.0

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class _Inbox(asyncio.Protocol):
    """A port wakes the loop only while the node waits for it. Otherwise it is read when the node returns."""

    def __init__(self, port: serial.Serial | None = None) -> None:
        self.port, self.data, self.closed = port, bytearray(), False
        self.arrival = 0.0  # of the oldest byte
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
            with suppress(serial.SerialException):  # the transport will find that it has gone
                self._add(self.port.read_all() or b"")
        return bool(self.data)

    def _wake_from_afar(self) -> None:
        if self._is_awaited:
            self._is_awaited = False  # once is enough
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._news.set)

    def _add(self, data: bytes) -> None:
        if not self.data:
            self.arrival = getattr(self.port, "arrival", None) or time.time()
        self.data += data

    def _tick(self) -> None:
        """One slow timer costs less than a timeout on each of hundreds of reads a second."""
        self._timer = asyncio.get_running_loop().call_later(RETRY_SECONDS, self._tick)
        self._news.set()


class Serial(Source):
    """Reads a serial port. It waits for one that is missing, and reopens one that goes away."""

    quick = batches = True

    device: str
    """Such as "/dev/ttyUSB0", or "socket://HOST:PORT" for an RS-485 to Ethernet gateway."""
    baudrate: PositiveInt = 3_000_000
    parity: Literal["none", "even", "odd"] = "none"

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

    async def produce(self) -> AsyncIterator[Bytes]:
        while True:
            transport, inbox = await self._wait_for_port()
            self._inbox = inbox
            self.log.info("opened %s", self.device)
            try:
                while await self._more(inbox):
                    yield self._take(inbox)
            finally:
                inbox.collect()
                transport.close()
            self._disconnects += 1
            self.log.warning("lost %s; waiting for it to come back", self.device)
            await asyncio.sleep(RETRY_SECONDS)

    def flush(self) -> Bytes | None:
        return self._take(self._inbox) if self._inbox and self._inbox.data else None

    def status(self) -> dict[str, Scalar]:
        connected = self._inbox is not None and not self._inbox.closed
        return {"connected": connected, "bytes": self._bytes, "disconnects": self._disconnects}

    def _take(self, inbox: _Inbox) -> Bytes:
        # Each reopening skips a position, so that the decoder does not join bytes across it.
        taken = Bytes(bytes(inbox.data), self._bytes + self._disconnects, inbox.arrival)
        inbox.data.clear()
        self._bytes += len(taken)
        return taken

    async def _more(self, inbox: _Inbox) -> bool:
        """Waits for bytes. False once the port has gone."""
        warn_at = time.monotonic() + SILENT_SECONDS
        while not await inbox.wait():
            if inbox.closed or (inbox.port and _replaced(inbox.port)):
                return False
            if time.monotonic() >= warn_at:
                warn_at = math.inf
                self.log.warning(
                    "%s is silent: check that the board is sending, that this is its port, "
                    "the wiring (RS-485 A and B) and the baud rate",
                    self.device,
                )
        return True

    async def _wait_for_port(self) -> tuple[asyncio.BaseTransport, _Inbox]:
        reported = None
        while True:
            try:
                return await (self._connect(*self.gateway) if self.gateway else self._open())
            except (OSError, ValueError) as error:  # pyserial's ValueError: the driver refused the baud rate
                if (problem := self._explain(error)) != reported:
                    reported = problem
                    self.log.warning(f"cannot open {self.device}: {problem}; retrying")
            await asyncio.sleep(RETRY_SECONDS)

    async def _open(self) -> tuple[asyncio.BaseTransport, _Inbox]:
        port = await asyncio.to_thread(open_port, self.device, self.baudrate, _PARITIES[self.parity])
        self._shorten_latency_timer(port)
        transport, inbox = await connection_for_serial(asyncio.get_running_loop(), lambda: _Inbox(port), port)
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
        with suppress(AttributeError, NotImplementedError, ValueError):
            port.set_low_latency_mode(True)
        timer = Path("/sys/bus/usb-serial/devices", Path(self.device).resolve().name, "latency_timer")
        with suppress(OSError):
            if (milliseconds := int(timer.read_text())) > 2:
                self.log.warning(
                    "the adapter adds up to %d ms of latency: write 1 to %s", milliseconds, timer
                )

    def _explain(self, error: Exception) -> str:
        match getattr(error, "errno", None):
            case errno.ENOENT:
                return "no such device; plug the adapter in, or look for its name in /dev/serial/by-id"
            case errno.EACCES | errno.EPERM:
                group = "dialout"
                with suppress(OSError, KeyError, NotImplementedError):
                    group = Path(self.device).group()
                return f'permission denied; run "sudo usermod -aG {group} $USER" and log in again'
            case errno.EBUSY | errno.EAGAIN:
                return "another program is using it; close that one"
        hint = "the gateway's address" if self.gateway else "that it is a serial port with this baud rate"
        return f"{str(error) or 'no answer'}; check {hint}"


def _replaced(port: serial.Serial) -> bool:
    """True if the port's name, such as a link in /dev/serial/by-id, has come to mean another device."""
    with suppress(OSError):
        return Path(port.port or "").stat().st_rdev != os.fstat(port.fileno()).st_rdev
    return False
