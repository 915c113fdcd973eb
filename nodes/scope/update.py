"""What the page is sent: one channel of some chunks, as a description and five arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.formats.thresholds import threshold_in
from stream import Chunk

# A bit each, from the lowest, as history.js reads them.
MARKS = ("breaks", "anchored", "over_range", "clipped")


def pack(chunks: Sequence[Chunk], channel: int) -> tuple[dict[str, Any], bytes]:
    """The description, and end to end: values, folded values (float64), trust, marks and reasons (bytes).

    The page starts afresh when the stream's layout changes, so only chunks like the last are kept.
    """
    last = chunks[-1]
    chunks = [chunk for chunk in chunks if layout(chunk) == layout(last)]
    names = _channel_names(last)
    channel = min(channel, len(names) - 1)
    threshold = _threshold(last, channel)

    values = _pick([chunk.samples for chunk in chunks], channel).astype("<f8")
    trusted, reasons, *flags = (
        _pick([track(chunk, name, np.uint8) for chunk in chunks], channel)
        for name in ("trusted", "reasons", *MARKS)
    )
    marks = np.packbits(flags, axis=0, bitorder="little")
    folded = values
    if threshold and _has_folds(last):
        folded = values - 2 * threshold * _pick([chunk.tracks["folds"] for chunk in chunks], channel)

    description = {
        "run": str(last.run),  # JSON's numbers stop at 53 bits
        "rate": last.rate,
        "threshold": threshold,
        "unfolded": folded is not values,
        "restored": "restored" in last.meta,
        "levelled": "anchored" in last.tracks,
        "tracks": [name for name in (*MARKS, "reasons") if name in last.tracks],
        "burst": burst if isinstance(burst := last.meta.get("burst"), int) else None,
        "method": str(last.meta.get("method", "")),
        "channels": names,
        "channel": channel,
        "stretches": [(chunk.start, len(chunk)) for chunk in chunks],
    }
    return description, b"".join(each.tobytes() for each in (values, folded, trusted, marks, reasons))


def layout(chunk: Chunk) -> tuple[object, ...]:
    return (
        chunk.run,
        chunk.rate,
        chunk.samples.shape[1:],
        chunk.samples.dtype,
        threshold_in(chunk.meta),
        _has_folds(chunk),
        "restored" in chunk.meta,
        chunk.meta.get("burst"),
    )


def _threshold(chunk: Chunk, channel: int) -> float | None:
    threshold = threshold_in(chunk.meta)
    if not isinstance(threshold, tuple):
        return threshold
    fits = len(threshold) == chunk.samples[0].size
    return threshold[channel // (1 + np.iscomplexobj(chunk.samples))] if fits else None


def _has_folds(chunk: Chunk) -> bool:
    return "folds" in chunk.tracks and columns(chunk.tracks["folds"]).shape == columns(chunk.samples).shape


def _channel_names(chunk: Chunk) -> list[str]:
    parts = [" I", " Q"] if np.iscomplexobj(chunk.samples) else [""]
    return [f"{number + 1}{part}" for number in range(chunk.samples[0].size) for part in parts]


def columns(array: NDArray[Any]) -> NDArray[Any]:
    """Shaped (n, channels), with I and Q as channels of their own."""
    if np.iscomplexobj(array):
        array = np.stack([array.real, array.imag], axis=-1)
    return array.reshape(len(array), -1)


def track(chunk: Chunk, name: str, kind: type = bool) -> NDArray[Any]:
    """`trusted` or a track, laid out as the samples' `columns`. All zero if the chunk has no such track."""
    flags = chunk.trusted if name == "trusted" else chunk.tracks.get(name)
    if flags is None or flags.shape != chunk.samples.shape:
        flags = np.zeros(chunk.samples.shape, kind)
    flags = columns(flags.astype(kind, copy=False))
    return flags.repeat(2, axis=1) if np.iscomplexobj(chunk.samples) else flags


def _pick(arrays: Sequence[NDArray[Any]], channel: int) -> NDArray[Any]:
    return columns(np.concatenate(arrays))[:, channel]
