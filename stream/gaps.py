"""Makes one chunk of a stream that has gaps, so that a sample's place still gives its time."""

from collections.abc import Sequence

import numpy as np

from stream.chunk import Chunk

GAP_REASON = 1  # the flag for a gap in a track named "reasons"


def is_same_stream(first: Chunk, later: Chunk) -> bool:
    """Whether one chunk could describe both."""
    one, other = ((chunk.run, chunk.rate, chunk.meta, chunk.samples.shape[1:]) for chunk in (first, later))
    return one == other


def fill_gaps(chunks: Sequence[Chunk], end: int) -> Chunk:
    """From the first chunk's start to `end`. A missing sample is an untrusted NaN, and 0 in every track.

    A track named "breaks" is set after each gap, since the samples that were lost may have had it set.
    One named "reasons" has `GAP_REASON` there and in the gap, so that it explains every doubt and break.
    """
    first = chunks[0]
    shape = end - first.start, *first.samples.shape[1:]
    kind = np.result_type(np.float32, *{chunk.samples.dtype for chunk in chunks})
    samples = np.full(shape, complex(np.nan, np.nan) if kind.kind == "c" else np.nan, kind)
    trusted = np.zeros(shape, bool)
    examples = {name: track for chunk in chunks for name, track in chunk.tracks.items()}
    tracks = {name: np.zeros((shape[0], *track.shape[1:]), track.dtype) for name, track in examples.items()}
    is_gap = np.ones(shape[0], bool)
    expected = first.start
    for chunk in chunks:
        rows = slice(chunk.start - first.start, chunk.end - first.start)
        samples[rows], trusted[rows], is_gap[rows] = chunk.samples, chunk.trusted, False
        for name, track in chunk.tracks.items():
            tracks[name][rows] = track
        if chunk.start > expected and "breaks" in tracks:
            tracks["breaks"][rows.start] = is_gap[rows.start] = True
        expected = chunk.end
    if "reasons" in tracks and tracks["reasons"].dtype.kind == "u":
        tracks["reasons"][is_gap] |= GAP_REASON
    return first.replace(samples=samples, trusted=trusted, tracks=tracks, meta=first.meta)
