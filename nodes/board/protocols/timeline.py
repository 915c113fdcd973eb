"""Turns a board's wrapping counter, or the lack of one, into a sample index that only ever rises."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

MOST_OVERTAKEN = 64  # packets by which one may arrive out of turn


@dataclass
class Tally:
    lost_samples: int = 0
    crc_errors: int = 0
    skipped_bytes: int = 0
    repeats: int = 0
    reordered: int = 0
    resets: int = 0  # the board restarted, or a stream with no counter broke off


class Seam(NamedTuple):
    """A place where samples do not simply follow on. Only a clock can tell all that happened there.

    counted: the fewest samples that can be missing, if the board kept going.
    is_reset: the counter went back, or there is none and the bytes broke off. The gap is a stand-in.
    is_start: what follows looks as it would after a reset: the counter is at its beginning, or absent.
    """

    counted: int
    is_reset: bool = False
    is_start: bool = False


class Timeline:
    """`turn` is the number of samples that could go missing without a trace: a whole turn of the counter.

    `length` is that of the latest packet, and `seams` are by the index of the first sample after each.
    """

    def __init__(self, tally: Tally, counter_bits: int = 32) -> None:
        self.due: int | None = None  # the counter's next value, if nothing is lost
        self.end, self.turn, self.length = 0, 1, 1
        self.seams: dict[int, Seam] = {}
        self._tally = tally
        self._modulus = 1 << counter_bits
        self._holes: deque[range] = deque(maxlen=MOST_OVERTAKEN)  # of the indices that the counter skipped
        self._skipped, self._is_broken = 0, False

    def ticks_missed(self, counter: int) -> int | None:
        """How far `counter` is ahead of the value that is due. None if it is behind, or nothing is due."""
        if self.due is None:
            return None
        ahead = (counter - self.due) % self._modulus
        # From the upper half of its range, a wide counter's return to zero looks like a leap forward.
        restarted = counter < min(self.due, 1 << 20) and ahead > 1 << 26
        return None if restarted or ahead >= self._modulus // 2 else ahead

    def was_overtaken(self, counter: int, tick: int) -> bool:
        """Whether this packet is one of those lately taken for lost."""
        behind = ((self.due or 0) - counter) % self._modulus * tick
        return behind <= MOST_OVERTAKEN * self.length and any(
            self.end - behind in hole for hole in self._holes
        )

    def place(self, counter: int, length: int, tick: int = 1) -> int:
        """The index of `length` samples stamped with `counter`, which steps once every `tick` samples."""
        if self.due is None:
            self.end = counter * tick
        elif counter != self.due:
            counted, is_start = (counter - self.due) % self._modulus * tick, counter * tick <= length
            if is_reset := self.ticks_missed(counter) is None:
                self._reset(length)
            else:
                self._holes.append(range(self.end, self.end + counted))
                self._tally.lost_samples += counted
                self.end += counted
            self.seams[self.end] = Seam(counted, is_reset, is_start)
        elif self._is_broken:
            self.seams[self.end] = Seam(0)
        self.due, self.turn = (counter + length // tick) % self._modulus, self._modulus * tick
        self.end, self.length, self._is_broken = self.end + length, length, False
        return self.end - length

    def append(self, length: int) -> int:
        """The index of `length` samples that carry no counter."""
        if self._is_broken:
            self._reset(length)
        if self._is_broken or self._skipped:
            self.seams[self.end] = Seam(self._skipped, self._is_broken, self._is_broken)
        self.end, self.length, self._skipped, self._is_broken = self.end + length, length, 0, False
        return self.end - length

    def skip(self, length: int) -> None:
        """Leaves a gap for samples that carry no counter, and are known to be lost."""
        self._tally.lost_samples += length
        self._skipped += length
        self.end += length

    def break_off(self) -> None:
        """Leaves a gap of unknown length before the next samples, unless their counter tells better."""
        self._is_broken = self.end > 0

    def _reset(self, length: int) -> None:
        self._tally.resets += 1
        self._holes.clear()
        self.end += length  # any gap will do: it tells those downstream to start afresh
