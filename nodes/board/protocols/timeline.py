"""Turns a board's wrapping counter, or the lack of one, into a sample index that only ever rises."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

MOST_SEAMS = 256


@dataclass
class Tally:
    lost_samples: int = 0
    crc_errors: int = 0
    skipped_bytes: int = 0
    repeats: int = 0
    resets: int = 0  # the board restarted, or a stream with no counter broke off


class Seam(NamedTuple):
    """A place where the counter jumped or the bytes broke off. Only a clock can tell what happened there."""

    start: int  # of the first sample after it
    counted: int  # samples missing by the counter, taken as if it had only gone forward
    guessed: int  # samples of a stand-in gap, where the counter was no help; otherwise 0


class Timeline:
    """`turn` is the number of samples that could go missing without a trace: a whole turn of the counter."""

    def __init__(self, tally: Tally, counter_bits: int = 32) -> None:
        self.due: int | None = None  # the counter's next value, if nothing is lost
        self.end, self.turn = 0, 1
        self.seams: deque[Seam] = deque(maxlen=MOST_SEAMS)
        self._tally = tally
        self._modulus = 1 << counter_bits
        self._broken = False

    def ticks_missed(self, counter: int) -> int | None:
        """How far `counter` is ahead of the value that is due. None if it is behind, or nothing is due."""
        if self.due is None:
            return None
        ahead = (counter - self.due) % self._modulus
        # From the upper half of its range, a wide counter's return to zero looks like a leap forward.
        restarted = counter < min(self.due, 1 << 20) and ahead > 1 << 26
        return None if restarted or ahead >= self._modulus // 2 else ahead

    def place(self, counter: int, length: int, tick: int = 1) -> int:
        """The index of `length` samples stamped with `counter`, which steps once every `tick` samples."""
        if self.due is None:
            self.end = counter * tick
        elif counter != self.due or self._broken:
            counted = (counter - self.due) % self._modulus * tick
            if self.ticks_missed(counter) is None:
                self._reset(length, counted)
            else:
                self.skip(counted)
                self.seams.append(Seam(self.end, counted, guessed=0))
        self.due, self.turn = (counter + length // tick) % self._modulus, self._modulus * tick
        self._broken = False  # the counter has told what the break cost
        return self.append(length)

    def append(self, length: int) -> int:
        """The index of `length` samples that carry no counter."""
        if self._broken:
            self._reset(length, counted=0)
        self.end, self._broken = self.end + length, False
        return self.end - length

    def skip(self, length: int) -> None:
        """Leaves a gap for samples known to be lost."""
        self._tally.lost_samples += length
        self.end += length

    def break_off(self) -> None:
        """Leaves a gap of unknown length before the next samples, unless their counter tells better."""
        self._broken = self.end > 0

    def _reset(self, length: int, counted: int) -> None:
        self._tally.resets += 1
        self.end += length  # any gap will do: it tells those downstream to start afresh
        self.seams.append(Seam(self.end, counted, guessed=length))
