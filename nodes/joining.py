"""Makes blocks of a stream's chunks, and joins blocks into one record to measure."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nodes.dsp import Unfolded
from nodes.formats.capture import Block
from stream import Chunk

MOST_FILLED = 4  # times the samples that are present


def block_of(chunk: Chunk) -> Block:
    tracks = {**chunk.tracks, "trusted": chunk.trusted}
    return Block(chunk.samples, chunk.start, tracks, epoch=chunk.time - chunk.start / chunk.rate)


def join(blocks: Sequence[Block]) -> Unfolded:
    """A gap keeps its length, as untrusted samples, unless the gaps would take too much room.

    Then each is a break, as is any step back in time. The folds are left at zero.
    """
    blocks = [block for block in blocks if len(block)]
    gaps = np.array([0, *(after.start - before.end for before, after in pairwise(blocks))])
    sizes = np.array([len(block) for block in blocks])
    is_break = gaps < 0 if gaps.clip(0).sum() <= MOST_FILLED * sizes.sum() else gaps != 0
    ends = np.cumsum(np.where(is_break, 0, gaps) + sizes)

    first = blocks[0].samples
    samples = np.zeros((ends[-1], *first.shape[1:]), np.result_type(first, float))
    trusted, breaks = np.zeros((2, *samples.shape), bool)
    for block, end in zip(blocks, ends, strict=True):
        tracks = {name: track for name, track in block.tracks.items() if track.shape == block.samples.shape}
        rows = slice(end - len(block), end)
        samples[rows] = block.samples
        trusted[rows], breaks[rows] = tracks.get("trusted", True), tracks.get("breaks", False)
    breaks[(ends - sizes)[is_break]] = True
    return Unfolded(samples, np.zeros(samples.shape, int), trusted, breaks)
