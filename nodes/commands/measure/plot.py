"""Draws each channel's spectrum, with its harmonics or its tones marked."""

from pathlib import Path
from typing import Any

import numpy as np

from nodes.commands.measure.report import Report, Tones
from nodes.dsp.analysis.measurement import Measurement
from nodes.dsp.jit import Floats
from nodes.formats.capture import optional
from nodes.formats.plot import MAX_BINS, MAX_TRACES, SHADES, TRACE_COLOURS

SPECTRUM, HARMONIC, SINE, SPUR = TRACE_COLOURS
MARGIN = 12  # dB above the sine, and below the noise
NEARBY = 6  # columns of the picture, which a marker covers
CROWDED = 0.05  # of the axis: harmonics closer than this are spread out by a logarithmic one


def save_spectra(path: Path, title: str, report: Report[Any]) -> None:
    shown = list(report.measured.items())[:MAX_TRACES]
    size = 13, 2.5 + 3 * len(shown)
    figure = optional("matplotlib.figure", "plot").Figure(figsize=size, dpi=120, layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for panel, (name, found) in zip(panels, shown, strict=True):
        caption = (_draw_tones if isinstance(found, Tones) else _draw_sine)(panel, found, report)
        panel.set_title(report.label(name) + caption, fontsize=10)
    keys = {
        label: key for panel in panels for key, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.suptitle(title, parse_math=False)
    figure.savefig(path)


def _draw_sine(panel: Any, found: Measurement, report: Report[Any]) -> str:
    """Returns the caption."""
    left = min(found.frequency / 10, found.spur.frequency / 2)
    columns, tops = _draw_spectrum(panel, *found.spectrum, found.frequency, left, "all but the sine")
    floor = np.percentile(tops, 2) - MARGIN
    panel.plot([found.frequency] * 2, [floor, 0], color=SINE, marker="o", markevery=[1], label="the sine")
    for order, line in found.harmonics.items():
        # One that is lost in the noise is marked above it.
        column = np.searchsorted(columns, line.frequency)
        mark = line.frequency, max(line.level, tops[max(column - NEARBY, 0) : column + NEARBY].max())
        panel.plot(*mark, marker=7, linestyle="", color=HARMONIC, label="harmonics, by order")
        panel.annotate(str(order), mark, (0, 10), textcoords="offset points", ha="center", fontsize=9)
    panel.plot(*found.spur, "o", color=SPUR, fillstyle="none", markersize=13, label="sets the SFDR")
    panel.set(ylim=(floor, max(tops.max(), 0) + MARGIN), ylabel="level (dBc)")
    _shade_outside(panel, *report.band)
    thd = f"THD {found.thd:.1f} dBc,  " * bool(found.harmonics)
    return (
        f"{found.amplitude:#.4g} V at {found.frequency:.6g} Hz.  SINAD {found.sinad:.1f} dB,  "
        f"SNR {found.snr:.1f} dB,  {thd}SFDR {found.sfdr:.1f} dB,  ENOB {found.enob:.2f} bits"
    )


def _draw_tones(panel: Any, found: Tones, report: Report[Any]) -> str:
    """Returns the caption."""
    frequencies, power = found.used.periodogram()
    levels = 10 * np.log10(2 * power + np.finfo(float).eps ** 2)
    lowest = min((tone.frequency for tone in found.tones), default=report.rate)
    _, tops = _draw_spectrum(panel, frequencies * report.rate, levels, lowest, lowest / 10, "spectrum")
    for tone in found.tones:
        panel.plot(tone.frequency, 20 * np.log10(tone.amplitude), "o", color=SINE, label="tones")
    panel.set(ylim=(np.percentile(tops, 2) - MARGIN, tops.max() + MARGIN), ylabel="amplitude (dB over 1 V)")
    _shade_outside(panel, *report.band)
    return f"{len(found.tones)} tone{'s' * (len(found.tones) != 1)} in {len(found.used):,} samples"


def _draw_spectrum(
    panel: Any, frequencies: Floats, levels: Floats, main: float, log_left: float, label: str
) -> tuple[Floats, Floats]:
    """Returns the picture's columns, and the highest level in each, by which no tone is hidden.

    If the `main` frequency is low, the axis is logarithmic from `log_left`.
    """
    nyquist, is_log = frequencies[-1], main < CROWDED * frequencies[-1]
    left = max(log_left, frequencies[1]) if is_log else 0
    edges = (np.geomspace if is_log else np.linspace)(left, nyquist, MAX_BINS, endpoint=False)
    firsts = np.unique(np.searchsorted(frequencies, edges))
    tops = np.maximum.reduceat(levels, firsts)
    panel.plot(frequencies[firsts], tops, color=SPECTRUM, linewidth=0.7, label=label)
    panel.set(xscale="log" if is_log else "linear", xlabel="frequency (Hz)", xlim=(left, nyquist))
    panel.grid(alpha=0.25, which="both")
    return frequencies[firsts], tops


def _shade_outside(panel: Any, low: float, high: float) -> None:
    left, nyquist = panel.get_xlim()
    for first, last in (left, low), (high, nyquist):
        if first < last:
            panel.axvspan(first, last, color=SHADES["gap"], alpha=0.2, linewidth=0, label="not counted")
