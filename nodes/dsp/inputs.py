"""Checks what callers pass in, and lays it out as one column for each real channel."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.dsp.jit import Counts, Flags, Floats
from nodes.dsp.model.band import Band
from nodes.tracks import UNKNOWN_COUNT

Input = tuple[Floats, Counts | None, Flags | None]


def check_positive(name: str, value: float | None) -> None:
    if value is None or not 0 < value < math.inf:
        raise ValueError(f"the {name} must be a positive number, not {value}")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")


def as_whole(name: str, value: float, least: int, most: float = math.inf) -> int:
    if not least <= value <= most or value % 1:
        limit = f"to {most}" if most < math.inf else "up"
        raise ValueError(f"{name} must be a whole number from {least} {limit}, not {value}")
    return int(value)


def as_thresholds(threshold: ArrayLike) -> NDArray[np.float64]:
    """One number, or a row with one for each channel."""
    thresholds = np.asarray(threshold, float)
    if thresholds.ndim > 1 or not thresholds.size:
        raise ValueError(
            f"the threshold must be a number, or a list of one for each channel, not {threshold!r}"
        )
    for each in np.ravel(threshold).tolist():
        check_positive("threshold", each)
    return thresholds


def threshold_columns(thresholds: NDArray[np.float64], y: NDArray[Any]) -> list[float]:
    channels = y.shape[1] if y.ndim == 2 else 1
    if thresholds.ndim and thresholds.size != channels:
        raise ValueError(
            f"{thresholds.size} thresholds were given, but the samples have {channels} "
            f"channel{'s' * (channels > 1)}: give one threshold, or one for each channel"
        )
    return list(np.broadcast_to(thresholds, channels).repeat(1 + np.iscomplexobj(y)).tolist())


def as_band(bandwidth: float | Sequence[float], rate: float) -> Band:
    if np.shape(bandwidth) not in ((), (2,)):
        raise ValueError(f"the bandwidth must be a frequency or a pair (low, high), in Hz, not {bandwidth}")
    low, high = np.append(0, bandwidth)[-2:].tolist()
    check_positive("bandwidth", high)
    if not 0 <= low < high:
        raise ValueError(f"the bandwidth (low, high) needs 0 <= low < high, not ({low:g}, {high:g})")
    if high >= rate / 2:
        raise ValueError(
            f"the bandwidth, {high:g} Hz, must be below Nyquist, {rate / 2:g} Hz: "
            "unfolding needs an oversampled signal"
        )
    return Band(float(low / rate), float(high / rate))


def as_samples(y: ArrayLike) -> NDArray[Any]:
    samples = np.asarray(y)
    samples = samples.astype(np.complex128 if samples.dtype.kind == "c" else np.float64, copy=False)
    if samples.ndim != 1 and (samples.ndim != 2 or not samples.shape[1]):
        raise ValueError(f"samples must be shaped (n,) or (n, channels), not {samples.shape}")
    return samples


def columns(values: NDArray[Any]) -> NDArray[Any]:
    """A complex channel gives two."""
    table = values[:, None] if values.ndim == 1 else values
    return np.ascontiguousarray(table, complex).view(np.float64) if table.dtype.kind == "c" else table


def channels(y: NDArray[Any], counts: ArrayLike | None, clipped: ArrayLike | None) -> list[Input]:
    """The samples, counts and clipping of each real channel."""
    is_complex = y.dtype.kind == "c"
    if counts is not None:
        counts = _shaped_like(y, counts, "counts")
        if (counts.dtype.kind == "c") != is_complex:
            raise ValueError("counts must be complex if, and only if, the samples are")
        counts = _as_counts(columns(counts) if is_complex else counts)
    if clipped is not None:
        clipped = _shaped_like(y, clipped, "clipped").astype(np.bool_, copy=False)
        clipped = np.repeat(columns(clipped), 2, axis=1) if is_complex else clipped
    if y.ndim == 1 and not is_complex:
        return [(y, counts, clipped)]
    return [
        (volts, None if counts is None else counts[:, index], None if clipped is None else clipped[:, index])
        for index, volts in enumerate(columns(y).T)
    ]


def _as_counts(values: NDArray[Any]) -> Counts:
    if values.dtype == np.int8:
        return values
    values = np.where(np.isnan(values), UNKNOWN_COUNT, values.astype(float))
    if np.any((values != np.rint(values)) | (values < -128) | (values > 127)):
        raise ValueError("counts must be whole numbers from -127 to 127, or -128 where unknown")
    return values.astype(np.int8)


def _shaped_like(y: NDArray[Any], values: ArrayLike, name: str) -> NDArray[Any]:
    if (array := np.asarray(values)).shape != y.shape:
        raise ValueError(f"{name} must be shaped like the samples, {y.shape}, not {array.shape}")
    return array
