"""A stream's threshold in its meta: `threshold`, or `threshold_1`, `threshold_2`... for each channel's own.

Meta holds no lists. And a reader that knows only `threshold` finds none, which is safer than a wrong one.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Threshold = float | tuple[float, ...]

MAX_SPAN = 8  # thresholds; a folded signal spans 2, or 3.3 with a real board's overshoot
COMBINED_ONLY = "combine"  # the method of two channels that were combined, and then not unfolded

_KEY = re.compile(r"threshold(_\d+)?")


def threshold_in(meta: Mapping[str, Any]) -> Threshold | None:
    if _is_volts(common := meta.get("threshold")):
        return float(common)  # type: ignore[arg-type]
    each: list[float] = []
    while _is_volts(volts := meta.get(f"threshold_{len(each) + 1}", 0)):
        each.append(float(volts))
    return tuple(each) or None


def how_unfolded(method: str, is_restored: bool) -> dict[str, Any]:
    """The rest of an unfolded stream's meta. Restored samples no longer give the folded ones back."""
    return {"method": method} | ({"restored": True} if is_restored else {})


def with_threshold(meta: Mapping[str, Any], threshold: Threshold | None) -> dict[str, Any]:
    """`meta` with this threshold in place of its own."""
    rest = {key: value for key, value in meta.items() if not _KEY.fullmatch(key)}
    if isinstance(threshold, tuple):
        return {f"threshold_{number}": volts for number, volts in enumerate(threshold, 1)} | rest
    return {"threshold": threshold} | rest if threshold else rest


def channel_thresholds(threshold: Threshold, channels: int) -> NDArray[np.float64]:
    """One for each channel. Raises ValueError if a list has another length."""
    if isinstance(threshold, tuple) and len(threshold) != channels:
        raise ValueError(
            f"the threshold is a list of {len(threshold)}, but the samples have {channels} "
            f"channel{'s' * (channels > 1)}: give one number, or one for each channel"
        )
    return np.full(channels, threshold, float)


def chosen_thresholds(meta: Mapping[str, Any], channels: int, places: int | list[int]) -> Mapping[str, Any]:
    """The meta for some of the channels."""
    if not isinstance(threshold := threshold_in(meta), tuple):
        return meta
    chosen = channel_thresholds(threshold, channels)[places].tolist()
    return with_threshold(meta, tuple(chosen) if isinstance(chosen, list) else chosen)


def column_thresholds(threshold: Threshold, samples: NDArray[Any]) -> NDArray[np.float64]:
    """One for each real column: I and Q share their channel's."""
    return channel_thresholds(threshold, math.prod(samples.shape[1:])).repeat(1 + np.iscomplexobj(samples))


def why_not_folded(values: NDArray[Any], threshold: float) -> str | None:
    """A reason, if these values range too widely to have been folded at this threshold."""
    if len(values := values[np.isfinite(values)]) >= 64:
        low, high = np.percentile(values, [5, 95])
        if high - low > MAX_SPAN * threshold:
            return f"values from {low:.4g} to {high:.4g} are not folded at ±{threshold:g} V"
    return None


def _is_volts(value: object) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and bool(0 < value < math.inf)
