"""Draws an unfolded capture of any length, in constant memory."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import (
    Array,
    Capture,
    column_names,
    flag_columns,
    optional,
    real_columns,
    stretches,
)
from nodes.formats.thresholds import column_thresholds
from stream.chunk import Chunk

PLOT_FORMATS = (".png", ".svg", ".pdf")
MAX_BINS = 2_048
CLOSE_UP_SAMPLES = 300
MAX_TRACES = 4
HEADROOM = 2  # times the trusted peak, beyond which doubtful samples leave the picture
PANELS = ("folded (V)", "fold count", "unfolded (V)")
RESTORED_PANELS = ("restored, refolded (V)", "fold count", "restored (V)")  # the board's own samples are gone
LINE_STYLES: tuple[dict[str, Any], ...] = (
    {"linewidth": 0.4, "marker": ".", "markersize": 2.5},
    {"drawstyle": "steps-mid"},
    {},
)
TRACE_COLOURS = ("#1f5fa8", "#e08a1e", "#2e8b57", "#7b4ea3")
SHADES = {"gap": "#909090", "not trusted": "#e0301e", "over range": "#e6b800"}
STRIPS = {"level anchored": "#1a9e8f", "level assumed": "#c9c2b4"}  # under the unfolded signal
MARKS = (*SHADES, *STRIPS, "break")
BREAK_COLOUR = "#b0189c"
STRIP_HEIGHT = 0.025  # of a panel


class Envelope:
    """The least and greatest value in each bin of time, and its marks. Bins merge in pairs as it grows."""

    def __init__(self, start: int, traces: int) -> None:
        self.start = self.end = start
        self.width = 1  # samples a bin
        self.low = np.full((MAX_BINS, len(PANELS), traces), np.nan)
        self.high = self.low.copy()
        self.marks = np.zeros((MAX_BINS, len(MARKS), traces), bool)

    @property
    def length(self) -> int:
        return self.end - self.start

    def marked(self, name: str) -> Array:
        """Shaped (bins, traces)."""
        return self.marks[:, MARKS.index(name)]

    def add(self, start: int, values: Array, marks: Array) -> None:
        """`values` is shaped (n, panels, traces), and `marks` (n, marks, traces)."""
        while start + len(values) - self.start > MAX_BINS * self.width:
            self._merge()
        bins = (start - self.start + np.arange(len(values))) // self.width
        if start > self.end:
            self.marked("gap")[
                (self.end - self.start) // self.width : (start - 1 - self.start) // self.width + 1
            ] = True
        self.end = start + len(values)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        touched = bins[firsts]
        self.low[touched] = np.fmin(self.low[touched], np.fmin.reduceat(values, firsts))
        self.high[touched] = np.fmax(self.high[touched], np.fmax.reduceat(values, firsts))
        self.marks[touched] |= np.logical_or.reduceat(marks, firsts)

    def _merge(self) -> None:
        half = MAX_BINS // 2
        for bins, merge, blank in (
            (self.low, np.fmin, np.nan),
            (self.high, np.fmax, np.nan),
            (self.marks, np.logical_or, False),
        ):
            bins[:half], bins[half:] = merge(bins[::2], bins[1::2]), blank
        self.width *= 2


class Plot:
    """The whole capture, and beside a long one a close-up of its loudest moment."""

    def __init__(self, capture: Capture) -> None:
        self._figure = optional("matplotlib.figure", "plot").Figure
        self._capture = capture
        self._whole: Envelope | None = None
        self._close_up: Envelope | None = None
        self._loudest = (0, -1.0)
        self._peak = 0.0  # of the trusted samples; the rest may be thousands of folds out
        self._names: list[str] = []
        self._thresholds = np.empty(0)

    def add(self, chunk: Chunk) -> None:
        volts, folds = (real_columns(a)[:, :MAX_TRACES] for a in (chunk.samples, chunk.tracks["folds"]))
        if self._whole is None:
            assert self._capture.threshold
            self._whole = Envelope(chunk.start, volts.shape[1])
            self._names = [f"channel {name.upper()}" for name in column_names(chunk.samples)[:MAX_TRACES]]
            self._thresholds = column_thresholds(self._capture.threshold, chunk.samples)[:MAX_TRACES]
        values = np.stack([volts - 2 * self._thresholds * folds, folds, volts], axis=1)
        values = np.where(np.isfinite(volts)[:, None], values, np.nan)
        marks = _marks(chunk, present=np.isfinite(volts))
        self._whole.add(chunk.start, values, marks)

        level = np.abs(volts).max(axis=1, initial=0, where=flag_columns(chunk, chunk.trusted)[:, :MAX_TRACES])
        self._peak = max(self._peak, level.max())
        loudness = min(len(chunk), CLOSE_UP_SAMPLES), level.max()
        if loudness > self._loudest:
            self._loudest = loudness
            first = max(min(int(level.argmax()) - CLOSE_UP_SAMPLES // 2, len(chunk) - CLOSE_UP_SAMPLES), 0)
            around = slice(first, first + CLOSE_UP_SAMPLES)
            self._close_up = Envelope(chunk.start + first, volts.shape[1])
            self._close_up.add(chunk.start + first, values[around], marks[around])

    def save(self, path: Path, title: str) -> None:
        assert self._whole and self._close_up
        views = [self._whole, self._close_up] if self._whole.length > MAX_BINS // 2 else [self._whole]
        figure = self._figure(figsize=(13, 7.5), dpi=120, layout="constrained")
        axes = figure.subplots(3, len(views), sharex="col", squeeze=False, width_ratios=[2, 1][: len(views)])
        for panels, envelope in zip(axes.T, views, strict=True):
            self._draw(panels, envelope)
        if len(views) > 1:
            binned = f", least to greatest of each {self._whole.width:,} samples" * (self._whole.width > 1)
            axes[0, 0].set_title("whole capture" + binned, fontsize=10)
            axes[0, 1].set_title("close-up of the loudest moment", fontsize=10)
        names = RESTORED_PANELS if "restored" in self._capture.meta else PANELS
        for panel, name in zip(axes[:, 0], names, strict=True):
            panel.set_ylabel(name)
        keys = {
            label: key
            for panel in axes[:, 0]
            for key, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        rows = "Each channel's marks have a row of their own, the first channel's on top." * (
            len(self._names) > 1
        )
        style = {"ncols": min(len(keys), 8), "frameon": False, "title": rows}
        figure.legend(keys.values(), keys, loc="outside lower center", **style)
        figure.suptitle(title, parse_math=False)
        figure.savefig(path)

    def _draw(self, panels: Any, envelope: Envelope) -> None:
        count = math.ceil(envelope.length / envelope.width)
        edges = envelope.start + np.arange(count + 1) * envelope.width
        times = self._capture.origin + edges / self._capture.rate
        unit, per_second = ("ms", 1000) if np.abs(times).max() < 1 else ("s", 1)
        times *= per_second
        for index, panel in enumerate(panels):
            for trace, name in enumerate(self._names):
                low, high = envelope.low[:count, index, trace], envelope.high[:count, index, trace]
                style = {"color": TRACE_COLOURS[trace], "label": name if len(self._names) > 1 else None}
                if envelope.width == 1:
                    panel.plot(times[:-1], low, **LINE_STYLES[index], **style)
                else:
                    alpha = 0.6 / math.sqrt(len(self._names))
                    panel.fill_between(times[:-1], *_joined(low, high), alpha=alpha, **style)
            _mark(panel, times, envelope)
            panel.margins(x=0, y=0.12)
            panel.grid(alpha=0.25)
            panel.locator_params(axis="x", nbins=6)
        for name, colour in STRIPS.items():
            _shade(panels[2], times, envelope.marked(name), STRIP_HEIGHT, color=colour, label=name)
        alike = len(set(self._thresholds)) == 1
        for volts, colour in zip(self._thresholds, ["0.2"] if alike else TRACE_COLOURS, strict=False):
            for level in volts, -volts:
                panels[0].axhline(level, color=colour, linestyle="--", linewidth=0.8, label="± threshold")
        if self._peak:
            reach = HEADROOM * max(self._peak, self._thresholds.max())
            for panel, limit in zip(
                panels, (reach, reach / (2 * self._thresholds.min()), reach), strict=True
            ):
                panel.set_ylim(np.clip(panel.get_ylim(), -limit, limit))
        panels[1].locator_params(axis="y", integer=True, min_n_ticks=1)
        panels[2].set_xlabel(f"time ({unit})")


def _joined(low: Array, high: Array) -> tuple[Array, Array]:
    """Each bin reaches to the next, so that a steep edge is one line. An empty bin stays empty."""
    next_low, next_high = (np.append(bound[1:], np.nan) for bound in (low, high))
    return np.where(next_high < low, next_high, low), np.where(next_low > high, next_low, high)


def _marks(chunk: Chunk, present: Array) -> Array:
    """Shaped (n, marks, traces), in the order of `MARKS`."""
    flags = chunk.trusted, *(chunk.tracks[name] for name in ("over_range", "anchored", "breaks"))
    trusted, over, anchored, breaks = (flag_columns(chunk, each)[:, :MAX_TRACES] for each in flags)
    return np.stack(
        [~present, present & ~trusted & ~over, over, present & anchored, present & ~anchored, breaks], axis=1
    )


def _mark(panel: Any, times: Array, envelope: Envelope) -> None:
    """Each trace has its own share of the panel's height, so that a dead one hides no other."""
    traces = envelope.marks.shape[2]
    for name, colour in SHADES.items():
        _shade(panel, times, envelope.marked(name), 1 / traces, color=colour, alpha=0.35, label=name)
    bins, trace = envelope.marked("break").nonzero()
    if len(bins):
        low, high = 1 - (trace + 1) / traces, 1 - trace / traces
        style = {"color": BREAK_COLOUR, "linewidth": 0.9, "zorder": 4, "label": "break"}
        panel.vlines(times[bins], low, high, transform=panel.get_xaxis_transform(), **style)


def _shade(panel: Any, times: Array, flags: Array, height: float, **style: Any) -> None:
    """A row of this height for each column of `flags`, the last at the panel's foot."""
    for row, column in enumerate(flags.T[::-1]):
        if spans := [(times[first], times[end] - times[first]) for first, end in stretches(column)]:
            place = {"transform": panel.get_xaxis_transform(), "zorder": 3}
            panel.broken_barh(spans, (row * height, height), **place, **style)
