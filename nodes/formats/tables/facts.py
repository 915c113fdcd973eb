"""The settings that a file states around its numbers: the rate, the threshold and the units."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nodes.formats.capture import FileError
from nodes.formats.tables.cells import PREFIXES, number, tidy
from nodes.formats.tables.labels import Label
from nodes.formats.tables.table import Column

_KEYS = {
    "rate": r"(?:sampl\w*?[ _]?)?rate|sampl\w*?[ _]?freq[a-z]*|abtastrate|fs",
    "interval": r"(?:sampl\w*?|time|t)[ _]?(?:interval|period)|x?increment|hresolution"
    r"|[xt]inc|dt|ts|delta_[xt]",
    "origin": r"start|t0|tstart|xorg",
    "threshold": r"threshold",
    "restored": r"restored",
}
_SI = r"(?i:[kmguμnp]?(?:hz|sa?/s|sps|sec|s|v))\b"
_VALUE = r"[+-]?\d+(?: \d{3}\b)*(?:[.,]\d+)*(?:[eE][+-]?\d+)?"
_STATED = (
    r"(?:^|[#%,;\t\"]) ?(?i:{key}) ?(?:[(\[_](?P<before>{si})[)\]]?)?[ \t\":=,;]++"
    r"(?P<value>(?>{value}))(?![:/-])[ \t\",;]*+(?P<after>{si}|[kMGmuμnp]\b)?"
)
_CHANNEL = r"ch(?:annel)?[ _]?[\da-h]{1,2}\b"
_UNITS_KEY = re.compile(rf"(?:({_CHANNEL})[^,;\t\n]{{0,12}}?)?units?(?:_label|_string)?(?=\W)", re.IGNORECASE)
_UNITS_ENTRY = re.compile(rf"[^\w\n]++(?:({_CHANNEL}|\w++(?= ?[:=]))[^\w\n]++)?([^\W\d]++)\b", re.IGNORECASE)
_OTHER_UNITS = re.compile(r"[muμ]?a|amp(ere)?s?|w|g|pa|codes?|counts?", re.IGNORECASE)


def stated_facts(lines: Iterable[str], mark: str = ".") -> dict[str, float]:
    """Reads lines such as `Sample rate: 102.4 kHz`. Where two state the same fact, the first holds.

    The facts are `rate`, `origin`, `threshold` and `restored`, and the `seconds` in a unit of time.
    """
    text = _plain(lines)
    facts = {}
    for fact, key in _KEYS.items():
        if found := re.search(_STATED.format(key=key, si=_SI, value=_VALUE), text, re.MULTILINE):
            value = number(found["value"], mark) or number(found["value"], ",") or number(found["value"], ".")
            if value:
                facts[fact] = value.real * _multiplier(found["after"] or found["before"] or " ", fact)
    if seconds := next((unit.seconds for _, unit in _stated_units(text) if unit.seconds), None):
        facts["seconds"] = seconds
    if interval := facts.pop("interval", None):
        facts.setdefault("rate", float(f"{1 / interval:.12g}"))
    return facts


def with_stated_units(columns: Sequence[Column], lines: Iterable[str]) -> list[Column]:
    """Reads lines such as `Vertical Units,CH1:V,CH2:mV`. Units go by name, or in order, or to all alike."""
    units = [(name, unit.volts) for name, unit in _stated_units(_plain(lines)) if not unit.seconds]
    sizes = {size for _, size in units if size}
    if not sizes:
        return list(columns)
    signals = [column for column in columns if not column.is_axis and not column.track]
    named = {c: size for name, size in dict(units).items() for c in columns if c.label.answers_to(name)}
    if named and all(name for name, _ in units) and (len(sizes) == 1 or named.keys() >= set(signals)):
        volts = named
    elif len(units) == len(signals) > 1:
        volts = {column: size for column, (_, size) in zip(signals, units, strict=True)}
    elif len(sizes) == 1:
        volts = dict.fromkeys(columns, *sizes)
    elif all(column.label.volts for column in signals):
        volts = {}
    else:
        raise FileError(
            f"the header gives {len(units)} units for {len(signals)} signals, and not which is whose: "
            'put each in its column\'s heading, as in "CH2 (mV)"'
        )
    return [replace(column, volts=volts.get(column) or 1.0) for column in columns]


def _plain(lines: Iterable[str]) -> str:
    """Without padding, on which a search would take quadratic time."""
    return re.sub(r"([ \t#%,;\"])[ \t#%,;\"]{8,}", r"\1\t", re.sub(" +", " ", "\n".join(map(tidy, lines))))


def _stated_units(text: str) -> Iterator[tuple[str, Label]]:
    """Each with the name of its channel, if that is given."""
    for key in _UNITS_KEY.finditer(text):
        position = key.end()
        while entry := _UNITS_ENTRY.match(text, position):
            unit, position = Label((entry[2],)), entry.end()
            if not (unit.volts or unit.seconds or _OTHER_UNITS.fullmatch(entry[2])):
                break
            yield entry[1] or key[1] or "", unit


def _multiplier(unit: str, fact: str) -> float:
    prefix = unit[0].lower()
    return {"k": 1e3, "m": 1e6, "g": 1e9}.get(prefix, 1) if fact == "rate" else PREFIXES.get(prefix, 1)
