"""Joins chunks into one record to measure or calibrate from, however long the gaps between them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nodes.dsp import Unfolded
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
    record = join([_with_own_breaks(chunk) for chunk in chunks])
    breaks = record.tracks["own_breaks"].copy()
    breaks[record.tracks["cuts"]] = True
    return Unfolded(record.samples, np.zeros(breaks.shape, int), record.trusted, breaks)


def _with_own_breaks(chunk: Chunk) -> Chunk:
    """With its breaks as its only track, under a name to which `fill_gaps` adds none."""
    breaks = chunk.tracks.get("breaks")
    if breaks is None or breaks.shape != chunk.samples.shape:
        breaks = np.zeros(chunk.samples.shape)
    return chunk.replace(tracks={"own_breaks": breaks.astype(bool)})
