"""Replaces the samples that a slow board spoils, well enough for a method to hold lock.

It reads the samples both as a quick board's and as a slow one's, and mends only once the slow reading has
proved much the likelier. So a board that settles at once reaches the method untouched.
"""

import numpy as np

from nodes.dsp.jit import Flags, Floats, Records, kernel
from nodes.dsp.restore import fill
from nodes.dsp.restore.feedback import with_tails, without_tails
from nodes.dsp.restore.transients import CAUGHT, EDGE, UNEVENNESS, Model, Reading, fresh_filter, read, slight
from nodes.dsp.tape import GUARD, Band

MARGIN = 32  # samples that a block also sees on either side
HIGHEST = 0.11  # cycles a sample; the beam cannot follow a signal that reaches higher
SIGNALS = [  # a `Model`'s kick, steepest slope and noise
    (1.5e-3, 0.55, 0.005),
    (1.5e-3, 0.55, 0.02),
    (1.5e-3, 0.85, 0.005),
    (8e-3, 0.85, 0.005),
    (8e-3, 0.85, 0.02),
]
WILD_SIGNALS = [(4e-2, 1.5, 0.005), (4e-2, 1.5, 0.07)]  # so loose that mends could hide a fold in them
QUICK_WIDTHS, SLOW_WIDTHS = (2,), (3, 16)  # of the beam; the next is tried if one reading is not plain
REVIEW_WIDTH = 4
CAUGHT_SHARES = (0.02, 0.6)  # the least and most that are believed
INERTIA = 20  # folds for which the last share counts
CLEAR = -0.4  # nats a sample; garbage costs 0
CHANGE = 0.5  # nats a sample, past which another model of the signal may do better
REVIEW_AFTER = (12, 96)  # blocks, with such a change and without

# Nats for a slow board against a quick one: the least that are kept, those that prove it, and the most
CLEARLY_QUICK, PROOF, MOST_PROOF = -6.0, 40.0, 300.0
LEAST_SPAN = 0.8  # fold steps; samples that span less have not folded
STRETCH, UNCLEAR = 16, 12.0  # samples, and the nats against a slow board if its reading of them is unclear
REST = 4  # a board that is clearly quick is checked on one block in so many

SPAN = 5  # samples either side of a mend, over which the reading must be better than garbage
CALM = 4.0  # deviations; nor may any of them lie further from the curve
MOST_CAUGHT = 6  # among them
FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


class Reader:
    """Reads block after block, each from where the last got to."""

    def __init__(
        self, caught: float, widths: tuple[int, ...], signals: list[tuple[float, float, float]]
    ) -> None:
        self.model, self._widths = Model(*SIGNALS[0], caught), widths
        self._signals = signals
        self.resume: Records | None = None

    def read(self, phase: Floats, clipped: Flags) -> Reading:
        start = fresh_filter(phase[0], self.model) if self.resume is None else self.resume
        for width in self._widths:
            reading = read(phase, clipped, self.model, width, start, 2 * MARGIN)
            if _is_plain(reading):
                break
        self._learn(reading)
        return reading

    def review(self, phase: Floats, clipped: Flags) -> Reading:
        """Reads afresh, with the model of the signal that suits this block best."""
        models = [
            self.model,
            *(Model(*signal, self.model.caught, centre=self.model.centre) for signal in self._signals),
        ]
        tries = [read(phase, clipped, each, REVIEW_WIDTH, fresh_filter(phase[0], each), 0) for each in models]
        self.model, best = min(zip(models, tries, strict=True), key=lambda pair: pair[1].cost)
        self._learn(best)
        self.resume = None
        return self.read(phase, clipped)

    def _learn(self, reading: Reading) -> None:
        self.resume = reading.resume if reading.cost < CLEAR else None
        if reading.cost < 0:
            kinds, caught = reading.kinds[reading.folds != 0], self.model.caught
            share = (np.count_nonzero(kinds & CAUGHT) + INERTIA * caught) / (kinds.size + INERTIA)
            caught = caught and _within(share, *CAUGHT_SHARES)
            self.model = self.model._replace(caught=caught, step=reading.step, decay=reading.decay)


