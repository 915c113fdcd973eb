"""Replaces the samples that a slow board spoils, well enough for a method to hold lock.

It reads the samples both as a quick board's and as a slow one's, and mends only once the slow reading has
proved much the likelier. So a board that settles at once reaches the method untouched.
"""

import numpy as np

from nodes.dsp.jit import Flags, Floats, kernel
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import GUARD
from nodes.dsp.restore import mender_fill as fill
from nodes.dsp.restore.mender_fill import with_tails, without_tails
from nodes.dsp.restore.reader import CLEAR, MARGIN, STRETCH, Reader, is_plain, stretch_costs
from nodes.dsp.restore.transients import CAUGHT, EDGE, UNEVENNESS, Model, Reading, slight

HIGHEST = 0.11  # cycles a sample; the beam cannot follow a signal that reaches higher
LEAST_SPAN = 0.8  # fold steps; samples that span less have not folded
CHANGE = 0.5  # nats a sample, past which another model of the signal may do better
REVIEW_AFTER = (12, 96)  # blocks, with such a change and without

# Nats for a slow board against a quick one: the least that are kept, those that prove it, and the most
CLEARLY_QUICK, PROOF, MOST_PROOF = -6.0, 40.0, 300.0
UNCLEAR = 12.0  # nats against it, for each stretch that its own reading leaves unclear
REST = 4  # a board that is clearly quick is checked on one block in so many

SPAN = 5  # samples either side of a mend, over which the reading must be better than garbage
MOST_CAUGHT = 6  # among them
CALM = 4.0  # deviations; nor may any of them lie further from the curve
WARY = 1.0  # likewise, where the board may be chasing an edge
FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1])


class Mender:
    def __init__(self, band: Band | None) -> None:
        self._can_follow = band is None or band.high <= HIGHEST
        self._quick, self._slow = Reader(is_slow=False), Reader(is_slow=True)
        self._proof = self._usual_cost = 0.0
        self._since_review = REVIEW_AFTER[1]  # blocks that folded

    @property
    def is_slow(self) -> bool:
        return self._proof > PROOF

    def skip(self) -> None:
        """The next block does not follow on from the last."""
        self._quick.skip()
        self._slow.skip()

    def mend(self, phase: Floats, clipped: Flags, first: int, end: int) -> Floats:
        """What to take off phase[first:end]."""
        seen = slice(max(first - MARGIN, 0), end + MARGIN)
        if self._can_follow and (slow := self._read(phase[seen], clipped[seen])):
            errors = _transients(phase[seen], clipped[seen], slow, self._slow.model)
            return errors[first - seen.start : end - seen.start]
        return np.zeros(end - first)

    def _read(self, phase: Floats, clipped: Flags) -> Reading | None:
        """Weighs the evidence, and returns the slow reading if it is to be mended by."""
        has_folded = bool(np.ptp(phase) > LEAST_SPAN)
        self._since_review += has_folded
        if not has_folded or (self._proof == CLEARLY_QUICK and self._since_review % REST):
            self.skip()
            return None
        quick = None if self._proof == MOST_PROOF else self._quick.read(phase, clipped)
        if quick and not self.is_slow and is_plain(quick):
            self._proof = max(self._proof - 1, CLEARLY_QUICK)
            self._slow.skip()
            return None
        slow = self._slow.read(phase, clipped)
        is_due = self._since_review >= REVIEW_AFTER[int(abs(slow.cost - self._usual_cost) < CHANGE)]
        if is_due or (
            quick and self._proof <= PROOF < self._weighed(quick, slow)
        ):  # no stale model may sway it
            quick, slow = self._quick.review(phase, clipped), self._slow.review(phase, clipped)
            self._usual_cost, self._since_review = slow.cost, 0
        if quick:
            self._proof = self._weighed(quick, slow)
        if self._proof == MOST_PROOF:
            self._quick.skip()
        return slow if self.is_slow else None

    def _weighed(self, quick: Reading, slow: Reading) -> float:
        """The proof with this block's added. Where the slow reading is unclear, it is only the laxer."""
        costs = stretch_costs(slow)
        gains = np.where(
            costs < 2 * CLEAR * STRETCH, stretch_costs(quick) - costs, -UNCLEAR * (not self.is_slow)
        )
        return min(max(self._proof + float(gains.sum()), CLEARLY_QUICK), MOST_PROOF)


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
    is_chasing = np.zeros(phase.size, np.bool_)  # on a rail, and still folding towards it a sample later
    for n in range(1, phase.size):
        is_chasing[n] = clipped[n - 1] and reading.folds[n] * phase[n - 1] > 0
    caught_by, chasing_by = np.cumsum(is_caught), np.cumsum(is_chasing)
    for n in range(phase.size):
        first, last = max(n - SPAN, 0), min(n + SPAN, phase.size - 1)
        is_crowded = caught_by[last] - caught_by[first] + is_caught[first] > MOST_CAUGHT
        calm = WARY if chasing_by[last] > chasing_by[first] or is_chasing[first] else CALM
        if (
            is_crowded
            or reading.spent[last] > reading.spent[first]
            or errors[n] ** 2 > calm**2 * variances[n]
        ):
            is_spoilt[max(n - GUARD, 0) : n + GUARD + 1] = False
    return with_tails(errors * is_spoilt, ages, reading.decay)
