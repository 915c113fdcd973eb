"""What a column's values are: volts in some unit, or an ADC's codes with the gain that the file states."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nodes.formats.capture import FileError, Notes, ReadOptions
from nodes.formats.scales import Scale
from nodes.formats.tables.cells import PREFIXES
from nodes.formats.tables.facts import CHANNEL, Facts, plain, stated_units, statements
from nodes.formats.tables.table import Coding, Column

# Each maker's keys for the terms of volts = (code - zero) * gain + offset, and the sign of its offset.
CONVENTIONS = (
    ("y[ _]?inc(?:rement)?", "y[ _]?ref(?:erence)?", "y[ _]?or(?:g|igin|ig)?", 1),  # Keysight
    ("y[ _]?mult?", "y[ _]?off", "y[ _]?zero?", 1),  # Tektronix
    ("vertical[ _]?gain", "", "vertical[ _]?offset", -1),  # LeCroy
    (r"scal(?:e[ _]?factor|ing|e)|gain|lsb|volts?[ _]per[ _]\w+", "zero[ _]code", "(?:add_)?offset", 1),
)
MOST_GAIN = 0.1  # A larger `gain` or `scale` is an amplifier's or a screen's, and not the volts in a code.
_VAGUE = re.compile(r"(?!vertical)[\w .:]*?(gain|scale|scaling)( and|$)", re.IGNORECASE)
_UNITS = {size: f"{prefix}V" for prefix, size in PREFIXES.items() if prefix.isascii()}
_FILL = "_?fill[ _]?value|missing[ _]value|no[ _]?data(?:[ _]value)?"


def with_stated_units(columns: Sequence[Column], lines: Iterable[str], mark: str = ".") -> list[Column]:
    text = plain(lines)
    signals = [column for column in columns if not column.is_axis and not column.track]
    volts = _stated_volts(columns, signals, text)
    codings = dict(zip(signals, _stated_codings(len(signals), text, mark), strict=True))
    return [replace(c, volts=volts.get(c), coding=codings.get(c, Coding())) for c in columns]


def scale_of(column: Column, facts: Facts, options: ReadOptions, notes: Notes) -> Scale:
    """A file's gain applies only to whole numbers, since instruments state it beside volts too."""
    unit, (names, gain, zero, offset, fill) = column.label.volts or column.volts, column.coding
    if column.label.is_decibels or (facts.get("is_in_decibels") and not unit):
        raise FileError(
            f"column {column} is in dB, which loses each sample's sign: "
            "export it on a linear scale, or pass --column to choose another"
        )
    scale = Scale(f"in {_UNITS[unit]}, as stated") if unit else Scale()
    scale = scale._replace(gain=unit or 1.0, fill=fill)
    if not names:
        return scale
    is_code = column.is_whole and (column.known.any() or column.head.dtype.kind in "iu")
    if not is_code or options.scale is not None:
        return scale.then(1, 0, f", without its {names}")
    # Some makers count the offset in codes.
    is_offset_unclear = offset % 1 == 0 and abs(offset) > 2 * abs(gain) * np.abs(column.known).max()
    if math.isnan(gain + zero + offset) or is_offset_unclear:
        raise FileError(
            f"it is unclear how its {names} make volts of column {column}: pass --scale and --offset"
        )
    if abs(gain) >= MOST_GAIN and _VAGUE.match(names):
        notes.add(f"its {names} cannot be the volts in one code: if the values are codes, pass --scale")
        return scale.then(1, 0, f", without its {names}")
    notes.add(f"its codes are made volts by its {names}: --scale overrides that")
    return Scale(f"codes, by its {names}", gain, offset - zero * gain, fill).then(scale.gain, 0)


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


def _stated_codings(count: int, text: str, mark: str) -> list[Coding]:
    """One for each signal. A term goes to all alike, or in order, and otherwise is NaN."""
    names: list[str] = []

    def term(key: str, default: float) -> list[float]:
        found = list(statements(text, rf"(?:(?:{CHANNEL[:-2]}|adc)[ _.:]?)?(?:{key})", mark)) if key else []
        names.extend(each.key for each in found[:1])
        values = [each._replace(values=[value]).sized() for each in found for value in each.values]
        if len(set(values)) > 1:
            return values if len(values) == count else [math.nan] * count
        return (values or [default])[:1] * count

    fills = term(_FILL, math.nan)
    for gain_key, zero_key, offset_key, sign in CONVENTIONS:
        names.clear()
        if set(gains := term(gain_key, 1)) - {0, 1}:
            terms = list(zip(gains, term(zero_key, 0), term(offset_key, 0), fills, strict=True))
            return [Coding(" and ".join(names), g, z, sign * o, fill) for g, z, o, fill in terms]
    return [Coding(fill=fill) for fill in fills]