class Mender:
    def __init__(self, band: Band | None) -> None:
        self._can_follow = band is None or band.high <= HIGHEST
        self._quick = Reader(0.0, QUICK_WIDTHS, SIGNALS + WILD_SIGNALS)
        self._slow = Reader(0.1, SLOW_WIDTHS, SIGNALS)
        self._proof = self._usual_cost = 0.0
        self._since_review = REVIEW_AFTER[1]

    @property
    def is_slow(self) -> bool:
        return self._proof > PROOF

    def restart(self) -> None:
        """After a gap."""
        self._quick.resume = self._slow.resume = None

    def mend(self, phase: Floats, clipped: Flags, first: int, end: int) -> Floats:
        """What to take off phase[first:end]."""
        seen = slice(max(first - MARGIN, 0), end + MARGIN)
        if self._can_follow and (slow := self._read(phase[seen], clipped[seen])):
            errors = _transients(phase[seen], clipped[seen], slow, self._slow.model)
            return errors[first - seen.start : end - seen.start]
        return np.zeros(end - first)

    def _read(self, phase: Floats, clipped: Flags) -> Reading | None:
        """Weighs the evidence, and returns the slow reading if it is to be mended by."""
        low, high = phase.min(), phase.max()
        self._since_review += high - low > LEAST_SPAN
        if high - low <= LEAST_SPAN or (self._proof == CLEARLY_QUICK and self._since_review % REST):
            self.restart()
            return None
        for reader in (self._quick, self._slow):
            reader.model = reader.model._replace(centre=(low + high) / 2)
        quick = None if self._proof == MOST_PROOF else self._quick.read(phase, clipped)
        if quick and not self.is_slow and _is_plain(quick):
            self._proof, self._slow.resume = max(self._proof - quick.folds.any(), CLEARLY_QUICK), None
            return None
        slow = self._slow.read(phase, clipped)
        is_due = self._since_review >= REVIEW_AFTER[int(abs(slow.cost - self._usual_cost) < CHANGE)]
        if is_due or (quick and self._proof <= PROOF < self._proof + _gain(quick.spent, slow.spent, False)):
            quick, slow = self._quick.review(phase, clipped), self._slow.review(phase, clipped)
            self._usual_cost, self._since_review = slow.cost, 0
        if not quick:
            self._quick.resume = None
        elif slow.folds.any():
            self._proof = _within(
                self._proof + _gain(quick.spent, slow.spent, self.is_slow), CLEARLY_QUICK, MOST_PROOF
            )
        return slow if self.is_slow else None


def _is_plain(reading: Reading) -> bool:
    return not (np.any(reading.kinds & EDGE) or np.any(np.diff(reading.spent[::STRETCH]) > CLEAR * STRETCH))


def _gain(quick: Floats, slow: Floats, is_proven: bool) -> float:
    """Nats for the slow reading, over the stretches where it is clear. Elsewhere it is only the laxer."""
    quick_costs, slow_costs = np.diff(quick[::STRETCH]), np.diff(slow[::STRETCH])
    gains = quick_costs - slow_costs
    return float(np.where(slow_costs < 2 * CLEAR * STRETCH, gains, 0 if is_proven else -UNCLEAR).sum()) - 1


def _within(value: float, least: float, most: float) -> float:
    return float(min(max(value, least), most))


@kernel
def _transients(phase: Floats, clipped: Flags, reading: Reading, model: Model) -> Floats:
    """The fold samples' errors, against a smooth curve through the others.

    Where the reading is unclear there are none, since mends could hide a step from the trust stage.
    """
    taps, ages = np.zeros((5, 5)), fill.ages_of(reading.kinds & EDGE != 0, 4)
    taps[-1] = FOURTH_DIFFERENCE / model.kick
    is_caught = reading.kinds & CAUGHT != 0
    is_spoilt = is_caught & ~clipped | (reading.folds != 0)
    variances = model.noise**2 + UNEVENNESS**2 / 2 + slight(model) * is_spoilt + is_caught
    signal = without_tails(phase + reading.step * np.cumsum(reading.folds), reading.decay)
    errors = fill.errors_in(fill.prepare(fill.Whitener(taps, ages, np.ones(phase.size)), variances), signal)
    for n in range(phase.size):
        first, last = max(n - SPAN, 0), min(n + SPAN, phase.size - 1)
        is_crowded = np.count_nonzero(is_caught[first : last + 1]) > MOST_CAUGHT
        if (
            is_crowded
            or reading.spent[last] > reading.spent[first]
            or errors[n] ** 2 > CALM**2 * variances[n]
        ):
            is_spoilt[max(n - GUARD, 0) : n + GUARD + 1] = False
    return with_tails(errors * is_spoilt, ages, reading.decay)
