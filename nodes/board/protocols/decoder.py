"""What all protocols have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from nodes.board.adc import Counts

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Run:
    """Consecutive samples as the board sent them: integers are ADC codes, and floats are volts."""

    start: int
    values: NDArray[Any]
    counts: Counts | None = None


@dataclass
class Tally:
    lost_samples: int = 0
    crc_errors: int = 0
    skipped_bytes: int = 0
    repeats: int = 0
    resets: int = 0  # breaks of unknown length: the board restarted, or a stream with no counter broke off


class Decoder(ABC):
    """Memory is bounded, and any split of the bytes gives the same samples."""

    def __init__(self, bytes_per_sample: float) -> None:
        self.tally = Tally()
        self.bytes_per_sample = bytes_per_sample  # the fewest there can be, for all that is known so far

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
