"""The figures of a set of captures: a row for each channel of each, and the curves that the rows make."""

import csv
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from nodes.commands.measure import curves
from nodes.commands.measure.curves import Curve
from nodes.commands.measure.report import FIGURES, LATER_FIGURES, per_cent
from nodes.dsp.analysis.dynamic_range import PlainAdc, dynamic_range
from nodes.dsp.model.band import Band
from nodes.formats.capture import printable
from nodes.formats.write import staged

COLUMNS = ("source", "channel", *FIGURES, "used", "restored", "warnings", "error", *LATER_FIGURES)
SAME_FREQUENCY, SAME_AMPLITUDE = 1.01, 1.1  # ratios

Row = dict[str, Any]


def write_csv(path: Path, captures: list[Row]) -> None:
    """captures: for each, its `source` with its report's data, or with an `error`."""
    with staged(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore", quoting=csv.QUOTE_NONNUMERIC)
        writer.writeheader()
        for row in _rows(captures):
            texts = {name: _as_text(row[name]) for name in ("source", "error") if name in row}
            writer.writerow(row | texts | {"warnings": "; ".join(row.get("warnings", ()))})


class Table:
    """Of the same `captures`. Its curves are against level, or against frequency if that alone varies."""

    def __init__(self, captures: list[Row], adc: PlainAdc | None) -> None:
        self._captures = captures
        self._rows = _rows(captures)
        self._measured = measured = [row for row in self._rows if "error" not in row]
        self._has_channels = len({row["channel"] for row in self._rows if "channel" in row}) > 1
        groups = self._grouped(by_frequency=True)
        amplitudes = ([row["amplitude"] for row in rows] for rows in groups.values())
        self._is_by_level = any(max(each) > SAME_AMPLITUDE * min(each) for each in amplitudes)
        groups = self._grouped(self._is_by_level)
        self._curves = [
            Curve(name, *(_column(rows, key) for key in ("frequency", "amplitude", "sinad_all", "sinad")))
            for name, rows in groups.items()
        ]
        if adc and measured:
            first, rate = self._curves[0], measured[0]["rate"]
            band = Band(*(edge / rate for edge in measured[0]["band"]))
            self._curves.append(
                curves.plain_levels(adc, self._curves, rate, band)
                if self._is_by_level
                else curves.plain_curve(adc, first.frequencies, first.amplitudes, rate, band)
            )

    def as_text(self) -> str:
        names = [
            printable(row["source"]) + f" {row.get('channel', '')}" * self._has_channels for row in self._rows
        ]
        width = max(map(len, ["source", *names]))
        lines = [
            f"{'source':{width}}  frequency (Hz)  amplitude (V)  SINAD (dB)  every sample (dB)  left out"
        ]
        lines += [f"{name:{width}}  {_summary(row)}" for name, row in zip(names, self._rows, strict=True)]
        return "\n".join([*lines, "", *curves.range_lines(self._curves)] if self._is_by_level else lines)

    def as_data(self) -> dict[str, Any]:
        """For JSON."""
        ranges = [
            {"curve": curve.name, "decibels": found.decibels, **found._asdict()}
            for curve in self._curves
            if self._is_by_level and (found := dynamic_range(curve.amplitudes, curve.sinads))
        ]
        return {"captures": self._captures, "dynamic_ranges": ranges}

    def draw(self, path: Path, full_scale: float | None) -> None:
        if not self._measured:
            return
        refused = len(self._rows) - len(self._measured)
        low, high = self._measured[0]["band"]
        title = f"{len(self._captures)} captures, from {low:g} to {high:g} Hz"
        title += f"; {refused} could not be measured" * bool(refused)
        if self._is_by_level:
            curves.save_levels(path, title, self._curves, full_scale)
        else:
            curves.save_frequencies(path, title, self._curves)

    def _grouped(self, by_frequency: bool) -> dict[str, list[Row]]:
        """By the name of their curve."""
        groups, hertz = defaultdict(list), 0.0
        for row in sorted(self._measured, key=lambda row: row["frequency"]):
            hertz = row["frequency"] if row["frequency"] > SAME_FREQUENCY * hertz else hertz
            name = f"{float(f'{hertz:.5g}'):g} Hz" if by_frequency else "measured"
            name += f", channel {row['channel']}" * self._has_channels + ", restored" * row["restored"]
            name += f", up to {row['band'][1]:g} Hz" * (row["band"] != self._measured[0]["band"])
            groups[name].append(row)
        return groups


def _rows(captures: list[Row]) -> list[Row]:
    return [capture | channel for capture in captures for channel in capture.get("channels", [{}])]


def _column(rows: list[Row], name: str) -> Any:
    return np.array([np.inf if row[name] is None else row[name] for row in rows])  # as JSON has no infinity


def _summary(row: Row) -> str:
    if "error" in row:
        return "not measured"
    hertz, volts, sinad, every = (
        _column([row], name)[0] for name in ("frequency", "amplitude", "sinad", "sinad_all")
    )
    figures = f"{hertz:#14.7g}  {volts:#13.5g}  {sinad:10.1f}  {every:17.1f}  {per_cent(row['left_out']):>8}"
    return figures + "  restored" * bool(row["restored"])


def _as_text(cell: str) -> str:
    """A spreadsheet takes `=x.csv` for a formula, and `1e3` for a number. `./` makes text of the name."""
    return "./" * bool(re.match(r"[\s=+@-]|[\w.+-]*\d$", cell)) + printable(cell)
