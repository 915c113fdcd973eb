"""Draws an unfolded capture of any length, in constant memory."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nodes.files.capture import (
    Array,
    Block,
    Capture,
    column_names,
    every_channel,
    optional,
    real_columns,
    stretches,
)

PLOT_FORMATS = (".png", ".svg", ".pdf")
MAX_BINS = 2_048
CLOSE_UP_SAMPLES = 300
MAX_TRACES = 4
HEADROOM = 2  # times the trusted peak, beyond which doubtful samples leave the picture
PANELS = ("folded (V)", "fold count", "unfolded (V)")
LINE_STYLES: tuple[dict[str, Any], ...] = (
    {"linewidth": 0.4, "marker": ".", "markersize": 2.5},
    {"drawstyle": "steps-mid"},
    {},
)
TRACE_COLOURS = ("#1f5fa8", "#e08a1e", "#2e8b57", "#7b4ea3")
DOUBT_COLOUR, GAP_COLOUR = "#e0301e", "#909090"


class Envelope:
    """The least and greatest value in each bin of time. The bins merge in pairs as the signal grows."""

    def __init__(self, start: int, traces: int) -> None:
        self.start = self.end = start
        self.width = 1  # samples a bin
        self.low = np.full((MAX_BINS, len(PANELS), traces), np.nan)
        self.high = self.low.copy()
        self.doubtful = np.zeros(MAX_BINS, bool)
        self.missing = np.zeros(MAX_BINS, bool)

    @property
    def length(self) -> int:
        return self.end - self.start

    def add(self, start: int, values: Array, trusted: Array) -> None:
        """`values` is shaped (n, panels, traces)."""
        while start + len(values) - self.start > MAX_BINS * self.width:
            self._merge()
        bins = (start - self.start + np.arange(len(values))) // self.width
        if start > self.end:
            self.missing[
                (self.end - self.start) // self.width : (start - 1 - self.start) // self.width + 1
            ] = True
        self.end = start + len(values)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        touched = bins[firsts]
        self.low[touched] = np.fmin(self.low[touched], np.fmin.reduceat(values, firsts))
        self.high[touched] = np.fmax(self.high[touched], np.fmax.reduceat(values, firsts))
        present = every_channel(np.isfinite(values[:, -1]))
        self.doubtful[bins[present & ~trusted]] = True
        self.missing[bins[~present]] = True

    def _merge(self) -> None:
        half = MAX_BINS // 2
        for bins, merge, blank in (
            (self.low, np.fmin, np.nan),
            (self.high, np.fmax, np.nan),
            (self.doubtful, np.logical_or, False),
            (self.missing, np.logical_or, False),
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

    def add(self, block: Block) -> None:
        volts, folds = (real_columns(a)[:, :MAX_TRACES] for a in (block.samples, block.tracks["folds"]))
        values = np.stack([volts - 2 * self._capture.meta["threshold"] * folds, folds, volts], axis=1)
        values = np.where(np.isfinite(volts)[:, None], values, np.nan)
        trusted = every_channel(block.tracks["trusted"])
        if self._whole is None:
            self._whole = Envelope(block.start, volts.shape[1])
            self._names = [f"channel {name.upper()}" for name in column_names(block.samples)[:MAX_TRACES]]
        self._whole.add(block.start, values, trusted)

        level = np.where(trusted, np.abs(volts).max(axis=1), 0)
        self._peak = max(self._peak, level.max())
        loudness = min(len(block), CLOSE_UP_SAMPLES), level.max()
        if loudness > self._loudest:
            self._loudest = loudness
            first = max(min(int(level.argmax()) - CLOSE_UP_SAMPLES // 2, len(block) - CLOSE_UP_SAMPLES), 0)
            around = slice(first, first + CLOSE_UP_SAMPLES)
            self._close_up = Envelope(block.start + first, volts.shape[1])
            self._close_up.add(block.start + first, values[around], trusted[around])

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
        for panel, name in zip(axes[:, 0], PANELS, strict=True):
            panel.set_ylabel(name)
        handles, labels = axes[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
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
            _shade(panel, times, envelope.missing, GAP_COLOUR, "gap")
            _shade(panel, times, envelope.doubtful, DOUBT_COLOUR, "not trusted")
            panel.margins(x=0, y=0.12)
            panel.grid(alpha=0.25)
            panel.locator_params(axis="x", nbins=6)
        threshold = self._capture.meta["threshold"]
        for level, label in (threshold, "± threshold"), (-threshold, None):
            panels[0].axhline(level, color="0.2", linestyle="--", linewidth=0.8, label=label)
        if self._peak:
            volts = HEADROOM * max(self._peak, threshold)
            for panel, limit in zip(panels, (volts, volts / (2 * threshold), volts), strict=True):
                panel.set_ylim(np.clip(panel.get_ylim(), -limit, limit))
        panels[1].locator_params(axis="y", integer=True, min_n_ticks=1)
        panels[2].set_xlabel(f"time ({unit})")


def _joined(low: Array, high: Array) -> tuple[Array, Array]:
    """Each bin reaches to the next, so that a steep edge is one line. An empty bin stays empty."""
    next_low, next_high = (np.append(bound[1:], np.nan) for bound in (low, high))
    return np.where(next_high < low, next_high, low), np.where(next_low > high, next_low, high)


def _shade(panel: Any, times: Array, flags: Array, colour: str, label: str) -> None:
    if spans := [(times[first], times[end] - times[first]) for first, end in stretches(flags)]:
        full_height = panel.get_xaxis_transform()
        panel.broken_barh(
            spans, (0, 1), transform=full_height, color=colour, alpha=0.35, zorder=3, label=label
        )
