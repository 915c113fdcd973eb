"""What a column's values are: volts in some unit, or an ADC's codes with the gain that the file states."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from nodes.formats.capture import FileError, Notes, ReadOptions
from nodes.formats.scales import Scale
from nodes.formats.tables.cells import PREFIXES
from nodes.formats.tables.facts import Facts, Statement, plain, stated_units, statements
from nodes.formats.tables.labels import Label
from nodes.formats.tables.table import Coding, Column

# Each maker's keys for the terms of volts = (code - zero) * gain + offset, and the sign of its offset.
CONVENTIONS = (
    ("y[ _]?inc(?:rement)?", "y[ _]?ref(?:erence)?", "y[ _]?(?:org|origin|offset)", 1),  # Keysight
    ("y[ _]?mult?", "y[ _]?off", "y[ _]?zero?", 1),  # Tektronix
    ("vertical[ _]?gain", "zero", "vertical[ _]?offset", -1),  # LeCroy
    (
        "(?:y[ _]?)?scal(?:e[ _]?factor|ing|e)|gain|slope|conversion|lsb(?:[ _]size)?"
        "|v(?:olts?)?(?:/|[ _]per[ _])(?:code|count|bit|lsb)",
        "zero(?:[ _]code)?|baseline",
        "(?:add_|y[ _]?)?offset(?:[ _]voltage)?|intercept",
        1,
    ),
)
MOST_GAIN = 0.1  # volts in a code; a larger gain is an amplifier's or a screen's
LEAST_CODE = 16  # whole numbers that all stay below it are volts
_UNITS = {size: f"{prefix}V" for prefix, size in PREFIXES.items() if prefix.isascii()}
_FILL = "_?fill[ _]?value|missing[ _]value|nodata(?:[ _]value)?"


def with_stated_units(columns: Sequence[Column], lines: Iterable[str], mark: str = ".") -> list[Column]:
    text = plain(lines)
    signals = [column for column in columns if not column.is_axis and not column.track]
    volts = _stated_volts(columns, signals, text)
    stated = cache(lambda key: list(statements(text, key, mark, by_channel=True)))
    codings = {c: _coding(c, signals, c.label.volts or volts.get(c) or 1.0, stated) for c in signals}
    return [replace(c, volts=volts.get(c), coding=codings.get(c, Coding())) for c in columns]


def scale_of(column: Column, facts: Facts, options: ReadOptions, notes: Notes) -> Scale:
    """A file's gain applies only to whole numbers, since instruments state it beside volts too."""
    unit, (names, gain, zero, offset, fill) = column.label.volts or column.volts, column.coding
    if column.label.is_decibels or (facts.get("is_in_decibels") and not unit):
        raise FileError(
            f"column {column} is in dB, which loses each sample's sign: "
            "export it on a linear scale, or pass --column to choose another"
        )
    scale = Scale(f"in {_UNITS[unit]}, as stated", unit, fill=fill) if unit else Scale(fill=fill)
    if not names:
        return scale
    unapplied, largest = scale.then(1, 0, f", without its {names}"), np.abs(column.known).max(initial=0)
    are_volts = column.label.volts or largest < LEAST_CODE or not column.is_whole
    if options.scale is not None or (are_volts and column.head.dtype.kind not in "iu"):
        return unapplied
    if abs(gain) >= MOST_GAIN:
        notes.add(f"its {names} cannot be the volts in one code: if the values are codes, pass --scale")
        return unapplied
    # Some makers count the offset in codes.
    if math.isnan(gain + zero + offset) or (offset % 0.5 == 0 and abs(offset) > 2 * abs(gain) * largest):
        raise FileError(
            f"it is unclear how its {names} make volts of column {column}: pass --scale and --offset"
        )
    notes.add(f"its codes are made volts by its {names}: --scale overrides that")
    return Scale(f"codes, by its {names}", gain, offset - zero * gain, fill)


def _stated_volts(columns: Sequence[Column], signals: list[Column], text: str) -> dict[Column, float | None]:
    """Units go by name, or in order, or to all alike."""
    units = [(name, unit.volts) for name, unit in stated_units(text) if not unit.seconds]
    if not (sizes := {size for _, size in units if size}):
        return {}
    named = {c: size for name, size in dict(units).items() for c in columns if c.label.answers_to(name)}
    if named and all(name for name, _ in units) and (len(sizes) == 1 or named.keys() >= set(signals)):
        return named
    if len(units) == len(signals) > 1:
        return {column: size for column, (_, size) in zip(signals, units, strict=True)}
    if len(sizes) == 1:
        return dict.fromkeys(columns, *sizes)
    if all(column.label.volts for column in signals):
        return {}
    raise FileError(
        f"the header gives {len(units)} units for {len(signals)} signals, and not which is whose: "
        'put each in its column\'s heading, as in "CH2 (mV)"'
    )


def _coding(
    signal: Column, signals: list[Column], unit: float, stated: Callable[[str], list[Statement]]
) -> Coding:
    """Like units, terms go by name, or in order, or to all alike. One that fits none of those is NaN."""
    names: list[str] = []

    def term(key: str, default: float, size: float = 1.0) -> float:
        found = [each for each in stated(key) if not Label(unit=each.unit).seconds]
        if any(column.label.answers_to(each.channel) for each in found for column in signals):
            own = [each for each in found if signal.label.answers_to(each.channel)]
            found = own or [each for each in found if not each.channel]
        names.extend(each.key for each in found[:1])
        values = [value for each in found for value in each.sized(size)]
        if len(set(values)) > 1:
            return values[signals.index(signal)] if len(values) == len(signals) else math.nan
        return values[0] if values else default

    fill = term(_FILL, math.nan)
    for gain_key, zero_key, offset_key, sign in CONVENTIONS:
        names.clear()
        if (gain := term(gain_key, 0, unit)) not in (0, unit):
            zero, offset = term(zero_key, 0), sign * term(offset_key, 0, unit)
            return Coding(" and ".join(names), gain, zero, offset, fill)
    return Coding(fill=fill)
