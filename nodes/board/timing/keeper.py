"""What stands between a decoder and its node: bytes go in, and samples come out with an index and a time."""

import math
from typing import Any, NamedTuple

from nodes.board.protocols.decoder import Decoder, Run
from nodes.board.timing.clock import Clock

PIECE_BYTES = 1 << 16  # of a backlog at a time, so that a node that cannot keep up can drop a part of it
MOST_ERROR_SECONDS = 0.05  # a time that may be further out is NaN


class Placed(NamedTuple):
    run: Run
    time: float  # of its first sample, or NaN
    arrival: float  # as it was given with the bytes
    is_trusted: bool = True  # False if it may belong on the other side of a gap


class Keeper:
    """This one is for replayed bytes, which have no time: the decoder's own indices stand."""

    clock: Clock | None = None

    def __init__(self, decoder: Decoder[Any]) -> None:
        self.decoder = decoder
        self.decoded = 0  # samples so far
        self._arrival = 0.0

    @property
    def patience(self) -> float | None:
        """Seconds of silence after which to `release` what is held. None if nothing is."""
        return None

    @property
    def is_baffled(self) -> bool:
        """Whether samples keep being decoded, but cannot be given out."""
        return False

    def feed(self, data: bytes, came: float, arrival: float, waited: float = 0.0) -> list[Placed]:
        """The newest byte had come by `came`, which may be NaN, and the oldest up to `waited` before that."""
        self._arrival = arrival
        runs = []
        for at in range(0, len(data), PIECE_BYTES):
            runs += self.decoder.feed(data[at : at + PIECE_BYTES])
        for run in runs:
            self.decoded += len(run.values)
        return self._place(runs)

    def break_off(self) -> list[Placed]:
        """The next bytes, if any, do not follow on."""
        return self._place(self.decoder.flush())

    def release(self, now: float = math.nan) -> list[Placed]:
        """What is held, placed by the evidence so far."""
        return []

    def counts(self) -> dict[str, int]:
        """For the status."""
        return dict(vars(self.decoder.tally))

    def checkpoint(self) -> Any:
        """What another keeper needs to carry on with the same stream."""

    def _place(self, runs: list[Run]) -> list[Placed]:
        return [Placed(run, math.nan, self._arrival) for run in runs]
