"""SINAD against input level or frequency, beside the same ADC without folding."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.dsp.analysis.dynamic_range import PlainAdc, dynamic_range
from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band
from nodes.formats.capture import optional
from nodes.formats.write import staged

PLAIN_POINTS = 200
MARKERS = "osD^v<>"  # hollow and unlike, since curves often coincide


class Curve(NamedTuple):
    """`sinads` count every sample, and `trusted` only those. A curve with no `trusted` is a model's."""

    name: str
    frequencies: Floats
    amplitudes: Floats
    sinads: Floats
    trusted: Floats | None = None

    @property
    def range(self) -> str:
        if not (found := dynamic_range(self.amplitudes, self.sinads)):
            return "no dynamic range"
        least = "at least " * found.is_open
        return f"dynamic range {least}{found.decibels:.1f} dB, from {found.low:.3g} to {found.high:.3g} V"


def plain_curve(adc: PlainAdc, frequencies: Floats, amplitudes: Floats, rate: float, band: Band) -> Curve:
    noise = f"{1e3 * adc.noise:g} mV of noise" if adc.noise else "ideal"
    sinads = [
        adc.sinad(volts, hertz / rate, band) for hertz, volts in zip(frequencies, amplitudes, strict=True)
    ]
    name = f"without folding ({adc.bits} bits, ±{adc.full_scale:g} V, {noise})"
    return Curve(name, frequencies, amplitudes, np.array(sinads))


def plain_levels(adc: PlainAdc, curves: Sequence[Curve], rate: float, band: Band) -> Curve:
    """Over the levels of `curves`, and at least to both sides of where it clips."""
    ends = np.concatenate([[adc.full_scale / 2, 2 * adc.full_scale], *(curve.amplitudes for curve in curves)])
    amplitudes = np.union1d(np.geomspace(ends.min(), ends.max(), PLAIN_POINTS), adc.full_scale)
    return plain_curve(adc, np.full(len(amplitudes), curves[0].frequencies[0]), amplitudes, rate, band)


def range_lines(curves: Sequence[Curve]) -> Iterator[str]:
    return (f"{curve.name}: {curve.range}" for curve in curves)


def save_levels(path: Path, title: str, curves: Sequence[Curve], full_scale: float | None) -> None:
    panel = _panel(
        title, f"input level ({f'dBFS, of {full_scale:g} V peak' if full_scale else 'dB over 1 V peak'})"
    )

    def level(volts: Any) -> Any:
        return 20 * np.log10(np.divide(volts, full_scale or 1))

    for row, (curve, label) in enumerate(zip(curves, range_lines(curves), strict=True)):
        colour = _draw(panel, level(curve.amplitudes), curve, label, row)
        if found := dynamic_range(curve.amplitudes, curve.sinads):
            ends, height = level([found.low, found.high]), -5 * (row + 1)
            panel.plot(ends, [height] * 2, "|-", color=colour, linewidth=1)
            middle = ends.mean(), height
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            panel.annotate(
                f"{found.decibels:.1f} dB", middle, ha="center", va="center", color=colour, bbox=box
            )
    panel.axhline(0, color="black", linewidth=0.6)
    panel.set_ylim(bottom=-5 * (len(curves) + 1))
    _save(panel, path)


def save_frequencies(path: Path, title: str, curves: Sequence[Curve]) -> None:
    panel = _panel(title, "frequency (Hz)")
    for row, curve in enumerate(curves):
        _draw(panel, curve.frequencies, curve, curve.name, row)
    low, high = panel.dataLim.intervalx
    panel.set_xscale("log" if high > 10 * low else "linear")
    _save(panel, path)


def _panel(title: str, across: str) -> Any:
    figure = optional("matplotlib.figure", "plot").Figure(figsize=(10, 7.5), dpi=120, layout="constrained")
    panel = figure.subplots(subplot_kw={"xlabel": across, "ylabel": "SINAD with every sample (dB)"})
    panel.set_title(title, fontsize=11)
    panel.grid(alpha=0.25, which="both")
    return panel


def _draw(panel: Any, across: Floats, curve: Curve, label: str, row: int) -> Any:
    """Returns its colour."""
    order, marked = np.argsort(across), {"marker": MARKERS[row % len(MARKERS)], "fillstyle": "none"}
    style = {"color": "0.4", "linestyle": "--"} if curve.trusted is None else marked
    colour = panel.plot(across[order], curve.sinads[order], label=label, **style)[0].get_color()
    if curve.trusted is not None and (differs := np.abs(curve.trusted - curve.sinads) >= 0.1).any():
        label = f"{curve.name}: trusted samples only"
        panel.plot(across[differs], curve.trusted[differs], "x", color=colour, label=label)
    return colour


def _save(panel: Any, path: Path) -> None:
    panel.figure.legend(loc="outside lower center", frameon=False)
    with staged(path) as draft:
        panel.figure.savefig(draft)
