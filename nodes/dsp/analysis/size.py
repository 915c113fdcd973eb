"""How large a signal is, whatever its shape."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.dsp.analysis.channel import Channel


class Size(NamedTuple):
    """Of the `used` samples, and NaN if there are none. `rms` includes the mean. `peak` is a magnitude."""

    mean: float = math.nan
    rms: float = math.nan
    peak: float = math.nan
    peak_to_peak: float = math.nan
    used: int = 0


def size_of(channel: Channel, frequency: float = 0.0) -> Size:
    """Of the most trusted samples that are on one level: the anchored ones, or those between two breaks.

    frequency: in cycles a sample, if known. The mean and rms then cover whole cycles, since a part of one
        would bias them.
    """
    rows = np.flatnonzero(channel.trusted & np.isfinite(channel.values))
    if not len(rows):
        return Size()
    levels = np.where(channel.anchored, 0, 1 + np.cumsum(channel.breaks))[rows]
    rows = rows[levels == np.bincount(levels).argmax()]
    values = whole = channel.values[rows]
    if cycles := math.floor((rows[-1] + 1 - rows[0]) * frequency):
        whole = values[rows < rows[0] + round(cycles / frequency)]
    figures = whole.mean(), np.sqrt(np.mean(whole**2)), np.abs(values).max(), np.ptp(values)
    mean, rms, peak, peak_to_peak = map(float, figures)
    return Size(mean, rms, peak, peak_to_peak, len(rows))


def combined(parts: Sequence[Size]) -> Size:
    """Peak to peak is the largest part's, since two parts may be on different levels."""
    if not (parts := [part for part in parts if part.used]):
        return Size()
    mean, rms, peak, peak_to_peak, used = np.transpose(parts)
    return Size(
        float(np.average(mean, weights=used)),
        math.sqrt(np.average(rms**2, weights=used)),
        float(peak.max()),
        float(peak_to_peak.max()),
        int(used.sum()),
    )
