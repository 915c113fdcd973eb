"""The unfolding methods as nodes."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import PositiveFloat, PositiveInt

from nodes.dsp.methods.blocks.stopband import GUARD_BAND
from nodes.dsp.methods.supplied import BlockFunction
from nodes.dsp.methods.uslse.dp import MAX_STEP, ORDER, ROUNDS
from nodes.dsp.trust.level import LevelRule
from nodes.functions import Function, reference_to
from nodes.settings import Bandwidth
from nodes.unfolders.base import Unfolding
from stream import Live


class _BandLimited(Unfolding):
    bandwidth: Live[Bandwidth]
    """Hertz: the highest frequency in the signal. auto and lp also take a band, as [low, high]."""
    level: LevelRule = "hold"
    """Without the board's counts: take zero mean at the start and after a break, keep forcing zero mean,
    or take it that the stream begins within ±threshold."""

    def options(self) -> dict[str, Any]:
        return super().options() | {"bandwidth": self.bandwidth, "level": self.level}


class Auto(_BandLimited):
    """Unfolds by linear prediction, widening to a beam search when in doubt. The one to use."""

    method = "auto"
    gather: float | None = 0.014
    bandwidth: Live[Bandwidth | None] = None  # type: ignore[assignment]
    """Hertz: the highest frequency in the signal, or its band as [low, high]. Without it, one is searched
    for."""


class Lp(_BandLimited):
    """Unfolds by sliding-window linear prediction."""

    method = "lp"


class Uslse(_BandLimited):
    """Unfolds block by block with USLSE: dynamic programming and matching pursuit."""

    method = "uslse"
    gather: float | None = 0.014
    guard: float = GUARD_BAND
    """Cycles a sample between the band and the stop band, left for leakage."""
    order: int = ORDER
    """How many neighbouring fold steps the dynamic programme weighs together."""
    max_step: int = MAX_STEP
    """The most folds between two samples that the dynamic programme tries."""
    rounds: int = ROUNDS
    """The most rounds of dynamic programming and matching pursuit."""
    shortcuts: bool = True
    """Try cheap guesses first. Without them, the dynamic programme runs on every block."""

    def options(self) -> dict[str, Any]:
        names = "guard", "order", "max_step", "rounds", "shortcuts"
        return super().options() | {name: getattr(self, name) for name in names}


class Usalg(_BandLimited):
    """Unfolds by higher-order differences."""

    method = "usalg"
    order: PositiveInt | None = None
    """The order of the differences. By default, the paper's bound gives it."""
    peak: PositiveFloat | None = None
    """The most that the signal strays from zero, in fold steps, for that bound. By default 5."""

    def options(self) -> dict[str, Any]:
        return super().options() | {"order": self.order, "peak": self.peak}


class Method(_BandLimited):
    """Unfolds block by block with your own function(y, threshold, rate, bandwidth), which returns folds."""

    method = "method"
    quick = False  # the function may be slow
    function: Path | Callable  # type: ignore[type-arg]
    """The function, as "FILE.py:NAME" or "package.module:NAME"."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if callable(self.function) and (reference := reference_to(self.function)):
            self._given = settings | {"function": reference}  # for another process

    def options(self) -> dict[str, Any]:
        return super().options() | {"method": self._function}

    @cached_property
    def _function(self) -> BlockFunction:
        given = self.function
        return given if callable(given) else Function.find(str(given), label=given.name)


class Counts(Unfolding):
    """Unfolds by the board's own fold counts, outliers and all."""

    method = "counts"
