"""Listens to a port, at one baud rate after another."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import serial

from nodes.board.recognition import recognise
from nodes.board.recognition.reading import Evidence
from nodes.serial import PARITIES, SILENCE_HINT, Serial
from nodes.serial.port import PORT_ERRORS, Port, open_port
from nodes.settings import REPEAT_SECONDS, command_bytes
from nodes.udp import Udp, datagrams

# The likeliest first. Not 1,200, which puts some Arduinos into their boot loader.
BAUDRATES = (
    3_000_000, 2_000_000, 115_200, 921_600, 1_000_000, 1_500_000, 460_800, 500_000, 230_400, 250_000,
    57_600, 38_400, 19_200, 9_600, 4_000_000, 4_500_000,
)  # fmt: skip
SAFE_BAUDRATE = 115_200  # to open with, since every adapter has it
BOOT_SECONDS = 3.0  # opening its port resets an Arduino
BURST_SECONDS = 1.4  # a board may send only once a second
SETTLE_SECONDS = 0.03  # for the bytes that an adapter took at the last baud rate
TRIAL_SECONDS, TRIAL_BYTES = 0.4, 1 << 15
SLOW_TRIAL_BYTES = 1_200  # two of our frames, for which a slow line gets the time
POLL_SECONDS = 0.001
CONVINCING = 0.9  # the quality that ends the search, where the evidence is strong
CLEARLY_BETTER = 0.02  # in quality

Pieces = list[tuple[float, bytes]]  # each with the time by which it had come


class Link(Protocol):
    baudrate: int

    def read(self, size: int) -> bytes: ...

    def write(self, data: bytes, /) -> int | None: ...


class _UdpLink:
    """Each read is one datagram."""

    baudrate = 0

    def __init__(self, source: Udp, socket: Any) -> None:
        self._board, self._socket = source.board and source.board_address(socket), socket

    def read(self, size: int) -> bytes:
        with suppress(BlockingIOError, ConnectionResetError):
            return datagrams.receive(self._socket).data
        return b""

    def write(self, data: bytes, /) -> int:
        return int(self._socket.sendto(data, self._board))


def hear(source: Serial | Udp, baudrate: int | None, seconds: float) -> tuple[int | None, Pieces]:
    """With the baud rate, which is searched for unless it is given. None where there is no such thing."""
    command, is_serial = source.start_command, isinstance(source, Serial) and not source.gateway
    with opened(source, baudrate) as link:
        if is_serial and not baudrate and (baudrate := best_baudrate(link, BAUDRATES, command)):
            tune(link, baudrate)
        if (baudrate or not is_serial) and (pieces := started(link, seconds, command)):
            return baudrate if is_serial else None, pieces
    waiting = "" if command else ". If it waits for a command, give --send"
    if isinstance(source, Udp):
        raise OSError(f"nothing came to UDP port {source.port}: check where the board sends{waiting}")
    raise OSError(f"{source.device} is silent: {SILENCE_HINT}{waiting}")


@contextmanager
def opened(source: Serial | Udp, baudrate: int | None) -> Iterator[Link]:
    if isinstance(source, Udp):
        with datagrams.listen(source.host, source.port) as socket:
            yield _UdpLink(source, socket)
        return
    port: serial.Serial
    try:
        if source.gateway:
            port = serial.serial_for_url(source.device, timeout=0)
        else:
            settings = source.device, baudrate or SAFE_BAUDRATE, PARITIES[source.parity]
            port = open_port(*settings, dtr=source.dtr, rts=source.rts)
    except PORT_ERRORS as error:
        raise OSError(f"cannot open {source.device}: {source.explain(error)}") from None
    with port:
        if isinstance(port, Port):
            port.read_backlog()  # which would spoil the rate
        yield port


def listen(
    link: Link, seconds: float, patience: float, command: str = "", enough: float = math.inf
) -> Pieces:
    """For `seconds` from the first byte, for which it waits `patience`, and repeats the `command`."""
    pieces: Pieces = []
    size, deadline, send_at = 0, time.monotonic() + patience, 0.0
    while (now := time.monotonic()) < deadline and size < enough:
        try:
            if command and not pieces and now >= send_at:
                link.write(command_bytes(command))
                send_at = now + REPEAT_SECONDS
            data = link.read(1 << 20)
        except PORT_ERRORS:
            raise OSError("the port went away while it was being read") from None
        if data:
            pieces.append((time.monotonic(), data))
            size, deadline = size + len(data), pieces[0][0] + seconds
        if not (data and isinstance(link, _UdpLink)):  # more datagrams may be waiting
            time.sleep(POLL_SECONDS)
    return pieces


def started(link: Link, seconds: float, command: str) -> Pieces:
    """A board that is still booting misses the command, and may print a banner and fall silent again."""
    pieces = listen(link, seconds, BOOT_SECONDS + REPEAT_SECONDS * bool(command), command)
    if command and pieces and time.monotonic() - pieces[-1][0] > seconds / 2:
        return listen(link, seconds, BOOT_SECONDS, command) or pieces
    return pieces


def tune(link: Link, baudrate: int) -> bool:
    """False if the adapter does not have that rate."""
    try:
        link.baudrate = baudrate
    except PORT_ERRORS:
        return False
    listen(link, SETTLE_SECONDS, SETTLE_SECONDS)
    return True


def best_baudrate(link: Link, baudrates: Sequence[int], command: str = "") -> int | None:
    """The one at which the bytes make the most sense, or the first of equals. None if nothing comes."""
    best, best_score = None, (-1, 0.0)
    if command:
        listen(link, BOOT_SECONDS, BOOT_SECONDS, enough=TRIAL_BYTES)  # a booting board would miss it
    booted = time.monotonic() + BOOT_SECONDS * (not command)
    for baudrate in baudrates:
        if not tune(link, baudrate):
            continue
        patience = BURST_SECONDS if best else max(TRIAL_SECONDS, booted - time.monotonic())
        seconds = max(TRIAL_SECONDS, 10 * SLOW_TRIAL_BYTES / baudrate)
        if not (pieces := listen(link, seconds, patience, command, TRIAL_BYTES)):
            continue
        found = recognise(joined(pieces))
        if (found.evidence, found.quality - CLEARLY_BETTER) > best_score:
            best, best_score = baudrate, (found.evidence, found.quality)
        if found.evidence >= Evidence.NUMBERS and found.quality >= CONVINCING:
            break
    return best


def joined(pieces: Pieces) -> bytes:
    return b"".join(data for _, data in pieces)
