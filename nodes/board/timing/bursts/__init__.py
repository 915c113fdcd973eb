"""For a board that takes a burst of samples, and then stops sampling to send them.

Nothing of a burst is given out until all of it has come and its beginning is known. Either the stream marks
that (`cutter.py`) or the silences on the line do (`silences.py`). The first way to find a burst is kept.
"""

import math
from collections.abc import Callable
from typing import Any

from nodes.board.protocols.decoder import Decoder, Run
from nodes.board.protocols.framed import FramedDecoder
from nodes.board.timing.bursts.cutter import Cutter, first_index, whole_bursts
from nodes.board.timing.bursts.silences import Read, Silences
from nodes.board.timing.keeper import MOST_ERROR_SECONDS, Keeper, Placed

BAFFLING_BURSTS = 4  # worth of bytes that form none


class Bursts(Keeper):
    """A replay, which `is_live` is not, has no silences. It is taken to begin where a burst does."""

    def __init__(
        self,
        make_decoder: Callable[[], Decoder[Any]],
        rate: float,
        burst: int,
        is_live: bool = True,
        checkpoint: list[Any] | None = None,
    ) -> None:
        self._make_decoder, self._rate, self._burst, self._is_live = make_decoder, rate, burst, is_live
        super().__init__(make_decoder().keeping_repeats())
        self._cutter, self._line = Cutter(burst), Silences(shortest=burst / rate / 2)
        self._uses_marks, self._uses_silences = True, is_live
        self._given = self._lost = 0
        self._given_up_to = 0.0  # in bytes
        self._end: int = checkpoint[0] if checkpoint else 0
        self._zero_time: float | None = checkpoint[1] if checkpoint else None  # of index 0

    @property
    def patience(self) -> float | None:
        return self._line.patience(self._burst_bytes) if self._uses_silences else None

    @property
    def is_baffled(self) -> bool:
        return bool(self.decoded) and self._line.end - self._given_up_to > BAFFLING_BURSTS * self._burst_bytes

    def feed(self, data: bytes, came: float, arrival: float, waited: float = 0.0) -> list[Placed]:
        placed = self._end_at(self._line.silence_until(came))
        self._line.add(data, came, arrival, waited, BAFFLING_BURSTS * self._burst_bytes)
        return placed + super().feed(data, came, arrival)

    def break_off(self) -> list[Placed]:
        placed = self._end_at(math.inf) + super().break_off()
        placed += self._give(self._cutter.close() if self._uses_marks else [], self._line.end)
        self._cutter.phase = None
        self._line.break_off()
        return placed

    def release(self, now: float = math.nan) -> list[Placed]:
        return self._end_at(self.patience or 0)

    def counts(self) -> dict[str, int]:
        return super().counts() | {"lost_samples": self._lost, "resets": 0, "bursts": self._given}

    def checkpoint(self) -> list[Any]:
        return [self._end, self._zero_time]

    @property
    def _burst_bytes(self) -> float:
        decoder, decoded = self.decoder, self.decoded + self.decoder.pending
        if isinstance(decoder, FramedDecoder) or not self.decoded:
            return self._burst * decoder.bytes_per_sample
        return self._burst * (self._line.end - decoder.tally.skipped_bytes) / decoded

    def _place(self, runs: list[Run]) -> list[Placed]:
        if not (self._uses_marks and runs):
            return []
        is_packet = isinstance(self.decoder, FramedDecoder) and self.decoder.timeline.length == self._burst
        if is_packet or (self._cutter.phase is None and not self._is_live):
            self._cutter.phase, self._cutter.is_marked = first_index(runs[0]), is_packet or None
        bursts = self._cutter.add(runs)
        self._uses_silences &= not bursts
        beyond = self._cutter.held * self._burst_bytes / self._burst + self.decoder.unfinished_bytes
        return self._give(bursts, self._line.end - beyond)

    def _end_at(self, silence: float) -> list[Placed]:
        """Tries the bytes since each earlier silence that could have begun a burst."""
        spans = self._line.spans(silence, self._burst_bytes) if self._uses_silences else ()
        found = [(self._bursts_in(reads), reads) for reads in spans]
        bursts, reads = max(found, key=lambda each: len(each[0]), default=([], []))
        placed = self._give(bursts, self._line.end)
        if bursts:
            self._uses_marks = False
            self._line.accept(reads)
        return placed

    def _bursts_in(self, reads: list[Read]) -> list[Run]:
        decoder = self._make_decoder().keeping_repeats()
        if reads[0].silence < math.inf:
            decoder.note_boundary()
        runs = decoder.feed(b"".join(read.data for read in reads)) + decoder.flush()
        return whole_bursts(runs, self._burst)

    def _give(self, bursts: list[Run], up_to: float) -> list[Placed]:
        """They end at this byte. What lies between them and the last ones is lost."""
        if not bursts:
            return []
        size, placed = self._burst_bytes, []
        if self._given:
            self._lost += max(round((up_to - self._given_up_to) / size) - len(bursts), 0) * self._burst
        for number, burst in enumerate(bursts, -len(bursts)):
            read = self._line.opening(up_to + number * size, size)
            start, time = self._end + bool(self._end), self._time_of(read)
            if not math.isnan(time):
                self._zero_time = time - start / self._rate if self._zero_time is None else self._zero_time
                if (by_clock := round((time - self._zero_time) * self._rate)) < start:
                    time = math.nan  # it came too soon after the last one, so that was late
                start = max(start, by_clock)
            placed.append(Placed(Run(start, burst.values, burst.counts), time, read.arrival))
            self._end = start + self._burst
        self._given, self._given_up_to = self._given + len(bursts), up_to
        return placed

    def _time_of(self, opening: Read) -> float:
        """A burst was taken just before its first byte came. In a backlog, nothing tells when that was."""
        is_prompt = opening.waited <= MOST_ERROR_SECONDS and len(opening.data) < 1.5 * self._burst_bytes
        return opening.came - self._burst / self._rate if self._is_live and is_prompt else math.nan
