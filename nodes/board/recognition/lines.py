"""Recognises lines of numbers, and what each field holds."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.lines import Column, LineDecoder
from nodes.board.recognition.finding import Evidence, Finding, decoded
from nodes.board.recognition.words import range_settings

FEWEST_LINES = 4
MOSTLY = 0.8  # lines are lost and cut, so no rule holds for all
LARGEST_COUNT = 15

_TEXT = bytes(range(32, 127)) + b"\t\r\n"
_LABEL = re.compile(rb"[A-Za-z_]\w*\s*[:=]\s*")
_FIELD = re.compile(rb"[^\s,;]+")


def as_lines(data: bytes) -> Finding | None:
    lines = [line for line in data.splitlines()[1:-1] if line.strip()]
    readable = sum(not line.translate(None, _TEXT) for line in lines)
    if readable < max(FEWEST_LINES, MOSTLY * len(lines)):
        return None
    text = Finding("text, but not a table of numbers", Evidence.TEXT)
    rows = [_FIELD.findall(_LABEL.sub(b"", line)) for line in lines]
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    fields = list(zip(*(row for row in rows if len(row) == width), strict=True))
    numbers = [_numbers(field) for field in fields]
    columns = _roles(numbers)
    if not (samples := [at for at, role in enumerate(columns) if role == "sample"]):
        return text

    volts = any(
        sum(not cell.lstrip(b"+-").isdigit() for cell in fields[at]) > len(rows) / 10 for at in samples
    )
    runs = decoded(LineDecoder(columns, volts), data)
    if (share := sum(len(run.values) for run in runs) / (len(lines) + 1)) < MOSTLY:
        return text
    low, high = np.quantile(np.concatenate([numbers[at] for at in samples]), [0.001, 0.999], method="nearest")
    settings: dict[str, Any] = {"columns": columns} | ({"volts": True} if volts else {})
    if not volts and not 0 <= low <= high <= TOP_CODE:
        settings |= range_settings(int(low), int(high))
    guesses = ('"columns" comes from how each field behaves: check it against the firmware',) * (width > 1)
    what = f"lines of text, with {'volts' if volts else 'codes'} from {low:g} to {high:g}"
    return Finding(what, Evidence.NUMBERS, "lines", settings, guesses, share)


def _numbers(cells: tuple[bytes, ...]) -> NDArray[np.float64]:
    """None at all, unless most cells hold one."""
    values: NDArray[np.float64] = np.array([_number(cell) for cell in cells])
    values = values[np.isfinite(values)]
    return values if len(values) >= MOSTLY * len(cells) else values[:0]


def _number(cell: bytes) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _roles(fields: list[NDArray[np.float64]]) -> list[Column]:
    roles = [_role(values) for values in fields]
    if roles.count("count") != roles.count("sample"):  # then the small numbers are something else
        others: Column = "skip" if "sample" in roles else "sample"
        roles = [others if role == "count" else role for role in roles]
    if "sample" not in roles and len(fields) and len(fields[-1]):  # a ramp, as firmware sends for a test
        roles[-1] = "sample"
    return ["skip" if role == "index" and "index" in roles[:at] else role for at, role in enumerate(roles)]


def _role(values: NDArray[np.float64]) -> Column:
    steps, is_whole = np.diff(values), (values % 1 == 0).all()
    if not len(steps):
        return "skip"
    if is_whole and (steps == 1).mean() >= MOSTLY:
        return "index"
    if is_whole and np.quantile(abs(values), 0.99) <= LARGEST_COUNT:
        return "count"
    is_clock = (steps < 0).mean() < 0.001 and values[-1] > values[0]
    return "skip" if is_clock else "sample"
