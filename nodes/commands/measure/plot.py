"""Draws each channel's spectrum, with its harmonics or its tones marked."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from nodes.commands.measure.report import ImdReport, Report, Tones, both_sinads, dbc, enob, per_cent
from nodes.dsp.analysis.channel import Channel
from nodes.dsp.analysis.figures import Measurement
from nodes.dsp.analysis.intermodulation import Intermodulation
from nodes.dsp.analysis.sines import Record
from nodes.dsp.jit import Floats
from nodes.formats.capture import optional
from nodes.formats.plot import MAX_BINS, MAX_TRACES, SHADES, TRACE_COLOURS

SPECTRUM, HARMONIC, SINE, SPUR = TRACE_COLOURS
CAPTION_WIDTH = 160  # characters
MARGIN = 12  # dB above the sine, and below the noise
NEARBY = 6  # columns of the picture, which a marker covers
CROWDED = 0.05  # of the axis: harmonics closer than this are spread out by a logarithmic one


def save_spectra(path: Path, report: Report[Any]) -> None:
    shown = list(report.measured.items())[:MAX_TRACES]
    size = 13, 2.5 + 3 * len(shown)
    figure = optional("matplotlib.figure", "plot").Figure(figsize=size, dpi=120, layout="constrained")
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for panel, (name, found) in zip(panels, shown, strict=True):
        if isinstance(report, ImdReport):
            caption = _draw_products(panel, found, report, report.channels.index(name))
        elif isinstance(found, Tones):
            caption = _draw_tones(panel, found, report.rate)
        else:
            caption = _draw_sine(panel, found)
        _shade_outside(panel, *report.band)
        cautions = (fill(f"Warning: {each}", CAPTION_WIDTH) for each in found.warnings)
        panel.set_title("\n".join([report.label(name) + caption, *cautions]), fontsize=10)
    keys = {
        label: key for panel in panels for key, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)
    title = report.source if "://" in report.source else Path(report.source).name
    figure.suptitle(title + ", restored" * report.restored, parse_math=False)
    figure.savefig(path)


def _draw_sine(panel: Any, found: Measurement) -> str:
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
    dbfs = "" if found.dbfs is None else f" ({found.dbfs:z.2f} dBFS)"
    thd = f"THD {found.thd:.1f} dBc,  " * bool(found.harmonics)
    return (
        f"{found.amplitude:#.4g} V{dbfs} at {found.frequency:.6g} Hz.  SINAD {both_sinads(found)}\n"
        f"SNR {found.snr:.1f} dB,  {thd}SFDR {found.sfdr:.1f} dB,  ENOB {enob(found)}"
    )


def _draw_tones(panel: Any, found: Tones, rate: float) -> str:
    """Returns the caption."""
    _draw_record(panel, found.used, rate, [tone[:2] for tone in found.tones])
    return f"{len(found.tones)} tone{'s' * (len(found.tones) != 1)} in {len(found.used):,} samples"


def _draw_products(panel: Any, found: Intermodulation, report: ImdReport, channel: int) -> str:
    """Returns the caption."""
    used = Channel.of(report.record, channel).longest_stretch()
    _draw_record(panel, used, report.rate, list(zip(found.frequencies, found.amplitudes, strict=True)))
    tone = 10 * np.log10(np.mean(np.square(found.amplitudes)))
    for name, line in found.products.items():
        mark = line.frequency, tone + max(line.level, found.floor)
        panel.plot(*mark, marker=7, linestyle="", color=HARMONIC, label="products")
        panel.annotate(name, mark, (0, 12), textcoords="offset points", ha="center", rotation=90, fontsize=9)
    left_out = f",  with {per_cent(found.left_out)} left out" * bool(found.left_out)
    return f"IMD2 {dbc(found.imd2)},  IMD3 {dbc(found.imd3)}{left_out}"


def _draw_record(panel: Any, record: Record, rate: float, tones: list[tuple[float, float]]) -> None:
    """Its spectrum, with a mark at each tone's frequency and amplitude."""
    frequencies, power = record.periodogram()
    levels = 10 * np.log10(2 * power + np.finfo(float).eps ** 2)
    lowest = min((frequency for frequency, _ in tones), default=rate)
    _, tops = _draw_spectrum(panel, frequencies * rate, levels, lowest, lowest / 10, "spectrum")
    for frequency, amplitude in tones:
        panel.plot(frequency, 20 * np.log10(amplitude), "o", color=SINE, label="tones")
    panel.set(ylim=(np.percentile(tops, 2) - MARGIN, tops.max() + MARGIN), ylabel="amplitude (dB over 1 V)")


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
