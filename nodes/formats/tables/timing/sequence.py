"""A column that numbers the samples or their packets, and starts again when it is full."""

import numpy as np

from nodes.formats.capture import Array, Notes
from nodes.formats.tables.continuity import leads_into
from nodes.formats.tables.table import Column

JUDGED_FALLS = 9
JUDGED_SAMPLES = 200  # after each


class Sequence:
    """Turns its numbers into a count of samples, which falls only where the sequence was restarted.

    A counter that wraps looks like the numbers within repeated bursts, but the signal runs on across a wrap.
    """

    def __init__(self, column: Column, signal: Column, notes: Notes) -> None:
        assert column.counting
        self._step, self._rows = column.counting
        numbers = column.head.real * 1.0
        self._first, steps = column.known[0], np.diff(numbers)
        span = np.ptp(column.known) + self._step
        falls = np.flatnonzero(steps == self._step - span)[:JUDGED_FALLS] + 1
        if len(falls) == 1 and _past_wrap(steps[falls - 1])[0] > self._step:  # Its highest numbers were lost.
            falls = falls[:0]
        runs_on = [
            leads_into(signal.head[at - 1].real, signal.head[at:][:JUDGED_SAMPLES].real) for at in falls
        ]
        is_round = span <= 256 or np.log2(span) % 1 == 0 or np.log10(span) % 1 == 0
        may_wrap = is_round and not column.label.answers_to("sample in window")  # of a logic analyser
        self._restarts = bool(runs_on) and (2 * sum(runs_on) < len(runs_on) or not may_wrap)
        self._modulus = span if runs_on and not self._restarts else 0.0
        if self._modulus:
            notes.add(f"column {column} is taken to wrap at {span:g}, and not to begin a new burst there")
        self._last: tuple[float, float] | None = None  # a number, and its count

    @property
    def period(self) -> float:
        """The samples from one wrap to the next, or 0 if none has shown."""
        return self._modulus / self._step * self._rows

    def counted(self, numbers: Array, is_trial: bool = False) -> Array:
        """For the next rows. A trial leaves them to be given again."""
        number, count = self._last or (numbers[0] - self._step, self._first / self._step * self._rows - 1)
        steps = self._unwrapped(np.diff(numbers, prepend=number)) / self._step
        if self._rows > 1:
            steps = np.where(steps, (steps - 1) * self._rows + 1, 1)
        counts: Array = count + np.cumsum(steps)
        if not is_trial:
            self._last = numbers[-1], counts[-1]
        return counts

    def _unwrapped(self, steps: Array) -> Array:
        if self._modulus:
            steps = (steps + self._step) % self._modulus - self._step  # Two rows may have changed places.
            # One wrong number among good ones would pass for the loss of a whole period.
            stray = np.flatnonzero(steps[:-1] + steps[1:] == self._modulus + 2 * self._step)
            steps[stray] = steps[stray + 1] = self._step
        elif not self._restarts:
            steps[steps < 0] = _past_wrap(steps[steps < 0])
        return steps


def _past_wrap(falls: Array) -> Array:
    """The steps that they are for a counter of whole bytes, if those are short. Otherwise they stay falls."""
    modulus = 256 ** np.ceil(np.log2(1 - falls) / 8)
    return np.asarray(falls + modulus * (falls + modulus < modulus / 16))
