"""The `serial` source: bytes from a port or a gateway, through unplugging and return."""

import asyncio
import errno
import math
import os
import socket
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import serial
from pydantic import PositiveInt
from serial_asyncio import connection_for_serial

from stream import Bytes, Node, Source
from stream.chunk import Scalar

RETRY_SECONDS = 0.25
SILENT_SECONDS = 2.0
READ_BYTES = 1 << 16

_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


class _Inbox(asyncio.Protocol):
    """Takes bytes the moment that they arrive, whether or not anyone is asking."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.arrival = 0.0  # of the oldest byte
        self.closed = False
        self._news = asyncio.Event()
        self._tick()

    def data_received(self, data: bytes) -> None:
        if not self.data:
            self.arrival = time.time()
        self.data += data
        self._news.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed = True
        self._timer.cancel()
        self._news.set()

    async def wait(self) -> bool:
        """Whether there are bytes, after waiting a little for some."""
        if not (self.data or self.closed):
            self._news.clear()
            await self._news.wait()
        return bool(self.data)

    def _tick(self) -> None:
        """One slow timer costs less than a timeout on each of hundreds of reads a second."""
        self._timer = asyncio.get_running_loop().call_later(RETRY_SECONDS, self._tick)
        self._news.set()


class _Port(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial calls this on opening. What has arrived is the board's, so we keep it."""

    def read(self, size: int = 1) -> bytes:
        """The loop has just found the port readable, so pyserial need not ask again unless that fails."""
        try:
            return os.read(self.fileno(), size) or super().read(size)
        except OSError:
            return super().read(size)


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
            with closing(transport):
                while await self._more(inbox, transport.get_extra_info("serial")):
                    yield self._take(inbox)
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

    async def _more(self, inbox: _Inbox, port: serial.Serial | None) -> bool:
        """Waits for bytes. False once the port has gone."""
        warn_at = time.monotonic() + SILENT_SECONDS
        while not await inbox.wait():
            if inbox.closed or (port and _replaced(port)):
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
        port = await asyncio.to_thread(
            _Port, self.device, self.baudrate, parity=_PARITIES[self.parity], exclusive=True, timeout=0
        )
        self._shorten_latency_timer(port)
        transport, inbox = await connection_for_serial(asyncio.get_running_loop(), _Inbox, port)
        transport._max_read_size = READ_BYTES  # 1,024 bytes a turn of the loop is too few to catch up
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
