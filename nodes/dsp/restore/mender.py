"""Replaces the samples that a slow board spoils, well enough for a method to hold lock."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, kernel
from nodes.dsp.restore import fill
from nodes.dsp.restore.feedback import with_tails, without_tails
from nodes.dsp.restore.transients import CAUGHT, EDGE, UNEVENNESS, Model, Reading, fresh_filter, read, slight
from nodes.dsp.tape import GUARD

SIGNALS = [(kick, noise) for noise in (0.005, 0.02) for kick in (1.5e-3, 8e-3, 4e-2)] + [(4e-2, 0.07)]
WIDTHS = (2, 8)  # of the beam, for a quick board and a slow one
CAUGHT_SHARES = (0.02, 0.6)  # the least and most that are believed
CLEAR = -0.7  # nats a sample; garbage costs 0
PROOF, MOST_PROOF = 40.0, 300.0  # nats for a slow board against a quick one
REVIEW_AFTER = (12, 64)  # blocks: the soonest, if the cost has changed, and the latest
CHANGE = 0.5  # nats a sample
CALM = 4.0
SPAN, UNCLEAR = 5, 0.0

_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


class Hypothesis:
    """That the board is quick, or that it is slow. It reads block after block, each from where the last got to."""

    def __init__(self, caught: float, width: int, overlap: int) -> None:
        self._first_caught, self._width, self._overlap = caught, width, overlap
        self.model = Model(*SIGNALS[0], caught)
        self.resume: Floats | None = None

    def read(self, phase: Floats, clipped: Flags, is_review: bool = False) -> Reading:
        """A review starts afresh, with each model of the signal."""
        models = [Model(*signal, self.model.caught) for signal in SIGNALS] if is_review else [self.model]
        start = fresh_filter(phase[0]) if is_review or self.resume is None else self.resume
        readings = [read(phase, clipped, model, self._width, start, self._overlap) for model in models]
        model, reading = min(zip(models, readings, strict=True), key=lambda each: each[1].cost)
        self.model, self.resume = model, reading.resume if reading.cost < CLEAR else None
        if model.caught and reading.cost < CLEAR:
            kinds = reading.kinds[reading.folds != 0]
            caught = (np.count_nonzero(kinds & CAUGHT) + 20 * model.caught) / (kinds.size + 20)
            self.model = model._replace(caught=_within(caught, CAUGHT_SHARES))
        return reading


class Mender:
    def __init__(self, overlap: int) -> None:
        self._quick, self._slow = Hypothesis(0.0, WIDTHS[0], overlap), Hypothesis(0.3, WIDTHS[1], overlap)
        self._proof = 0.0
        self._usual_cost, self._since_review = 0.0, REVIEW_AFTER[1]

    @property
    def is_slow(self) -> bool:
        return self._proof > PROOF

    def restart(self) -> None:
        """After a gap."""
        self._quick.resume = self._slow.resume = None

    def mend(self, phase: Floats, clipped: Flags) -> Floats:
        """What to take off each sample of a block."""
        self._since_review += 1
        quick = None if self.is_slow else self._quick.read(phase, clipped)
        if quick and _is_plain(quick):
            self._proof, self._slow.resume = max(self._proof - 1, 0), None
            return np.zeros(phase.size)
        slow = self._slow.read(phase, clipped)
        if self._since_review >= REVIEW_AFTER[slow.cost < self._usual_cost + CHANGE]:
            quick = self._quick.read(phase, clipped, is_review=True)
            slow = min(slow, self._slow.read(phase, clipped, is_review=True), key=lambda each: each.cost)
            self._usual_cost, self._since_review = slow.cost, 0
        if not quick:
            self._quick.resume = None
        elif slow.cost < CLEAR:
            self._proof = _within(self._proof + (quick.cost - slow.cost) * phase.size, (0, MOST_PROOF))
        if not (self.is_slow and slow.cost < CLEAR):
            return np.zeros(phase.size)
        return _errors(phase, clipped, slow, self._slow.model)


def _is_plain(reading: Reading) -> bool:
    return reading.cost < CLEAR and not np.any(reading.kinds & EDGE)


def _within(value: float, limits: tuple[float, float]) -> float:
    return float(min(max(value, limits[0]), limits[1]))


@kernel
def _errors(phase: Floats, clipped: Flags, reading: Reading, model: Model) -> Floats:
    """The transients, against a smooth curve through the sound samples. None where there is no such curve."""
    taps, ages = np.zeros((5, 5)), fill.ages_of(reading.kinds & EDGE != 0, 4)
    taps[-1] = _FOURTH_DIFFERENCE / model.kick
    whitener = fill.Whitener(taps, ages, np.ones(phase.size))
    is_caught = reading.kinds & CAUGHT != 0
    is_spoilt = is_caught | (reading.folds != 0)
    scatter = model.noise**2 + UNEVENNESS**2 / 2
    variances = scatter + slight(model) * is_spoilt + is_caught
    signal = without_tails(phase + reading.step * np.cumsum(reading.folds), reading.decay)
    errors = fill.errors_in(fill.prepare(whitener, variances), signal)
    for n in range(phase.size):
        first, last = max(n - SPAN, 0), min(n + SPAN, phase.size - 1)
        is_spoilt[n] &= reading.spent[last] - reading.spent[first] < UNCLEAR
    for n in np.flatnonzero(np.abs(errors) > CALM * np.sqrt(variances)):
        is_spoilt[max(n - SPAN, 0) : n + SPAN + 1] = False
    return with_tails(errors * (is_spoilt & ~clipped), ages, reading.decay)
