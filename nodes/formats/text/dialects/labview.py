"""LabVIEW's `.lvm`. Each of its segments states its times, and may leave their column empty."""

from dataclasses import dataclass, field

from nodes.formats.capture import FileError, Notes
from nodes.formats.tables.cells import CLOCK, number
from nodes.formats.text.cells import split
from nodes.formats.text.lines import Text


def labview(text: Text, notes: Notes) -> Text | None:
    if not text.head.texts[0].startswith("LabVIEW Measurement"):
        return None
    separator = "," if any(line.startswith("Separator,") for line in text.head.texts[:20]) else "\t"
    return Text(lambda: text.edited(_Segments(separator).edit).batches())


@dataclass
class _Segments:
    separator: str
    stated: dict[str, float] = field(default_factory=lambda: {"X0": 0.0, "Time": 0.0})
    first: dict[str, float] | None = None  # what the first segment stated
    rows: int = 0  # of this segment so far

    def edit(self, _: int, line: str) -> str | None:
        if self.first and line.startswith(self.separator) and line.strip(self.separator):
            return self._next_time("," if self.separator != "," and "," in line else ".") + line
        key, *cells = split(line, self.separator) or [""]
        if key in ("X0", "Delta_X", "Time") and cells:
            values = {
                number(cell.replace(",", "."), CLOCK if key == "Time" else ".") for cell in cells if cell
            }
            if key == "Delta_X" and len(values) > 1:
                raise FileError("its channels have different rates: save those of one rate in a file")
            self.stated[key] = min(value.real if value else 0.0 for value in values)
        if key == "X_Value" and "Delta_X" in self.stated:
            self.first, self.rows = self.first or dict(self.stated), 0
            return line.replace(key, "Time (s)")
        # These differ from segment to segment, and would pass for the name of another channel.
        return None if key in ("X0", "Date", "Time", "Samples") else line

    def _next_time(self, mark: str) -> str:
        assert self.first
        start = self.stated["X0"]
        if start == self.first["X0"]:  # Each segment counts from its own time of day.
            start += self.stated["Time"] - self.first["Time"]
        self.rows += 1
        return f"{start + (self.rows - 1) * self.stated['Delta_X']:.14e}".replace(".", mark)
