"""Turns a board's wrapping counter, or the lack of one, into a sample index that only ever rises."""

from nodes.board.protocols.decoder import Tally


class Timeline:
    def __init__(self, tally: Tally, counter_bits: int = 32) -> None:
        self._tally = tally
        self._modulus = 1 << counter_bits
        self._due: int | None = None  # the counter's next value, if nothing is lost
        self._end = 0
        self._broken = False

    def ticks_missed(self, counter: int) -> int | None:
        """How far `counter` is ahead of the value that is due. None if it is behind, or nothing is due."""
        if self._due is None:
            return None
        ahead = (counter - self._due) % self._modulus
        # From the upper half of its range, a wide counter's return to zero looks like a leap forward.
        restarted = counter < min(self._due, 1 << 20) and ahead > 1 << 26
        return None if restarted or ahead >= self._modulus // 2 else ahead

    def place(self, counter: int, length: int, tick: int = 1) -> int:
        """The index of `length` samples stamped with `counter`, which steps once every `tick` samples."""
        missed = self.ticks_missed(counter)
        if self._due is None:
            self._end = counter * tick
        elif missed:
            self.skip(missed * tick)
        self._broken = missed is None and self._due is not None
        self._due = (counter + length // tick) % self._modulus
        return self.append(length)

    def append(self, length: int) -> int:
        """The index of `length` samples that carry no counter."""
        if self._broken:
            self._broken = False
            self._tally.resets += 1
            self._end += length  # any gap will do: it tells those downstream to start afresh
        self._end += length
        return self._end - length

    def skip(self, length: int) -> None:
        """Leaves a gap for samples known to be lost."""
        self._tally.lost_samples += length
        self._end += length

    def break_off(self) -> None:
        """Leaves a gap of unknown length before the next samples, unless their counter tells better."""
        self._broken = self._end > 0
