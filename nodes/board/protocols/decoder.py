"""What all protocols have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from nodes.board.adc import Counts
from nodes.board.protocols.timeline import Tally, Timeline

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Run:
    """Consecutive samples as the board sent them: integers are ADC codes, and floats are volts."""

    start: int
    values: NDArray[Any]
    counts: Counts | None = None


class Decoder(ABC):
    """Memory is bounded, and any split of the bytes gives the same samples."""

    def __init__(self, bytes_per_sample: float, counter_bits: int = 32) -> None:
        self.tally = Tally()
        self.timeline = Timeline(self.tally, counter_bits)
        self.bytes_per_sample = bytes_per_sample  # the fewest there can be, for all that is known so far
        self.pending = 0  # samples that have come whole, but wait for a verdict

    def note_silence(self) -> None:  # noqa: B027
        """No bytes came for a while, in which the board may have restarted."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Run]:
        """The samples that `data` completes, in as few runs as possible."""

    @abstractmethod
    def flush(self) -> list[Run]:
        """What is still held when the bytes end or break off. Feeding may go on afterwards."""


def consecutive(pieces: Iterable[tuple[int, int, T]]) -> Iterator[tuple[int, list[T]]]:
    """Groups (start, length, piece) into (start, pieces) wherever no sample is missing in between."""
    group: list[T] = []
    first = end = 0
    for start, length, piece in pieces:
        if group and start != end:
            yield first, group
            group = []
        if not group:
            first = start
        group.append(piece)
        end = start + length
    if group:
        yield first, group
