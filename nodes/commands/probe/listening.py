"""Listens to a port at one baud rate after another."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import serial

from nodes.board.recognition import recognise
from nodes.board.recognition.finding import Evidence
from nodes.port import PORT_ERRORS, open_port
from nodes.serial import PARITIES, Serial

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
POLL_SECONDS = 0.002
CONVINCING = 0.9  # the quality that ends the search, where the evidence is strong
CLEARLY_BETTER = 0.02  # in quality

Pieces = list[tuple[float, bytes]]  # each with the time by which it had come


@contextmanager
def opened(source: Serial, baudrate: int | None) -> Iterator[serial.Serial]:
    port: serial.Serial
    try:
        if source.gateway:
            port = serial.serial_for_url(source.device, timeout=0)
        else:
            port = open_port(source.device, baudrate or SAFE_BAUDRATE, PARITIES[source.parity])
    except PORT_ERRORS as error:
        raise OSError(f"cannot open {source.device}: {source.explain(error)}") from None
    with port:
        yield port


def listen(port: serial.Serial, seconds: float, patience: float, enough: float = float("inf")) -> Pieces:
    """For `seconds` from the first byte, for which it waits `patience`."""
    pieces: Pieces = []
    size, deadline = 0, time.monotonic() + patience
    while time.monotonic() < deadline and size < enough:
        try:
            data = port.read(1 << 20)
        except PORT_ERRORS:
            raise OSError(f"{port.port} went away while it was being read") from None
        if data:
            pieces.append((time.monotonic(), data))
            size, deadline = size + len(data), pieces[0][0] + seconds
        time.sleep(POLL_SECONDS)
    return pieces


def tune(port: serial.Serial, baudrate: int) -> bool:
    """False if the adapter does not have that rate."""
    try:
        port.baudrate = baudrate
    except PORT_ERRORS:
        return False
    listen(port, SETTLE_SECONDS, SETTLE_SECONDS)
    return True


def best_baudrate(port: serial.Serial, baudrates: Sequence[int]) -> int | None:
    """The one at which the bytes make the most sense, or the first of equals. None if nothing comes."""
    best, best_score, booted = None, (-1, 0.0), time.monotonic() + BOOT_SECONDS
    for baudrate in baudrates:
        if not tune(port, baudrate):
            continue
        patience = BURST_SECONDS if best else max(TRIAL_SECONDS, booted - time.monotonic())
        pieces = listen(port, max(TRIAL_SECONDS, 10 * SLOW_TRIAL_BYTES / baudrate), patience, TRIAL_BYTES)
        if not pieces:
            continue
        finding = recognise(joined(pieces))
        if (finding.evidence, finding.quality - CLEARLY_BETTER) > best_score:
            best, best_score = baudrate, (finding.evidence, finding.quality)
        if finding.evidence >= Evidence.NUMBERS and finding.quality >= CONVINCING:
            break
    return best


def joined(pieces: Pieces) -> bytes:
    return b"".join(data for _, data in pieces)
