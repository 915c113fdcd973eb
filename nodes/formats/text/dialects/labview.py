"""LabVIEW's `.lvm`. Each of its segments states its times, and may leave their column empty."""

import math
from dataclasses import dataclass, field
from itertools import chain, compress

from nodes.formats.capture import FileError, Notes
from nodes.formats.tables.cells import CLOCK, number
from nodes.formats.tables.timing.rate import Rate, is_round, rate_of_interval
from nodes.formats.text.cells import split
from nodes.formats.text.lines import Text


def labview(text: Text, notes: Notes) -> Text | None:
    if not text.head.texts[0].startswith("LabVIEW Measurement"):
        return None
    separator = "," if any(line.startswith("Separator,") for line in text.head.texts[:20]) else "\t"
    rate = _rate(text, _Segments(separator), notes)
    return Text(lambda: text.edited(_Segments(separator, rate).edit).batches())


def _rate(text: Text, segments: "_Segments", notes: Notes) -> float | None:
    """`Delta_X` has only six decimals. The start of the second segment, if it follows on, is more exact."""
    count = 0
    for line in chain.from_iterable(batch.texts for batch in text.batches()):
        segments.edit(0, line)
        if segments.rows < count:
            break
        count = segments.rows
    if not (count and (rate := segments.stated_rate)):
        return None
    measured = count / segments.elapsed if segments.elapsed > 0 else math.inf
    if abs(measured / rate.hertz - 1) <= 2 * rate.error:
        if is_round(measured):
            return measured
        if not is_round(rate.hertz):  # Otherwise a gap of a few samples is likelier.
            notes.add("the rate is judged from the start of the second segment, since Delta_X is rounded")
            return measured
    if rate.doubt:
        notes.add(rate.doubt)
    return rate.hertz


@dataclass
class _Segments:
    separator: str
    rate: float | None = None  # that the first segment's `Delta_X` stands for
    stated: dict[str, float] = field(default_factory=lambda: {"X0": 0.0, "Time": 0.0})
    stated_rate: Rate | None = None  # by the first segment
    first: dict[str, float] | None = None  # what the first segment stated
    filled: list[bool] = field(default_factory=list)  # which channels have samples
    rows: int = 0  # of this segment so far

    def edit(self, _: int, line: str) -> str | None:
        if self.first and line.startswith(self.separator) and line.strip(self.separator):
            return self._next_time("," if self.separator != "," and "," in line else ".") + line
        key, *cells = split(line, self.separator) or [""]
        if key == "Samples":
            self.filled = [cell != "0" for cell in cells]
        cells = [cell.replace(",", ".") for cell in compress(cells, self.filled or cells) if cell]
        if key in ("X0", "Delta_X", "Time") and cells:
            values = {number(cell, CLOCK if key == "Time" else ".") for cell in cells}
            if key == "Delta_X" and len(values) > 1:
                raise FileError("its channels have different rates: save those of one rate in a file")
            self.stated[key] = min(value.real if value else 0.0 for value in values)
            if key == "Delta_X" and not self.first and self.stated[key]:
                self.stated_rate = rate_of_interval(self.stated[key], cells[0], key)
        if key == "X_Value" and "Delta_X" in self.stated:
            self.first, self.rows = self.first or dict(self.stated), 0
            return line.replace(key, "Time (s)")
        # These differ from segment to segment, and would pass for the name of another channel.
        return None if key in ("X0", "Delta_X", "Date", "Time", "Samples") else line

    @property
    def elapsed(self) -> float:
        """From the first segment's start to this one's. Each may count from its own time of day."""
        assert self.first
        return self.stated["X0"] - self.first["X0"] or self.stated["Time"] - self.first["Time"]

    def _next_time(self, mark: str) -> str:
        assert self.first
        is_usual = self.rate and self.stated["Delta_X"] == self.first["Delta_X"]
        interval = 1 / self.rate if self.rate and is_usual else self.stated["Delta_X"]
        self.rows += 1
        return f"{self.first['X0'] + self.elapsed + (self.rows - 1) * interval:.14e}".replace(".", mark)
