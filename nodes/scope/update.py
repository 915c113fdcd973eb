"""What the page is sent: one channel of some chunks, as a description and three arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream import Chunk


def pack(chunks: Sequence[Chunk], channel: int) -> tuple[dict[str, Any], bytes]:
    """The description, and the values (float64), folded values (float64) and trust (bytes) end to end.

    The page starts afresh when the stream's layout changes, so only chunks like the last are kept.
    """
    last = chunks[-1]
    chunks = [chunk for chunk in chunks if _layout(chunk) == _layout(last)]
    names = _channel_names(last)
    channel = min(channel, len(names) - 1)
    threshold = _threshold(last)

    values = _pick([chunk.samples for chunk in chunks], channel).astype("<f8")
    parts = 2 if np.iscomplexobj(last.samples) else 1
    trusted = _pick([chunk.trusted for chunk in chunks], channel // parts)
    folded = values
    if threshold and _has_folds(last):
        folded = values - 2 * threshold * _pick([chunk.tracks["folds"] for chunk in chunks], channel)

    description = {
        "run": str(last.run),  # JSON's numbers stop at 53 bits
        "rate": last.rate,
        "threshold": threshold,
        "unfolded": folded is not values,
        "method": str(last.meta.get("method", "")),
        "channels": names,
        "channel": channel,
        "stretches": [(chunk.start, len(chunk)) for chunk in chunks],
    }
    return description, values.tobytes() + folded.tobytes() + trusted.tobytes()


def _layout(chunk: Chunk) -> tuple[object, ...]:
    return (
        chunk.run,
        chunk.rate,
        chunk.samples.shape[1:],
        chunk.samples.dtype,
        _threshold(chunk),
        _has_folds(chunk),
    )


def _threshold(chunk: Chunk) -> float | None:
    threshold = chunk.meta.get("threshold")
    return float(threshold) if isinstance(threshold, int | float) and 0 < threshold < math.inf else None


def _has_folds(chunk: Chunk) -> bool:
    return "folds" in chunk.tracks and _columns(chunk.tracks["folds"]).shape == _columns(chunk.samples).shape


def _channel_names(chunk: Chunk) -> list[str]:
    parts = [" I", " Q"] if np.iscomplexobj(chunk.samples) else [""]
    return [f"{number + 1}{part}" for number in range(chunk.samples[0].size) for part in parts]


def _columns(array: NDArray[Any]) -> NDArray[Any]:
    """Shaped (n, channels), with I and Q as channels of their own."""
    if np.iscomplexobj(array):
        array = np.stack([array.real, array.imag], axis=-1)
    return array.reshape(len(array), -1)


def _pick(arrays: Sequence[NDArray[Any]], channel: int) -> NDArray[Any]:
    return _columns(np.concatenate(arrays))[:, channel]
