"""Weighs a counter against the clock, to say how long a gap was and what caused it."""

from typing import NamedTuple

from nodes.board.protocols.timeline import Seam
from nodes.board.timing.clock import RATE_TOLERANCE

AGREE_SECONDS = 0.1  # a counter that has jumped, and is this near to the clock, is right


class Gap(NamedTuple):
    """`length` and `lost` are in samples."""

    length: int
    lost: int
    resets: int = 0
    pauses: int = 0


def counted_gap(seam: Seam, length: int) -> Gap:
    """With no help from a clock. `length` is the one that the decoder gave it."""
    return Gap(length, lost=0, resets=1) if seam.is_reset else Gap(length, lost=length)


def measured_gap(seam: Seam | None, by_clock: int, turn: int, period: float, tolerance: float) -> Gap:
    """`turn` is the number of samples after which the counter is where it was."""
    counted, length = seam.counted if seam else 0, max(by_clock, 1)
    by_counter = counted + max(round((by_clock - counted) / turn), 0) * turn
    discord = (abs(by_counter - by_clock) - RATE_TOLERANCE * abs(by_clock)) * period
    agrees = discord <= (AGREE_SECONDS if seam else tolerance) and bool(seam or by_counter)
    if seam and seam.is_start and not (agrees and by_clock * period <= tolerance):
        # A short counter often agrees by chance. A loss that ends just at its beginning is far rarer.
        return Gap(by_counter if discord <= tolerance else length, lost=0, resets=1)
    if agrees:
        return Gap(by_counter, lost=by_counter)
    if seam and (seam.is_reset or by_clock < counted):
        return Gap(length, lost=0, resets=1)
    return Gap(length, lost=counted, pauses=1)


def uncounted_gap(seam: Seam | None, by_clock: int, packet: int) -> Gap:
    """With no counter, a pause cannot be told from a loss, unless it is too short to be a packet."""
    is_reset, lost = bool(seam and seam.is_reset), max(round(by_clock / packet), bool(seam)) * packet
    return Gap(lost, lost, resets=is_reset) if lost else Gap(max(by_clock, 1), lost=0, pauses=1)
