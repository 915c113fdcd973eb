"""The `filter` node."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import PositiveInt

from nodes.dsp import Reason
from nodes.dsp.analysis import fir
from nodes.formats.capture import reasons_for
from nodes.formats.thresholds import threshold_in, with_threshold
from nodes.settings import Bandwidth, built_in
from stream import Chunk, Live, Node
from stream.chunk import continues, join

LEAST_STEP = 0.5  # of the filter's reach: a shorter step would spend its time on the overlap


class Filter(Node):
    """Keeps a band, and may lower the rate. The phase is linear, and no sample's time changes."""

    batches = True

    bandwidth: Live[Bandwidth | None] = None
    """Hertz: the highest frequency to keep, or a band as [low, high]. By default, as much as the output's
    rate allows."""
    decimate: Live[PositiveInt] = 1
    """Keep one sample in this many."""

    def check(self, upstream: Sequence[Node]) -> None:
        if not self.bandwidth and self.decimate == 1:
            raise ValueError('it has nothing to do: set "bandwidth", "decimate" or both')
        if rate := _rate_from(upstream):
            self._design(rate)

    def setup(self) -> None:
        self._held: list[Chunk] = []  # the input that is still within the taps' reach
        self._rate: float | None = None
        self._next = 0  # the input's index of the next sample to give
        self._owes_break = False

    def process(self, chunk: Chunk) -> list[Chunk]:
        if not len(chunk):
            return []
        chunk = self._without_folds(chunk)
        ended = self.flush() if self._held and not continues(self._held[-1], chunk) else []
        if chunk.rate != self._rate:
            self._use(self._design(chunk.rate), chunk.rate)
        if not self._held:
            self._next = self._output_index(chunk.start) * self._step
        self._held.append(chunk)
        settled = chunk.end - self._reach
        return ended + (self._give(settled) if settled - self._next > LEAST_STEP * self._reach else [])

    def on_change(self, names: Collection[str]) -> list[Chunk]:
        """The old filter ends as at a gap, and the new one begins."""
        if not self._rate:
            return []
        taps, rest = self._design(self._rate), self.flush()
        self._use(taps, self._rate)
        return rest

    def flush(self) -> list[Chunk]:
        if not self._held:
            return []
        rest = self._give(self._held[-1].end)
        self._held, self._owes_break = [], True  # a gap shorter than `decimate` leaves no jump in `start`
        return rest

    def _design(self, rate: float) -> fir.Array:
        band = self.bandwidth or fir.widest_band(rate, self.decimate)
        low, high = band if isinstance(band, tuple) else (0, band)
        return fir.design(rate, low, high, self.decimate)

    def _use(self, taps: fir.Array, rate: float) -> None:
        self._taps, self._rate, self._reach, self._step = taps, rate, len(taps) // 2, self.decimate

    def _without_folds(self, chunk: Chunk) -> Chunk:
        """Flags and reasons still mean something after a filter. Counts and folds do not."""
        flags, meta = {name: t for name, t in chunk.tracks.items() if t.dtype == bool}, chunk.meta
        if "reasons" in chunk.tracks:
            flags["reasons"] = reasons_for(_is_flagged(chunk.trusted, flags), chunk.tracks)
        if "method" not in meta and threshold_in(meta):
            self.log.warning("its input is still folded: put the filter after the node that unfolds")
            meta = with_threshold(meta, None)
        return chunk.replace(tracks=flags, meta=meta)

    def _output_index(self, index: int) -> int:
        """Of the first sample that is kept, from this index of the input on."""
        return -(-index // self._step)

    def _give(self, until: int) -> list[Chunk]:
        if until <= self._next:
            return []
        held: Any = join(self._held)[0]
        whole, pieces = self._filtered(held, np.arange(self._next, until, self._step) - held.start), []
        for part in self._held:  # each has its own time, which follows the board's clock
            first, end = (max(self._output_index(at) - whole.start, 0) for at in (part.start, part.end))
            if len(piece := whole[first:end]):
                taken = part.time + (piece.start * self._step - part.start) / part.rate
                pieces.append(piece.replace(time=taken, arrival=part.arrival))
        self._next = whole.end * self._step
        oldest = self._next - self._reach
        self._held = [part[max(oldest - part.start, 0) :] for part in self._held if part.end > oldest]
        return join(pieces, timed=True)  # type: ignore[return-value]

    def _filtered(self, held: Chunk, rows: fir.Array) -> Chunk:
        shape, reach = held.samples.shape, self._reach
        columns = held.samples.reshape(len(held), -1)
        breaks = np.broadcast_to(np.c_[held.tracks.get("breaks", False)], columns.shape)
        channels = [fir.apply(self._taps, *channel) for channel in zip(columns.T, breaks.T, strict=True)]
        samples, is_whole = (np.transpose(each).reshape(shape)[rows] for each in zip(*channels, strict=True))

        spans = {"anchored": (0, 0), "breaks": (self._step - 1, 0)}  # any other flag spreads as doubt does
        tracks = {
            name: fir.spread(flags, rows, *spans.get(name, (reach, reach)))
            for name, flags in held.tracks.items()
            if name != "reasons"
        }
        if self._owes_break and "breaks" in tracks:
            tracks["breaks"][0], self._owes_break = True, False
        trusted = is_whole & ~fir.spread(~held.trusted, rows, reach, reach)
        if "reasons" in held.tracks:
            near = _spread_reasons(held.tracks["reasons"], rows, reach)
            tracks["reasons"] = reasons_for(_is_flagged(trusted, tracks), {"reasons": near})
        return Chunk(
            samples,
            self._next // self._step,
            held.rate / self._step,
            trusted=trusted,
            tracks=tracks,
            meta=held.meta,
        )


def _is_flagged(trusted: fir.Array, tracks: Mapping[str, fir.Array]) -> fir.Array:
    """Where a sample needs a reason."""
    breaks = np.c_[tracks.get("breaks", False)]
    return np.asarray((np.c_[~trusted] | breaks).reshape(trusted.shape))


def _spread_reasons(reasons: fir.Array, rows: fir.Array, reach: int) -> fir.Array:
    """For each of `rows`, all the reasons within reach."""
    near = np.zeros_like(reasons[rows])
    for reason in Reason(int(np.bitwise_or.reduce(reasons, axis=None))):
        near[fir.spread(reasons & int(reason) != 0, rows, reach, reach)] |= int(reason)
    return near


def _rate_from(upstream: Sequence[Node]) -> float | None:
    """The input's rate, if the settings upstream tell it."""
    divisor = 1
    for node in built_in(upstream):
        if rate := getattr(node, "rate", None):
            return float(rate / divisor)
        divisor *= getattr(node, "decimate", 1)
    return None
