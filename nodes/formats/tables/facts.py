"""The settings that a file states around its numbers, in lines such as `Sample rate: 102.4 kHz`."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypedDict

from nodes.formats.tables.cells import PREFIXES, number, tidy
from nodes.formats.tables.labels import Label
from nodes.formats.tables.timing.rate import Rate, rate_of_interval

_RATE = r"(?:(?:sampl\w*?|scan)[ _]?)?rate|sampl\w*?[ _]?freq[a-z]*|abtastrate|fs"
_REAL = r"(?:actual|real|true|effective|measured|achieved|coerced)"
_REAL_RATE = rf"{_REAL}[ _a-z]{{0,14}}?(?:{_RATE})|(?:{_RATE})[ _(]*{_REAL}\)?|(?<=\()actual"
_INTERVAL = (
    r"(?:sampl\w*?|time|t)[ _]?(?:interval|period)|(?:wf_|x[ _]?)?increment|hresolution"
    r"|[xt]inc|dt|delta[ _]?[xt]"
)
_VAGUE_INTERVAL = r"ts|interval"  # These may mean other things.
_ORIGIN = r"start|t0|tstart|xorg|wf_start_offset"
_CHANNELS = re.compile(
    r"\b(\d\d?) channels|channels\W{1,4}(\d\d?)\b|stereo|(?<!time-)interleav", re.IGNORECASE
)
_ALTERNATING = re.compile(r"alternat\w+ (line|row|sample|value)s", re.IGNORECASE)

_UNIT = r"(?i:(?:milli|micro|nano|[kmguμnp])?(?:hz|sa?/s|sps|sec(?:ond)?s?|s|v|volts?)|min(?:utes?)?)\b"
_VALUE = r"[+-]?\d+(?: \d{3}\b)*(?:[.,]\d+)*(?:[eE][+-]?\d+)?"
_STATED = (
    r"(?:^|[#%,;\t\"(]|(?<=\d)(?= \w+=)) ?(?P<key>(?i:(?:(?P<channel>{channel})[ _.:]?)?(?:{key})))"
    r"(?:(?: ?[(\[_]| |(?<=[a-z])(?=[A-Z]))(?:in[ _])?(?P<before>{unit})(?:/\w+)?[)\]]?)?[ \t\":=,;]++"
    r"(?P<value>(?>{value}))(?![:/-])(?P<more>(?:\t{value})*+)"
    r"[ \t\",;]*+(?P<after>{unit}|[kMGmuμnp]\b)?+(?!/div)"
)
_CHANNEL = r"ch(?:annel)?[ _]?[\da-h]{1,2}(?![a-z\d])"
_TIME_UNIT = re.compile(r"(?<![a-z])(?:x|d?t|time|interval|horizontal)[ _]?units?\w*\W+(\w+)", re.IGNORECASE)
_UNITS_KEY = re.compile(rf"(?:({_CHANNEL})[^,;\t\n]{{0,12}}?)?units?(?:_label|_string)?(?=\W)", re.IGNORECASE)
_UNITS_ENTRY = re.compile(rf"[^\w\n]++(?:({_CHANNEL}|\w++(?= ?[:=]))[^\w\n]++)?([^\W\d]++)\b", re.IGNORECASE)
_OTHER_UNITS = re.compile(r"[muμ]?a|amp(ere)?s?|w|g|pa|codes?|counts?", re.IGNORECASE)
_IN_DECIBELS = re.compile(
    r"\b(?:values?|samples?|data)(?: are)? (?:in|on)(?: a)? (db|decibel)|scale\W{1,3}(db|decibel)",
    re.IGNORECASE,
)


class Facts(TypedDict, total=False):
    rate: Rate
    origin: float  # the first sample's time
    seconds: float  # in the file's unit of time
    threshold: float
    restored: float
    channels: int
    are_alternating: bool  # the channels
    is_in_decibels: bool


class Statement(NamedTuple):
    key: str
    text: str  # the value as it is written
    values: list[float]  # it, and any that follow it for other channels
    unit: str
    channel: str  # that the key names, if any

    def sized(self, default: float = 1.0) -> list[float]:
        """The values in volts or in seconds. `default` is the size of a unit that is not stated."""
        label = Label(unit=self.unit)
        size = label.seconds or label.volts or PREFIXES.get(self.unit[:1]) if self.unit else default
        return [value * (60 if self.unit.lower().startswith("min") else size or 1) for value in self.values]

    @property
    def hertz(self) -> float:
        return self.values[0] * {"k": 1e3, "m": 1e6, "g": 1e9}.get(self.unit[:1].lower(), 1)


def stated_facts(*levels: Iterable[str], mark: str = ".") -> Facts:
    """`levels` are groups of lines, nearest to the signal first. Where two state a fact, the first holds."""
    texts = list(map(plain, levels))
    text, facts = "\n".join(texts), Facts()
    units = [unit for _, unit in stated_units(text)]
    if seconds := next((unit.seconds for unit in units if unit.seconds), None):
        facts["seconds"] = seconds
    # A bare interval or origin takes only a unit that is stated as the time axis's.
    axis_unit = (Label(unit=found[1]).seconds if (found := _TIME_UNIT.search(text)) else None) or 1.0
    if rate := _stated_rate(texts, axis_unit, mark):
        facts["rate"] = rate
    if origin := _first(text, _ORIGIN, mark):
        facts["origin"] = origin.sized(axis_unit)[0]
    if threshold := _first(text, "threshold", mark):
        facts["threshold"] = threshold.sized()[0]
    if restored := _first(text, "restored", mark):
        facts["restored"] = restored.values[0]
    if channels := _CHANNELS.search(text):
        facts["channels"] = int(channels[1] or channels[2] or 2)
    facts["are_alternating"] = bool(_ALTERNATING.search(text))
    facts["is_in_decibels"] = any(unit.is_decibels for unit in units) or bool(_IN_DECIBELS.search(text))
    return facts


def plain(lines: Iterable[str]) -> str:
    """Without padding, on which a search would take quadratic time."""
    return re.sub(r"([ \t#%,;\"])[ \t#%,;\"]{8,}", r"\1\t", re.sub(" +", " ", "\n".join(map(tidy, lines))))


def statements(text: str, key: str, mark: str, by_channel: bool = False) -> Iterator[Statement]:
    """All that `plain` text states under keys that match the pattern."""
    pattern = _STATED.format(
        key=key, channel=f"{_CHANNEL}|adc" if by_channel else "(?!)", unit=_UNIT, value=_VALUE
    )
    for found in re.finditer(pattern, text, re.MULTILINE):
        cells = (found["value"] + found["more"]).split("\t")
        values = [number(cell, mark) or number(cell, ",") or number(cell, ".") or 0.0 for cell in cells]
        unit = found["after"] or found["before"] or ""
        yield Statement(
            found["key"], cells[0], [value.real for value in values], unit, found["channel"] or ""
        )


def stated_units(text: str) -> Iterator[tuple[str, Label]]:
    """From lines such as `Vertical Units,CH1:V,CH2:mV`: each with its channel's name, if that is given."""
    for key in _UNITS_KEY.finditer(text):
        position = key.end()
        while entry := _UNITS_ENTRY.match(text, position):
            unit, position = Label((entry[2],)), entry.end()
            if not (unit.volts or unit.seconds or unit.is_decibels or _OTHER_UNITS.fullmatch(entry[2])):
                break
            yield entry[1] or key[1] or "", unit


def _first(text: str, key: str, mark: str) -> Statement | None:
    return next((each for each in statements(text, key, mark) if each.values[0]), None)


def _stated_rate(texts: list[str], seconds: float, mark: str) -> Rate | None:
    """A rate beside an interval may be the one that was asked for, and not the real one."""

    def by_rate(text: str, key: str) -> Rate | None:
        found = _first(text, key, mark)
        return Rate(found.hertz, f'from its "{found.key}"') if found else None

    def by_interval(text: str, key: str) -> Rate | None:
        found = _first(text, key, mark)
        return rate_of_interval(found.sized(seconds)[0], found.text, found.key) if found else None

    last_resorts: list[Rate] = []
    for text in texts:
        real, interval, rate = by_rate(text, _REAL_RATE), by_interval(text, _INTERVAL), by_rate(text, _RATE)
        if interval and interval.hertz == 1:  # what programs write where they know none
            last_resorts, interval = [*last_resorts, interval], None
        if best := real or interval:
            return best.beside(rate) if rate else best
        if rate:
            return rate
    return next(filter(None, [by_interval("\n".join(texts), _VAGUE_INTERVAL), *last_resorts]), None)
