"""Recognises lines of numbers, and what each field holds."""

from collections import Counter, defaultdict
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.board.protocols.lines import SYNTAXES, Fields, Syntax, number
from nodes.board.recognition.reading import MOSTLY, Evidence, Reading, Recognition, counts_folds

FEWEST_LINES = 4
EXACTLY = 0.995  # of an index's steps are 1
SOME = 0.02  # of the cells: more than damage explains
LARGEST_COUNT, LARGEST_VOLTS = 127, 100
OPENINGS: dict[str, Syntax] = {"{": "json", "[": "json", ">": "plotter"}

Values = NDArray[np.float64]

_TEXT = bytes(range(32, 127)) + "\t§°µ".encode()


def as_lines(data: bytes) -> Recognition | None:
    lines = [line.strip() for line in data.splitlines()[1:-1] if line.strip()]
    readable = [line.decode(errors="replace") for line in lines if not line.translate(None, _TEXT)]
    if len(readable) < max(FEWEST_LINES, MOSTLY * len(lines)):
        return None
    [(syntax, _)] = Counter(OPENINGS.get(line[0], "plain") for line in readable).most_common(1)
    if not any(map(SYNTAXES[syntax], readable)):  # as in "[INFO] 2048"
        syntax = "plain"
    series = defaultdict(list)  # by their labels
    for fields in filter(None, map(SYNTAXES[syntax], readable)):
        series[tuple(label for label, _ in fields)].append(fields)
    tables = sorted((rows for rows in series.values() if len(rows) >= FEWEST_LINES), key=len, reverse=True)
    if not (
        found := [each for rows in tables if (each := _reading(rows, syntax, is_alone=len(tables) == 1))]
    ):
        return Recognition("text, but not a table of numbers", Evidence.TEXT)
    _, reading = max(found, key=itemgetter(0))
    return Recognition(
        "lines of text", Evidence.NUMBERS, lambda: [reading], sum(map(len, tables)) / len(lines)
    )


def _reading(rows: list[Fields], syntax: Syntax, is_alone: bool) -> tuple[int, Reading] | None:
    """Of one series, if it has numbers, after how many different values its signal takes."""
    cells = [[text for _, text in field] for field in zip(*rows, strict=True)]
    is_hex = list(map(_is_hex, cells))
    table = np.array([[number(text, is_hex[at], True) for text in field] for at, field in enumerate(cells)])
    is_numeric = np.isfinite(table).mean(axis=1) >= MOSTLY
    table = table[:, np.isfinite(table[is_numeric]).all(axis=0)]
    if not is_numeric.any() or table.shape[1] < FEWEST_LINES:
        return None
    roles = _roles({at: table[at] for at in np.flatnonzero(is_numeric).tolist()}, len(cells))
    samples = [at for at, role in enumerate(roles) if role == "sample"]
    volts = any(np.isnan([number(text, is_hex[at]) for text in cells[at]]).mean() > 0.1 for at in samples)
    columns = [role + ":hex" * (is_hex[at] and role in ("sample", "index")) for at, role in enumerate(roles)]
    label = "" if is_alone else rows[0][samples[0]][0]
    wanted = {"syntax": syntax != "plain" and syntax, "label": label, "columns": columns, "volts": volts}
    settings: dict[str, Any] = {name: value for name, value in wanted.items() if value}
    guesses = {
        f'of several series, "{label}" varies most: for another, change "label"': label,
        f'the fields are taken for {", ".join(columns)}: check "columns" against the firmware': len(cells)
        > 1,
        "these values are large for volts: a decimal is never scaled, so print volts or whole codes": (
            volts and np.quantile(abs(table[samples]), 0.999) > LARGEST_VOLTS
        ),
    }
    what = f"{syntax} lines of {'volts' if volts else 'codes'}" + f' labelled "{label}"' * bool(label)
    variety = len(np.unique(table[samples[0]])) * (not _only_rises(table[samples[0]]))
    return variety, Reading(what, "lines", settings, guesses=tuple(filter(guesses.get, guesses)))


def _is_hex(cells: list[str]) -> bool:
    in_hex = np.isfinite([number(text, is_hex=True) for text in cells])
    return bool(in_hex.mean() >= MOSTLY and (in_hex & ~np.char.isdigit(cells)).mean() > SOME)


def _roles(numbers: dict[int, Values], width: int) -> list[str]:
    """`numbers` has the fields that hold any, by their place. At least one becomes a sample."""
    changing = {at: values for at, values in numbers.items() if np.ptp(values)}
    small = [at for at, values in changing.items() if _is_small(values)]
    signals = [at for at, values in changing.items() if not _only_rises(values)]
    samples = [at for at in signals if at not in small] or signals or [max(numbers)]
    counts = [at for at in small if any(counts_folds(numbers[at], numbers[other]) for other in samples)]
    roles: dict[int, str] = dict.fromkeys(samples, "sample")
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
