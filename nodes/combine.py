"""The `combine` node."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from nodes.dsp import Combined, Reason
from nodes.dsp.combiner import Combiner
from nodes.formats.capture import reasons_for
from nodes.formats.thresholds import threshold_in, with_threshold
from nodes.settings import Threshold, built_in, channels_from
from stream import Chunk, Live, Node
from stream.chunk import Scalar, join

PROBLEM_SECONDS = 1.0  # of signal in which the channels mostly disagree
DISAGREE = f"{Reason.DISAGREEMENT.cause}, so the output is untrusted; {Reason.DISAGREEMENT.remedy}"


class Pairing:
    """A `Combiner` for chunks: each sample keeps its index, its time and any doubt that it came with."""

    def __init__(self, thresholds: Threshold) -> None:
        self.combiner = Combiner(np.atleast_1d(thresholds).tolist())
        self._waiting: deque[Chunk] = deque()  # the input that has not come out yet

    def push(self, chunk: Chunk) -> list[Chunk]:
        check_channels(math.prod(chunk.samples.shape[1:]))
        last = self._waiting[-1] if self._waiting else None
        is_gap = last and (last.run, last.rate, last.end) != (chunk.run, chunk.rate, chunk.start)
        rest = self.flush() if is_gap else []
        reasons = reasons_for(~chunk.trusted, chunk.tracks)
        reasons |= np.c_[chunk.tracks.get("clipped", False)].astype(bool) * np.uint8(Reason.OVER_RANGE)
        combined = self.combiner.push(chunk.samples, reasons[:, 0] | reasons[:, 1])
        self._waiting.append(chunk)
        return rest + self._chunks(combined)

    def flush(self) -> list[Chunk]:
        return self._chunks(self.combiner.push(np.empty((0, 2)), final=True))

    def _chunks(self, combined: Combined) -> list[Chunk]:
        """The channels' own tracks, such as their counts, do not describe the result."""
        pieces, first = [], 0
        while first < len(combined):
            oldest = self._waiting.popleft()
            rows = slice(first, min(first + len(oldest), len(combined)))
            if rest := oldest[rows.stop - first :]:
                self._waiting.appendleft(rest)
            piece = oldest.replace(
                samples=combined.samples[rows],
                trusted=combined.trusted[rows],
                tracks={"reasons": combined.reasons[rows]},
                meta=with_threshold(oldest.meta, combined.threshold),
            )
            pieces.append(piece)
            first = rows.stop
        return join(pieces, timed=True)  # type: ignore[return-value]


class Combine(Node):
    """Joins two channels that fold one signal at different thresholds into one with a larger threshold."""

    quick = batches = True
    status_counters = ("untrusted",)

    threshold: Live[Threshold | None] = None
    """Volts: a list with one for each of the two channels. By default, those that come with the stream."""

    def channel_count(self) -> int:
        return 1

    def check(self, upstream: Sequence[Node]) -> None:
        if count := channels_from(upstream):
            check_channels(count)
        nearest = next(built_in(upstream), None)
        if thresholds := self.threshold or getattr(nearest, "threshold", None):
            Pairing(thresholds)

    def setup(self) -> None:
        self._pairing: Pairing | None = None
        self._thresholds: Threshold | None = None
        self._untrusted = 0
        self._disagreed_for = 0.0  # seconds of signal

    def process(self, chunk: Chunk) -> list[Chunk]:
        if not len(chunk):
            return []
        if "method" in chunk.meta:
            raise ValueError("its input is unfolded already: put it before the node that unfolds")
        if not (thresholds := self.threshold or threshold_in(chunk.meta)):
            raise ValueError('its input carries no thresholds: set "threshold" to a list of two, in volts')
        rest = []
        if not self._pairing or thresholds != self._thresholds:
            pairing = Pairing(thresholds)
            rest, self._pairing, self._thresholds = self.flush(), pairing, thresholds
        return rest + self._watched(self._pairing.push(chunk))

    def flush(self) -> list[Chunk]:
        return self._watched(self._pairing.flush()) if self._pairing else []

    def status(self) -> dict[str, Scalar]:
        status: dict[str, Scalar] = {"untrusted": self._untrusted}
        return status | ({"threshold": self._pairing.combiner.threshold} if self._pairing else {})

    def problems(self) -> list[str]:
        if self._pairing and (fault := self._pairing.combiner.fault):
            return [fault]
        return [DISAGREE] * (self._disagreed_for >= PROBLEM_SECONDS)

    def _watched(self, chunks: list[Chunk]) -> list[Chunk]:
        for chunk in chunks:
            self._untrusted += len(chunk) - int(np.count_nonzero(chunk.trusted))
            disagrees = 2 * np.count_nonzero(chunk.tracks["reasons"] & int(Reason.DISAGREEMENT)) > len(chunk)
            self._disagreed_for = self._disagreed_for + len(chunk) / chunk.rate if disagrees else 0.0
        for problem in self.problems() if chunks else ():
            self.log.warning("%s", problem)
        return chunks


def check_channels(count: int) -> None:
    if count != 2:
        raise ValueError(
            f"combining needs two channels, but the input has {count}"
            + (": choose two with --column, or a select node" if count > 2 else ": give it both")
        )
