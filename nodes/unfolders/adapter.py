"""Runs an `Unfolder` on chunks, for the nodes and for `modstream unfold`.

Its output lags its input, so the input's indices, times and flags wait here.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp import Reason, Unfolded, Unfolder
from nodes.dsp.jit import Bytes, Flags
from nodes.formats.capture import reasons_for
from stream import Chunk
from stream.chunk import Scalar, assemble, same_time, seal

Meta = Mapping[str, Scalar]


class ChunkUnfolder:
    """Each sample keeps its index, its time and any doubt that it came with.

    describe: makes the output's `meta` from the input's.
    fold_type: of the track "folds", unless the samples are complex.
    after_gap: the first sample is a break, as when this takes over from another unfolder in mid-stream.
    """

    def __init__(
        self,
        unfolder: Unfolder,
        describe: Callable[[Meta], Meta] = dict,
        fold_type: type[np.signedinteger] = np.int64,
        after_gap: bool = False,
    ) -> None:
        self.unfolder = unfolder
        self.pushed = 0  # samples since the last flush
        self._describe, self._fold_type, self._owes_break = describe, fold_type, after_gap
        self._described: tuple[Meta | None, Meta] = None, {}  # an input's meta, and its output's
        self._expected: tuple[int, int] | None = None  # the run and start of a chunk that follows on
        self._waiting: deque[Chunk] = deque()  # the input that has not all come out yet
        self._flags = InputFlags()

    @property
    def is_flushed(self) -> bool:
        return self._expected is None

    def is_next(self, chunk: Chunk) -> bool:
        """Whether it follows the last chunk with no gap. If not, flush before pushing it."""
        return (chunk.run, chunk.start) == self._expected

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Returns the samples now decided."""
        tracks = chunk.tracks
        unfolded = self.unfolder.push(chunk.samples, tracks.get("counts"), tracks.get("clipped"))
        self._flags.add(chunk.trusted, tracks)
        self._waiting.append(chunk)
        count = len(chunk.samples)
        self._expected, self.pushed = (chunk.run, chunk.start + count), self.pushed + count
        return self._chunks(unfolded)

    def flush(self) -> list[Chunk]:
        """Returns all that is held back."""
        if self.is_flushed:
            return []
        self._expected, self.pushed = None, 0
        return self._chunks(self.unfolder.flush())

    def _chunks(self, unfolded: Unfolded) -> list[Chunk]:
        if not len(unfolded.samples):
            return []
        oldest, start = self._waiting[0], self._waiting[-1].end - len(self._flags)
        tracks = self._flags.tracks_of(unfolded)
        if unfolded.folds.dtype.kind != "c":
            tracks["folds"] = unfolded.folds.astype(self._fold_type, copy=False)
        if self._owes_break:
            tracks["breaks"], tracks["reasons"] = tracks["breaks"].copy(), tracks["reasons"].copy()
            tracks["reasons"][0] |= int(Reason.GAP)
            tracks["breaks"][0], self._owes_break = True, False
        if oldest.meta != self._described[0]:
            self._described = oldest.meta, self._describe(oldest.meta)
        rate, trusted, meta = oldest.rate, tracks.pop("trusted"), self._described[1]
        taken = oldest.time + (start - oldest.start) / rate
        whole = assemble(unfolded.samples, start, rate, trusted, tracks, meta, oldest.arrival, 0, taken)
        return self._split_at_time_steps(seal(whole))

    def _split_at_time_steps(self, chunk: Chunk) -> list[Chunk]:
        """A chunk has one time, so a step in the input's starts another. Drops the input that is done."""
        pieces, end = [chunk], chunk.end
        while self._waiting and (source := self._waiting[0]).start < end:
            last = pieces[-1]
            row = source.start - last.start
            if row > 0 and not same_time(last.time + row / last.rate, source.time):
                pieces[-1:] = last[:row], last[row:].replace(time=source.time)
            if source.end > end:
                break
            self._waiting.popleft()
        return pieces


class InputFlags:
    """The doubts and `clipped` of the samples that have gone into an `Unfolder` and not yet come out."""

    def __init__(self) -> None:
        self._count = 0
        self._doubts: Bytes | None = None  # their reasons; None while all are trusted
        self._clipped: Flags | None = None  # until the input has that track

    def __len__(self) -> int:
        return self._count

    def add(self, trusted: Flags, tracks: Mapping[str, NDArray[Any]]) -> None:
        if self._doubts is not None or b"\0" in trusted.tobytes():
            self._doubts = self._joined(self._doubts, reasons_for(~trusted, tracks))
        clipped = tracks.get("clipped")
        if self._clipped is not None or clipped is not None:
            new = np.zeros_like(trusted) if clipped is None else clipped.astype(bool, copy=False)
            self._clipped = self._joined(self._clipped, new)
        self._count += len(trusted)

    def tracks_of(self, unfolded: Unfolded) -> dict[str, NDArray[Any]]:
        """For the next samples to come out. One that was in doubt when it came in stays in doubt."""
        count = len(unfolded.samples)
        tracks = {
            "trusted": unfolded.trusted,
            "folds": unfolded.folds,
            "breaks": unfolded.breaks,
            "anchored": unfolded.anchored,
            "over_range": unfolded.over_range,
            "reasons": unfolded.reasons,
        }
        self._count -= count
        if self._doubts is not None:
            doubts, rest = self._doubts[:count], self._doubts[count:]
            tracks["trusted"], tracks["reasons"] = unfolded.trusted & (doubts == 0), unfolded.reasons | doubts
            self._doubts = rest if rest.any() else None
        if self._clipped is not None:
            tracks["clipped"], self._clipped = self._clipped[:count], self._clipped[count:]
        return tracks

    def _joined(self, held: NDArray[Any] | None, new: NDArray[Any]) -> NDArray[Any]:
        if not self._count:
            return new
        held = np.zeros((self._count, *new.shape[1:]), new.dtype) if held is None else held
        return np.concatenate([held, new])
