"""Draws each channel's spectrum, with its harmonics marked."""

from pathlib import Path
from typing import Any

import numpy as np

from nodes.commands.measure.report import Report
from nodes.dsp.measurement import Measurement
from nodes.files.capture import optional
from nodes.files.plot import MAX_BINS, MAX_TRACES, SHADES, TRACE_COLOURS

SPECTRUM, HARMONIC, SINE, SPUR = TRACE_COLOURS
MARGIN = 12  # dB above the sine, and below the noise
NEARBY = 6  # columns of the picture, which a marker covers
CROWDED = 0.05  # of the axis: harmonics closer than this are spread out by a logarithmic one


def save_spectra(path: Path, title: str, report: Report) -> None:
    shown = list(report.measured.items())[:MAX_TRACES]
    size = 13, 2.5 + 3 * len(shown)
    figure = optional("matplotlib.figure", "plot").Figure(figsize=size, dpi=120, layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for panel, (name, found) in zip(panels, shown, strict=True):
        _draw(panel, found, *report.band)
        panel.set_title(report.label(name) + _caption(found), fontsize=10)
    keys = {
        label: key for panel in panels for key, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path)


def _caption(found: Measurement) -> str:
    thd = f"THD {found.thd:.1f} dBc,  " * bool(found.harmonics)
    return (
        f"{found.amplitude:#.4g} V at {found.frequency:.6g} Hz.  SINAD {found.sinad:.1f} dB,  "
        f"SNR {found.snr:.1f} dB,  {thd}SFDR {found.sfdr:.1f} dB,  ENOB {found.enob:.2f} bits"
    )


def _draw(panel: Any, found: Measurement, low: float, high: float) -> None:
    frequencies, levels = found.spectrum
    nyquist, is_log = frequencies[-1], found.frequency < CROWDED * frequencies[-1]
    left = max(min(found.frequency / 10, found.spur.frequency / 2), frequencies[1]) if is_log else 0
    # The highest level in each column of the picture, so that no tone is hidden.
    edges = (np.geomspace if is_log else np.linspace)(left, nyquist, MAX_BINS, endpoint=False)
    firsts = np.unique(np.searchsorted(frequencies, edges))
    tops = np.maximum.reduceat(levels, firsts)
    floor = np.percentile(tops, 2) - MARGIN
    panel.plot(frequencies[firsts], tops, color=SPECTRUM, linewidth=0.7, label="all but the sine")
    panel.plot([found.frequency] * 2, [floor, 0], color=SINE, marker="o", markevery=[1], label="the sine")
    for order, line in found.harmonics.items():
        # One that is lost in the noise is marked above it.
        column = np.searchsorted(frequencies[firsts], line.frequency)
        mark = line.frequency, max(line.level, tops[max(column - NEARBY, 0) : column + NEARBY].max())
        panel.plot(*mark, marker=7, linestyle="", color=HARMONIC, label="harmonics, by order")
        panel.annotate(str(order), mark, (0, 10), textcoords="offset points", ha="center", fontsize=9)
    panel.plot(*found.spur, "o", color=SPUR, fillstyle="none", markersize=13, label="sets the SFDR")
    for first, last in (left, low), (high, nyquist):
        if first < last:
            panel.axvspan(first, last, color=SHADES["gap"], alpha=0.2, linewidth=0, label="not counted")
    panel.set(xscale="log" if is_log else "linear", xlabel="frequency (Hz)", ylabel="level (dBc)")
    panel.set(xlim=(left, nyquist), ylim=(floor, max(tops.max(), 0) + MARGIN))
    panel.grid(alpha=0.25, which="both")
