"""How the feedback voltage moves to a new level: it settles, rings and slews.

With `error` the voltage less its level, it obeys

    error' = -error / settling                               without ringing
    error'' = 2 * Re(pole) * error' - |pole|^2 * error       with it

except that `error'` stops at ±`slew_rate`. Both are solved in closed form from one fold to the next. The
state is one complex number: `error = Re(state)`, `error' = Re(pole * state)`, and while it is not slewing
it goes as `exp(pole * t)`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import Volts
from nodes.board.staircase import TICKS, Integers

Seconds = NDArray[np.float64]
States = NDArray[np.complex128]

MAX_SETTLING = 1e-3  # seconds. This and the next catch a value given in microseconds.
MIN_SLEW_RATE = 1e3  # volts a second
INSTANT = 1e-15  # seconds: the time constant of a feedback that only slews
TAIL = 20  # time constants, which leave nanovolts of a fold


@dataclass(frozen=True)
class Feedback:
    """The amplifier that subtracts each count's level, in seconds, hertz and volts a second."""

    settling: float
    ringing: float
    slew_rate: float | None

    def __post_init__(self) -> None:
        if not 0 <= self.settling <= MAX_SETTLING:
            raise ValueError(
                f"settling should be from 0 to {MAX_SETTLING:g} seconds, not {self.settling:g}: 2 µs is 2e-6"
            )
        if not 0 <= self.ringing < math.inf:
            raise ValueError(f"ringing should be a frequency in hertz, or 0 for none, not {self.ringing:g}")
        if self.ringing and not self.settling:
            raise ValueError("ringing needs settling, the time constant of its decay: set that too")
        if self.slew_rate is not None and not MIN_SLEW_RATE <= self.slew_rate < math.inf:
            raise ValueError(
                f"slew_rate should be finite and at least {MIN_SLEW_RATE:g} volts a second, "
                f"not {self.slew_rate:g}: 1 V/µs is 1e6"
            )

    def memory(self, span: float) -> float:
        """Seconds until a move of `span` volts has left no trace. It is 0 for an ideal feedback."""
        return TAIL * self.settling + (span / self.slew_rate if self.slew_rate else 0)

    def slewed(self, seconds: float) -> complex:
        """The state after rising at top speed for that long, from no error. Infinite if there is no limit."""
        if not self.slew_rate:
            return math.inf
        moving = -1j / self.pole.imag if self.ringing else 0  # no error, and a speed of 1 V/s
        return self.slew_rate * (seconds * self.at_rest + moving)

    def follow(self, ticks: Integers, levels: Volts, firsts: Integers, at: Integers, rate: float) -> Volts:
        """The voltage `at` the given ticks, if it heads for `levels[i]` from `ticks[i]` on.

        The indices `firsts` cut the steps into blocks, each at least `memory` long. All blocks are run side
        by side from rest, and then again from where the one before ended. So a block's voltages depend on
        it and the two before it, and on nothing else.
        """
        gaps, kicks = np.diff(ticks) / (TICKS * rate), -np.diff(levels) * self.at_rest
        ends = np.append(firsts[1:], len(gaps))
        states = np.zeros(len(ticks), np.complex128)
        for _ in range(2):
            for place in range((ends - firsts).max()):
                steps = (firsts + place)[firsts + place < ends]
                states[steps + 1] = self._advance(states[steps], gaps[steps]) + kicks[steps]
        last = np.searchsorted(ticks, at, side="right") - 1
        return levels[last] + self._advance(states[last], (at - ticks[last]) / (TICKS * rate)).real

    @cached_property
    def pole(self) -> complex:
        return complex(-1 / max(self.settling, INSTANT), 2 * math.pi * self.ringing)

    @cached_property
    def at_rest(self) -> complex:
        """The state for an error of 1 V. With ringing it has no speed, so adding it keeps the speed."""
        return complex(1, self.pole.real / self.pole.imag if self.ringing else 0)

    def _advance(self, states: States, seconds: Seconds) -> States:
        """The states that much later: each gathers speed, slews if it reaches the limit, and dies away."""
        pole = self.pole
        if self.slew_rate:
            if self.ringing:
                onset, limited = self._onset(states, self.slew_rate)
                onset = np.minimum(onset, seconds)
                states, seconds = states * np.exp(pole * onset), seconds - onset
                braking = -2 * pole.real / abs(pole) ** 2
            else:
                limited, braking = np.ones(len(states), bool), self.settling
            # It slews until it is `braking` seconds from its level, where the equation starts to slow it.
            slewing = limited * np.clip(abs(states.real) / self.slew_rate - braking, 0, seconds)
            states = states - np.copysign(self.slew_rate * slewing, states.real) * self.at_rest
            seconds = seconds - slewing
        later: States = states * np.exp(pole * seconds)
        return later

    def _onset(self, states: States, limit: float) -> tuple[Seconds, NDArray[np.bool_]]:
        """When a ringing feedback's speed reaches `limit`, and whether it does. Only its next peak can."""
        pole = self.pole
        peak = (np.pi / 2 - np.angle(pole**2 * states)) % np.pi / pole.imag
        speed = abs((pole * states * np.exp(pole * peak)).real)
        lead = np.interp(limit / np.maximum(speed, limit), *self._run_up)
        return np.maximum(peak - lead, 0), speed > limit

    @cached_property
    def _run_up(self) -> tuple[NDArray[np.float64], Seconds]:
        """Shares of a peak's speed from 0 to 1, and how long before the peak each is reached."""
        pole = self.pole
        lead = np.linspace(math.atan2(pole.imag, -pole.real) / pole.imag, 0, 512)
        return (self.at_rest * np.exp(-pole * lead)).real, lead
