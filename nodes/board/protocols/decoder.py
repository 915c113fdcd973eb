"""What all protocols have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Generic, NamedTuple, Self, TypeVar

from numpy.typing import NDArray

from nodes.board.adc import Counts
from nodes.board.protocols.timeline import Seam, Tally, Timeline

Piece = TypeVar("Piece")  # a frame, a line or a block of words
Unpacked = tuple[NDArray[Any], Counts | None]


class Run(NamedTuple):
    """Consecutive samples as the board sent them: integers are ADC codes, and floats are volts."""

    start: int
    values: NDArray[Any]
    counts: Counts | None = None
    seam: Seam | None = None  # before it

    @property
    def end(self) -> int:
        return self.start + len(self.values)

    def part(self, first: int, last: int | None = None) -> "Run":
        counts = None if self.counts is None else self.counts[first:last]
        return Run(self.start + first, self.values[first:last], counts)


class Decoder(ABC, Generic[Piece]):
    """Memory is bounded, and any split of the bytes gives the same samples."""

    def __init__(self, bytes_per_sample: float, counter_bits: int = 32) -> None:
        self.tally = Tally()
        self.timeline = Timeline(self.tally, counter_bits)
        self.bytes_per_sample = bytes_per_sample  # the fewest there can be, for all that is known so far
        self.pending = 0  # samples that have come whole, but wait for a verdict
        self.passed_over = 0  # bytes that are sound, but not meant for this decoder
        self._drops_repeats = True

    @property
    def unfinished_bytes(self) -> int:
        """Of a packet that has begun to come."""
        return 0

    def keeping_repeats(self) -> Self:
        """For bursts, where a counter may begin again with each."""
        self._drops_repeats = False
        return self

    def feed(self, data: bytes) -> list[Run]:
        """The samples that `data` completes, in as few runs as possible."""
        return self._runs(self._scan(data))

    def flush(self) -> list[Run]:
        """What is still held when the bytes end or break off. Feeding may go on afterwards."""
        runs = self._runs(self._scan_rest())
        self.timeline.break_off()
        self.note_silence()
        return runs

    def note_silence(self) -> None:
        """No bytes came for a while, in which the board may have restarted."""

    def note_boundary(self) -> None:
        """The next byte is known to begin a line or a packet, so that one need not be dropped."""

    @abstractmethod
    def _scan(self, data: bytes) -> Iterable[tuple[int, int, Piece]]:
        """The pieces that `data` completes, each after its index and its length in samples."""

    @abstractmethod
    def _scan_rest(self) -> Iterable[tuple[int, int, Piece]]: ...

    @abstractmethod
    def _unpack(self, pieces: list[Piece]) -> Unpacked: ...

    def _runs(self, pieces: Iterable[tuple[int, int, Piece]]) -> list[Run]:
        groups: dict[int, list[Piece]] = {}
        end = None
        for start, length, piece in pieces:
            if start != end:
                group = groups[start] = []
            group.append(piece)
            end = start + length
        seams = self.timeline.seams
        return [Run(start, *self._unpack(group), seams.pop(start, None)) for start, group in groups.items()]
