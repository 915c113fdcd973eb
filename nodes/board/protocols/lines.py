"""Numbers printed one line at a time."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from nodes.board.adc import UNKNOWN_COUNT
from nodes.board.protocols.decoder import Decoder, Run, consecutive
from nodes.board.protocols.timeline import Timeline

Column = Literal["sample", "count", "index", "skip"]

MAX_LINE = 1024  # bytes

_LABEL = rb"(?:[A-Za-z_]\w*\s*[:=]\s*)?"  # as in "adc: 2048", which the Arduino plotter reads
_SEPARATOR = rb"(?:\s*[,;]\s*|\s+)"
_INTEGER = rb"([-+]?\d{1,15})"
_DECIMAL = rb"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_ANYTHING = rb"([^\s,;]+)"


class LineDecoder(Decoder):
    """A line that does not match `columns` exactly is a lost sample, never a guess.

    So is the first line, since a port may open in the middle of a number.
    """

    def __init__(self, columns: Sequence[Column] = ("sample",), volts: bool = False) -> None:
        super().__init__(bytes_per_sample=2 * len(columns))
        if "sample" not in columns or columns.count("index") > 1:
            raise ValueError('"columns" needs a "sample" for each channel, and at most one "index"')
        if columns.count("count") not in (0, columns.count("sample")):
            raise ValueError('"columns" needs one "count" for each "sample", or none')
        self._columns = [column for column in columns if column != "skip"]
        self._kept = [number for number, column in enumerate(columns) if column != "skip"]
        patterns = {"sample": _DECIMAL if volts else _INTEGER, "skip": _ANYTHING}
        fields = _SEPARATOR.join(_LABEL + patterns.get(column, _INTEGER) for column in columns)
        self._pattern = re.compile(fields + rb"\s*[,;]?")
        self._type = np.float64 if volts else np.int64
        self._timeline = Timeline(self.tally)
        self._held = b""
        self._joining = True

    def feed(self, data: bytes) -> list[Run]:
        *lines, rest = (self._held + data).replace(b"\r", b"\n").split(b"\n")
        self._held = rest[: MAX_LINE + 1]
        self.tally.skipped_bytes += len(rest) - len(self._held)
        return [self._run(start, rows) for start, rows in consecutive(self._rows(lines))]

    def flush(self) -> list[Run]:
        self.tally.skipped_bytes += len(self._held)
        self._held, self._joining = b"", True
        self._timeline.break_off()
        return []

    def _rows(self, lines: list[bytes]) -> Iterator[tuple[int, int, list[float]]]:
        index = self._columns.index("index") if "index" in self._columns else None
        for line in lines:
            joining, self._joining = self._joining, False
            text = line.strip() if len(line) <= MAX_LINE else b"?"
            if not text:
                continue
            if not joining and (match := self._pattern.fullmatch(text)):
                row = [float(match[number + 1]) for number in self._kept]
                start = (
                    self._timeline.append(1)
                    if index is None
                    else self._timeline.place(int(row[index]) % 2**32, 1)
                )
                yield start, 1, row
            else:
                self.tally.skipped_bytes += len(line)
                if index is None:
                    self._timeline.skip(1)

    def _run(self, start: int, rows: list[list[float]]) -> Run:
        table, roles = np.array(rows), np.array(self._columns)
        values, counts = table[:, roles == "sample"].astype(self._type), table[:, roles == "count"]
        if values.shape[1] == 1:
            values, counts = values.ravel(), counts.ravel()
        known = np.where(abs(counts) < -UNKNOWN_COUNT, counts, UNKNOWN_COUNT).astype(np.int8)
        return Run(start, values, known if known.size else None)
