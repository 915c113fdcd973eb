"""What the words around the numbers say: a column's role and unit, and the facts in a header."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from nodes.formats.tables.cells import PREFIXES, number, tidy

_PREFIXES = PREFIXES | {"milli": 1e-3, "micro": 1e-6, "mikro": 1e-6, "nano": 1e-9}
_PREFIXES["æ"] = 1e-6  # µ in the DOS code pages, read as Windows-1252
_UNIT = rf"(?:^|[(\[_/] ?|(?<!\d) |(?<=[a-z]\d) |(?<=ch\d))({'|'.join(_PREFIXES)})(?:%s) ?[)\]]?$"
_VOLTS = re.compile(_UNIT % "v|volts?")
_SECONDS = re.compile(_UNIT % "s|secs?|seconds?|sekunden?")
_TIME = re.compile(r"(t|time(stamps?|s)?|zeit|temps|tiempo|tempo|seconds?|x-axis)(?![a-z\d])")
_TRACK = re.compile(r"(count|fold|trusted|clipped|break(?=s)|anchored)s?([_:][\diq]+)?")
_CHANNEL = re.compile(r"[_:]([\diq]+)$")

_KEYS = {
    "rate": r"(?:sampl\w*[ _]?)?rate|sampl\w*[ _]?freq\w*|abtastrate|fs",
    "interval": r"(?:sampl\w*|time|t)[ _]?(?:interval|period)|x?increment|hresolution"
    r"|[xt]inc|dt|ts|delta_[xt]",
    "origin": r"start|t0|tstart|xorg",
    "threshold": r"threshold",
}
_STATED_UNIT = re.compile(r"units?\W+(?:ch\d\W+)?(\w+)", re.IGNORECASE)
_SI = r"(?i:[kmguμnp]?(?:hz|sa?/s|sps|sec|s|v))\b"
_VALUE = r"[+-]?\d+(?: \d{3}\b)*(?:[.,]\d+)*(?:[eE][+-]?\d+)?"
_STATED = (
    r"(?:^|[#%,;\t\"]) *(?i:{key}) *(?:[(\[](?P<before>{si})[)\]])?[ \t\":=,;]+"
    r"(?P<value>(?>{value}))(?![:/-])[ \t\",;]*(?P<after>{si}|[kMGmuμnp]\b)?"
)


@dataclass(frozen=True)
class Label:
    """A column's heading: one text for each header row, nearest the numbers first."""

    texts: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join(reversed(self.texts))

    def answers_to(self, name: str) -> bool:
        """True for its whole text, or that text without its unit or its `:column` number."""
        forms = [form for text in self._folded for form in (text, re.split(r" *[(\[:]", text)[0])]
        return tidy(name).casefold() in forms

    @property
    def volts(self) -> float | None:
        """Volts per unit, if it names a unit of voltage."""
        return self._unit(_VOLTS)

    @property
    def seconds(self) -> float | None:
        """Seconds per unit, if it names a unit of time."""
        return self._unit(_SECONDS)

    @property
    def is_time(self) -> bool:
        return self.volts is None and any(_TIME.match(text) for text in self._folded)

    @property
    def track(self) -> str | None:
        """The track that it names, if any."""
        name = next((found[1] for text in self._folded if (found := _TRACK.fullmatch(text))), None)
        return f"{name}s" if name in ("count", "fold", "break") else name

    @property
    def channel(self) -> str | None:
        """The ending that ties a track to its channel, as in `value_2` and `trusted_2`."""
        return next((found[1] for text in self._folded if (found := _CHANNEL.search(text))), None)

    @property
    def _folded(self) -> list[str]:
        return [tidy(text).casefold() for text in self.texts]

    def _unit(self, pattern: re.Pattern[str]) -> float | None:
        return next((_PREFIXES[found[1]] for text in self._folded if (found := pattern.search(text))), None)


def stated_facts(lines: Iterable[str], mark: str = ".") -> dict[str, float]:
    """Reads lines such as `Sample rate: 102.4 kHz` and `Vertical Units,mV`.

    The facts are `rate`, `origin` and `threshold`, and the `volts` and `seconds` in a unit of the table.
    """
    text = "\n".join(map(tidy, lines))
    facts = {}
    for fact, key in _KEYS.items():
        if found := re.search(_STATED.format(key=key, si=_SI, value=_VALUE), text, re.MULTILINE):
            value = number(found["value"], mark) or number(found["value"], ",") or number(found["value"], ".")
            if value:
                facts[fact] = value.real * _multiplier(found["after"] or found["before"] or " ", fact)
    for unit in (Label((name,)) for name in _STATED_UNIT.findall(text)):
        facts = {name: size for name in ("volts", "seconds") if (size := getattr(unit, name))} | facts
    if interval := facts.pop("interval", None):
        facts.setdefault("rate", float(f"{1 / interval:.12g}"))
    return facts


def _multiplier(unit: str, fact: str) -> float:
    prefix = unit[0].lower()
    return {"k": 1e3, "m": 1e6, "g": 1e9}.get(prefix, 1) if fact == "rate" else PREFIXES.get(prefix, 1)
