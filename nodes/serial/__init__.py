"""The `serial` source: bytes from a port or a gateway, through unplugging and return."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Annotated, Literal
from urllib.parse import urlsplit

import serial
from pydantic import BeforeValidator, PositiveFloat, PositiveInt

from nodes.serial.inbox import Inbox
from nodes.serial.latency import shorten_latency
from nodes.serial.line import Rts
from nodes.serial.port import PORT_ERRORS, Port, open_port, why_not_open
from nodes.settings import REPEAT_SECONDS, check_commands, command_bytes
from stream import Bytes, Node, Source
from stream.chunk import Scalar

RETRY_SECONDS = 0.25
SILENT_SECONDS = 2.0
BANNER_SECONDS, BANNER_BYTES = 5.0, 4096  # what a board prints as it boots comes within these
SILENCE_HINT = (
    "check that the board is sending, that this is its port, the wiring (RS-485 A and B) and the baud rate"
)

PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}


def _rts(given: object) -> object:
    """pydantic's own complaint spells the booleans as Python does, which a config cannot."""
    if isinstance(given, bool) or given == "send":
        return given
    raise ValueError('should be true, false or "send"')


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
    start_command: str = ""
    r"""Sent after every opening. It may have the escapes \r, \n, \t, \\ and \xHH. No newline is added."""
    stop_command: str = ""
    """Sent before the port is closed."""
    dtr: bool = True
    """Whether the DTR line is on."""
    rts: Annotated[Rts, BeforeValidator(_rts)] = True
    """Whether the RTS line is on, or "send" to have it on only while a command is sent."""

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
        if self.gateway and not (self.dtr is self.rts is True):
            raise ValueError('"dtr" and "rts" do not reach a gateway: remove them, and set its lines there')
        check_commands(start_command=self.start_command, stop_command=self.stop_command)

    def setup(self) -> None:
        self._inbox: Inbox | None = None
        self._bytes = self._disconnects = 0
        self._problem: str | None = None

    async def produce(self) -> AsyncIterator[Bytes]:
        while True:
            inbox, backlog = await self._wait_for_port()
            self._inbox, self._problem = inbox, self._problem and f"{self.device} is open, but silent"
            self.log.info("opened %s", self.device)
            opened, self._banner_ends = time.time(), time.monotonic() + BANNER_SECONDS
            self._bytes_after_banner = self._bytes + len(backlog) + BANNER_BYTES
            await self._send(inbox, self.start_command)
            if backlog:
                yield self._placed(backlog, opened, math.nan)
            while await self._more(inbox):
                yield self._take(inbox)
            await self._close(inbox)
            if inbox.data:
                yield self._take(inbox)
            self._disconnects += 1
            await asyncio.sleep(RETRY_SECONDS)

    def flush(self) -> Bytes | None:
        return self._take(self._inbox) if self._inbox and self._inbox.collect() else None

    async def teardown(self) -> None:
        """Closes the port. A stop cancels `produce`, which could cut the stop command short there."""
        if self._inbox:
            await self._close(self._inbox)

    def status(self) -> dict[str, Scalar]:
        connected = self._inbox is not None and not self._inbox.closed
        return {"connected": connected, "bytes": self._bytes, "disconnects": self._disconnects}

    def problems(self) -> list[str]:
        return [self._problem] if self._problem else []

    def _take(self, inbox: Inbox) -> Bytes:
        taken = self._placed(bytes(inbox.data), inbox.arrival, inbox.latest)
        inbox.data.clear()
        return taken

    def _placed(self, data: bytes, arrival: float, latest: float) -> Bytes:
        # Each reopening skips a position, so that the decoder does not join bytes across it.
        start = self._bytes + self._disconnects
        self._bytes += len(data)
        return Bytes(data, start, arrival, latest)

    async def _more(self, inbox: Inbox) -> bool:
        """Waits for bytes. False if the port has to be opened again."""
        began, has_warned, repeat_at = time.monotonic(), False, REPEAT_SECONDS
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
            # A board that was reset by the opening misses the command, and may print a banner all the same.
            if silence >= repeat_at and began < self._banner_ends and self._bytes <= self._bytes_after_banner:
                repeat_at = silence + REPEAT_SECONDS
                await self._send(inbox, self.start_command)
        self._problem = None
        return True

    async def _send(self, inbox: Inbox, command: str) -> None:
        if command and not inbox.closed:
            try:
                await inbox.send(command_bytes(command))
            except PORT_ERRORS as error:
                self.log.warning('cannot send "%s" to %s: %s', command, self.device, error)

    async def _close(self, inbox: Inbox) -> None:
        await self._send(inbox, self.stop_command)
        await inbox.close(has_sent=bool(self.stop_command))

    async def _wait_for_port(self) -> tuple[Inbox, bytes]:
        """Also returns the bytes that were waiting from before the opening."""
        while True:
            try:
                return await self._open()
            except PORT_ERRORS as error:
                if (problem := f"cannot open {self.device}: {self.explain(error)}") != self._problem:
                    self._problem = problem
                    self.log.warning(f"{problem}; retrying")
            await asyncio.sleep(RETRY_SECONDS)

    async def _open(self) -> tuple[Inbox, bytes]:
        if self.gateway:
            async with asyncio.timeout(SILENT_SECONDS):
                return await Inbox.of_gateway(*self.gateway, RETRY_SECONDS), b""
        settings = self.device, self.baudrate, PARITIES[self.parity]
        port = await asyncio.to_thread(open_port, *settings, dtr=self.dtr, rts=self.rts)
        try:
            if advice := shorten_latency(port):
                self.log.warning("%s", advice)
            backlog = port.read_backlog() if isinstance(port, Port) else b""  # Windows has discarded it
            return Inbox.of_port(port, RETRY_SECONDS), backlog
        except BaseException:
            port.close()  # or its lock would keep us out
            raise

    def explain(self, error: Exception) -> str:
        """Why the device could not be opened, and what to do."""
        if self.gateway:
            return f"{str(error) or 'no answer'}; check the gateway's address"
        return why_not_open(self.device, error)
