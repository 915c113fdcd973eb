"""The `select` node."""

import math
from collections.abc import Collection, Sequence

from nodes.formats.thresholds import chosen_thresholds
from nodes.settings import Channels, channel_places, channels_from
from stream import Chunk, Live, Node


class Select(Node):
    """Keeps some of the channels, each with its own trust, tracks and threshold."""

    quick = batches = True
    _count = 0  # of the input's channels
    _owes_break = False

    channels: Live[Channels]
    """A channel's number, from 1, or a list of them in the order wanted."""

    def channel_count(self) -> int:
        return len(self.channels) if isinstance(self.channels, tuple) else 1

    def check(self, upstream: Sequence[Node]) -> None:
        if count := channels_from(upstream):
            channel_places(self.channels, count)

    def on_change(self, names: Collection[str]) -> None:
        if self._count:
            channel_places(self.channels, self._count)
            self._owes_break = True

    def process(self, chunk: Chunk) -> Chunk:
        if self._owes_break and len(chunk):  # one sample is left out, so that every node after sees a gap
            chunk, self._owes_break = chunk[1:], False
        self._count = count = math.prod(chunk.samples.shape[1:])
        places = channel_places(self.channels, count)
        samples, trusted, *tracks = (
            array.reshape(len(chunk), count)[:, places] if array.shape == chunk.samples.shape else array
            for array in (chunk.samples, chunk.trusted, *chunk.tracks.values())
        )
        return chunk.replace(
            samples=samples,
            trusted=trusted,
            tracks=dict(zip(chunk.tracks, tracks, strict=True)),
            meta=chosen_thresholds(chunk.meta, count, places),
        )
