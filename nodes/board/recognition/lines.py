"""Recognises lines of numbers, and what each field holds."""

import re
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.lines import ANYTHING, LABEL, Column, LineDecoder
from nodes.board.recognition.finding import MOSTLY, Evidence, Finding, decoded, that_hold
from nodes.board.recognition.words import range_settings

FEWEST_LINES = 4
EXACTLY = 0.995  # of an index's steps are 1
AGAINST = 0.6  # of a count's steps go against the sample's: more than chance, though some counts are wrong
LARGEST_COUNT, LARGEST_VOLTS = 127, 100

Values = NDArray[np.float64]

_TEXT = bytes(range(32, 127)) + b"\t\r\n"


def as_lines(data: bytes) -> Finding | None:
    lines = [line for line in data.splitlines()[1:-1] if line.strip()]
    readable = sum(not line.translate(None, _TEXT) for line in lines)
    if readable < max(FEWEST_LINES, MOSTLY * len(lines)):
        return None
    text = Finding("text, but not a table of numbers", Evidence.TEXT)
    rows = [re.findall(ANYTHING, re.sub(LABEL, b"", line)) for line in lines]
    [(width, _)] = Counter(map(len, rows)).most_common(1)
    fields = list(zip(*(row for row in rows if len(row) == width), strict=True))
    table = np.array([[_number(cell) for cell in field] for field in fields] or [[np.nan]])
    is_numeric = np.isfinite(table).mean(axis=1) >= MOSTLY
    table = table[:, np.isfinite(table[is_numeric]).all(axis=0)]
    if not is_numeric.any() or table.shape[1] < FEWEST_LINES:
        return text
    columns = _roles({at: table[at] for at in np.flatnonzero(is_numeric).tolist()}, width)
    samples = [at for at, role in enumerate(columns) if role == "sample"]
    volts = any(
        sum(not cell.lstrip(b"+-").isdigit() for cell in fields[at]) > len(rows) / 10 for at in samples
    )
    runs = decoded(LineDecoder(columns, volts), data)
    if (share := sum(len(run.values) for run in runs) / (len(lines) + 1)) < MOSTLY:
        return text
    low, high = np.quantile(table[samples], [0.001, 0.999], method="nearest")
    settings: dict[str, Any] = {"columns": columns} | ({"volts": True} if volts else {})
    if not volts and not 0 <= low <= high <= TOP_CODE:
        settings |= range_settings(int(low), int(high))
    guesses = {
        f'the fields are taken for {", ".join(columns)}: check "columns" against the firmware': width > 1,
        "these values are large for volts: a decimal is never scaled, so print volts or whole codes": (
            volts and max(-low, high) > LARGEST_VOLTS
        ),
    }
    what = f"lines of text, with {'volts' if volts else 'codes'} from {low:g} to {high:g}"
    return Finding(what, Evidence.NUMBERS, "lines", settings, that_hold(guesses), share)


def _number(cell: bytes) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _roles(numbers: dict[int, Values], width: int) -> list[Column]:
    """`numbers` has the fields that hold any, by their place. At least one becomes a sample."""
    changing = {at: values for at, values in numbers.items() if np.ptp(values)}
    small = [at for at, values in changing.items() if _is_small(values)]
    signals = [at for at, values in changing.items() if not _only_rises(values)]
    samples = [at for at in signals if at not in small] or signals or [max(numbers)]
    counts = [at for at in small if any(_counts_folds(numbers[at], numbers[other]) for other in samples)]
    roles: dict[int, Column] = dict.fromkeys(samples, "sample")
    if len(counts) == len(samples) and not roles.keys() & counts:
        roles |= dict.fromkeys(counts, "count")
    indices = [at for at, values in numbers.items() if at not in roles and _is_index(values)]
    roles |= dict.fromkeys(indices[:1], "index")
    return [roles.get(at, "skip") for at in range(width)]


def _is_whole(values: Values) -> bool:
    return bool((values % 1 == 0).all())


def _is_small(values: Values) -> bool:
    return _is_whole(values) and bool(np.quantile(abs(values), 0.99) <= LARGEST_COUNT)


def _only_rises(values: Values) -> bool:
    """As a clock does, or a counter between its wraps."""
    steps = np.diff(values)
    return bool((steps == 1).mean() >= MOSTLY or ((steps < 0).mean() < 0.001 and values[-1] > values[0]))


def _is_index(values: Values) -> bool:
    """A millisecond clock may nearly be one. One that wraps early would pass for resets of the board."""
    steps = np.diff(values)
    wraps = (steps < 0) & (values[1:] <= 1)
    return _is_whole(values) and bool((steps == 1).mean() >= EXACTLY and not wraps.any())


def _counts_folds(counts: Values, samples: Values) -> bool:
    """Where a count steps up, the folded sample drops."""
    steps = np.diff(counts)
    return bool((steps * np.diff(samples) < 0)[steps != 0].mean() > AGAINST)
