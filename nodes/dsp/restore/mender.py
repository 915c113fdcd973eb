"""Replaces the samples that a slow board spoils, well enough for a method to hold lock."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, kernel
from nodes.dsp.restore import fill
from nodes.dsp.restore.feedback import with_tails, without_tails
from nodes.dsp.restore.transients import CAUGHT, EDGE, UNEVENNESS, Model, Reading, read, slight
from nodes.dsp.tape import GUARD

SIGNALS = [(kick, noise) for noise in (0.005, 0.02) for kick in (1.5e-3, 8e-3, 4e-2)] + [(4e-2, 0.07)]
WIDTHS = (2, 8)  # of the beam, for a quick board and a slow one
CAUGHT_SHARES = (0.02, 0.6)  # the least and most that are believed
STEPS, DECAYS = (0.85, 1.15), (0.0, 0.6)  # likewise
CLEAR = -0.7  # nats a sample; garbage costs 0
PROOF, MOST_PROOF = 40.0, 300.0  # nats for a slow board against a quick one
REVIEW_AFTER = (12, 64)  # blocks: the soonest, if the cost has changed, and the latest
CHANGE = 0.5  # nats a sample
CALM = 4.0  # deviations of the fourth difference

_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


class Mender:
    def __init__(self) -> None:
        self._quick = self._slow = Model(*SIGNALS[0], 0.0, 1.0, 0.0)
        self._proof = 0.0
        self._usual_cost, self._since_review = 0.0, REVIEW_AFTER[1]

    @property
    def is_slow(self) -> bool:
        return self._proof > PROOF

    def mend(self, phase: Floats, clipped: Flags) -> Floats:
        """What to take off each sample of a block."""
        self._since_review += 1
        quick = None
        if not self.is_slow:
            quick = read(phase, clipped, self._quick, WIDTHS[0])
            if _is_plain(quick):
                self._quick, self._proof = _learnt(self._quick, quick), max(self._proof - 1, 0)
                return np.zeros(phase.size)
        slow = read(phase, clipped, self._slow, WIDTHS[1])
        has_changed = abs(slow.cost - self._usual_cost) > CHANGE
        if self._since_review >= REVIEW_AFTER[not has_changed]:
            self._quick, quick = _best(phase, clipped, 0.0, WIDTHS[0])
            self._slow, slow = _best(phase, clipped, 0.3, WIDTHS[1])
            self._usual_cost, self._since_review = slow.cost, 0
        if quick and slow.cost < CLEAR:
            self._proof = min(max(self._proof + (quick.cost - slow.cost) * phase.size, 0), MOST_PROOF)
        self.debug = quick and quick.cost, slow.cost, self._proof, self._quick[:2], self._slow, (slow.kinds == EDGE).sum()
        if slow.cost > CLEAR:
            return np.zeros(phase.size)
        errors = _errors(phase, clipped, slow, self._slow) if self.is_slow else np.zeros(phase.size)
        self._slow = _learnt(self._slow, slow)
        return errors


def _is_plain(reading: Reading) -> bool:
    return reading.cost < CLEAR and not np.any(reading.kinds[1:] == EDGE)


def _best(phase: Floats, clipped: Flags, caught: float, width: int) -> tuple[Model, Reading]:
    models = [Model(*signal, caught, 1.0, 0.0) for signal in SIGNALS]
    return min(((model, read(phase, clipped, model, width)) for model in models), key=lambda each: each[1].cost)


def _learnt(model: Model, reading: Reading) -> Model:
    step, decay = _within(reading.step, STEPS), _within(reading.decay, DECAYS)
    if not model.caught:
        return model._replace(step=step)
    folds = np.count_nonzero(reading.folds)
    caught = (np.count_nonzero((reading.kinds == CAUGHT) & (reading.folds != 0)) + 20 * model.caught) / (folds + 20)
    return model._replace(caught=_within(caught, CAUGHT_SHARES), step=step, decay=decay)


def _within(value: float, limits: tuple[float, float]) -> float:
    return float(min(max(value, limits[0]), limits[1]))


@kernel
def _errors(phase: Floats, clipped: Flags, reading: Reading, model: Model) -> Floats:
    """The transients, against a smooth curve through the sound samples. None where there is no such curve."""
    taps, ages = np.zeros((5, 5)), fill.ages_of(reading.kinds == EDGE, 4)
    taps[-1] = _FOURTH_DIFFERENCE / model.kick
    whitener = fill.Whitener(taps, ages, np.ones(phase.size))
    is_spoilt = (reading.kinds == CAUGHT) | (reading.folds != 0)
    scatter = model.noise**2 + UNEVENNESS**2 / 2
    variances = scatter + slight(model) * is_spoilt + (reading.kinds == CAUGHT)
    signal = without_tails(phase + reading.step * np.cumsum(reading.folds), ages, reading.decay)
    errors = fill.errors_in(fill.prepare(whitener, variances), signal)
    misfit = np.maximum(np.abs(fill.whiten(whitener, signal - errors)), np.abs(errors) / np.sqrt(variances))
    for n in np.flatnonzero((misfit > CALM) | (ages == 0)):
        is_spoilt[max(n - GUARD, 0) : n + GUARD + 1] = False
    return with_tails(errors * (is_spoilt & ~clipped), ages, reading.decay)
