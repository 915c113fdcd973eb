"""What a column's heading says of its role and its unit."""

import re
from dataclasses import dataclass
from functools import cached_property

from nodes.formats.tables.cells import MAX_CHARACTERS, PREFIXES, tidy

_PREFIXES = PREFIXES | {"milli": 1e-3, "micro": 1e-6, "mikro": 1e-6, "nano": 1e-9}
_PREFIXES["æ"] = 1e-6  # µ in the DOS code pages, read as Windows-1252
_UNIT = rf"(?:^|[(\[_/] ?|(?<!\d) |(?<=[a-z]\d) |(?<=ch\d))({'|'.join(_PREFIXES)})(?:%s) ?[)\]]?$"
_VOLTS = re.compile(_UNIT % "v(?: [ad]c)?|volts?")
_DECIBELS = re.compile(r"(?<!\d)(?<!\d )dB|^db$|(?i:[(\[_]db(?:[vmu]|fs)?[)\]]?$|^db(?:v|m|fs)$|decibel)")
_SECONDS = re.compile(_UNIT % "s|secs?|seconds?|sekunden?")
_TIME = re.compile(r"(t|time(stamps?|s)?|zeit|temps|tiempo|tempo|seconds?|x-axis)(?![a-z\d])")
_NODE = re.compile(r"v\(.+\)")
_TRACK = re.compile(r"(count|fold|trusted|clipped|over_range|(?:break|reason)(?=s)|anchored)s?([_:][\diq]+)?")
_SEQUENCE = re.compile(
    r"(packet|pkt|package|frame|sample|n?seq(uence)?)?[ _]?(n|i|id|idx|no\.?|nr|num(ber)?|count(er)?|cnt|#)?"
    r"|(packet|frame|sample)[ _]?index|sample in window"
)
_LOGIC = re.compile(r"logic|TRIGGER|D\d\d?")
BUS = re.compile(r"\[\d+(:|\.\.)\d+\]$")  # as in `adc[11:0]`
_CHANNEL = re.compile(r"[_:]([\diq]+)$")


@dataclass(frozen=True)
class Label:
    """A column's heading.

    texts: one for each header row, nearest the numbers first.
    scope: the structure or group that holds it, as in `scope.name`.
    part: the sheet or run that it is in, which names it but says nothing of its role.
    unit: the unit of its values where that is certain, whatever the texts say.
    """

    texts: tuple[str, ...] = ()
    scope: str = ""
    unit: str = ""
    part: str = ""

    def __str__(self) -> str:
        name = f"{self.scope}." * bool(self.scope) + " ".join(reversed(self.texts))
        return f"{self.part} {name}".strip()[: 2 * MAX_CHARACTERS]

    @cached_property
    def names(self) -> set[str]:
        """How it is listed, and each of its texts, with or without a unit or a `:column` number."""
        forms = {form for text in self._folded for form in (text, re.split(r"[(\[{:]", text)[0].rstrip())}
        if self.scope:
            forms |= {f"{self.scope.casefold()}.{form}" for form in forms}
        return (forms | {self.part.casefold(), tidy(str(self)).casefold()}) - {""}

    def answers_to(self, name: str) -> bool:
        return tidy(name).casefold() in self.names

    @property
    def volts(self) -> float | None:
        """Volts per unit, if it names a unit of voltage."""
        return self._size(_VOLTS) or (1.0 if self.is_node else None)

    @property
    def seconds(self) -> float | None:
        """Seconds per unit, if it names a unit of time."""
        return self._size(_SECONDS)

    @property
    def is_decibels(self) -> bool:
        return any(map(_DECIBELS.search, [self.unit] if self.unit else self.texts))

    @property
    def is_sequence(self) -> bool:
        """Whether it names a count of packets or of samples."""
        return any(text and _SEQUENCE.fullmatch(text) for text in self._folded)

    @property
    def names_logic(self) -> bool:
        return any(map(_LOGIC.fullmatch, self.texts))

    @property
    def is_time(self) -> bool:
        is_named = any(map(_TIME.match, self._folded))
        return bool(self.unit and self.seconds) or (is_named and self.volts is None)

    @property
    def is_node(self) -> bool:
        """Whether it names a voltage as circuit simulators do: `v(out)`."""
        return any(_NODE.fullmatch(text) and not _VOLTS.search(text) for text in self._folded)

    @property
    def names_channels(self) -> bool:
        """Whether it heads a column that says whose each row is."""
        return any(map(self.answers_to, ("channel", "chan", "ch", "kanal", "variable")))

    @property
    def track(self) -> str | None:
        """The track that it names, if any."""
        name = next((found[1] for text in self._folded if (found := _TRACK.fullmatch(text))), None)
        return f"{name}s" if name in ("count", "fold", "break", "reason") else name

    @property
    def channel(self) -> str | None:
        """The ending that ties a track to its channel, as in `value_2` and `trusted_2`."""
        return next((found[1] for text in self._folded if (found := _CHANNEL.search(text))), None)

    @cached_property
    def _folded(self) -> list[str]:
        return [tidy(text).casefold() for text in self.texts]

    def _size(self, pattern: re.Pattern[str]) -> float | None:
        texts = [tidy(self.unit).casefold()] if self.unit else self._folded
        texts = [re.sub(r"(?<=[(\[][kmuμnp]) ", "", text) for text in texts]  # `(m V)`
        return next((_PREFIXES[found[1]] for text in texts if (found := pattern.search(text))), None)
