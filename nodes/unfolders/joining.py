"""Joins chunks into one record to measure or calibrate from, however long the gaps between them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from nodes.dsp import Reason, Unfolded
from nodes.dsp.analysis.channel import TRACKS
from nodes.dsp.pipeline.unfolder import UnfoldedAndRestored
from stream import Chunk
from stream.gaps import fill_gaps

MOST_FILLED = 4  # times the samples that are present, which bounds the memory


def join(chunks: Sequence[Chunk], most_filled: float = MOST_FILLED) -> Chunk:
    """As `fill_gaps` does, unless the gaps are over `most_filled` times the samples: then all are cut out.

    The track "cuts" marks the sample after a gap that was cut out, and after any step back in the index.
    """
    chunks = [chunk for chunk in chunks if len(chunk)]
    gaps = np.array([0, *(after.start - before.end for before, after in pairwise(chunks))])
    sizes = np.array([len(chunk) for chunk in chunks])
    is_cut = gaps < 0 if gaps.clip(0).sum() <= most_filled * sizes.sum() else gaps != 0
    ends = np.cumsum(np.where(is_cut, 0, gaps) + sizes)
    starts = ends - sizes
    whole = fill_gaps([chunk.replace(start=at) for chunk, at in zip(chunks, starts, strict=True)], ends[-1])
    cuts = np.zeros(len(whole), bool)
    cuts[starts[is_cut]] = True
    return whole.replace(tracks={**whole.tracks, "cuts": cuts})


def as_unfolded(chunks: Sequence[Chunk]) -> Unfolded:
    """For `measure` and `tones`. A cut is a break, and a gap that keeps its length is not. No folds."""
    record = join([_with_own_flags(chunk) for chunk in chunks])
    breaks, anchored, reasons = (record.tracks[f"own_{name}"].copy() for name in TRACKS)
    breaks[record.tracks["cuts"]], reasons[record.tracks["cuts"]] = True, Reason.GAP
    kind = UnfoldedAndRestored if "restored" in chunks[0].meta else Unfolded
    folds = np.broadcast_to(0, breaks.shape)
    return kind(record.samples, folds, record.trusted, breaks, anchored, reasons=reasons)


def batches(chunks: Iterable[Chunk], size: int) -> Iterator[list[Chunk]]:
    """Of `size` samples each. The last has up to half as many more, so that no short one is left over."""
    held, count = list[Chunk](), 0
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        while count > 1.5 * size:
            ends = np.cumsum([len(each) for each in held])
            last = int(np.searchsorted(ends, size))
            cut = size - ends[last] + len(held[last])
            yield [*held[:last], held[last][:cut]]
            held, count = [held[last][cut:], *held[last + 1 :]], count - size
    yield held


def _with_own_flags(chunk: Chunk) -> Chunk:
    """With `TRACKS` as its only tracks, under names to which `fill_gaps` adds nothing."""
    shape = chunk.samples.shape
    given = {name: track for name, track in chunk.tracks.items() if track.shape == shape}
    own = {f"own_{name}": given.get(name, np.zeros(shape)).astype(kind) for name, kind in TRACKS.items()}
    return chunk.replace(tracks=own)
