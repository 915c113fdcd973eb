"""Runs the beam along a stream, with the model of the signal and of the board that suits it."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, Records
from nodes.dsp.restore.transients import CAUGHT, EDGE, Model, Reading, fresh_filter, read

MARGIN = 32  # samples that a block also sees on either side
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
CAUGHT_SHARES = (0.02, 0.1, 0.6)  # the least that is believed, the first guess, and the most
INERTIA = 20  # folds for which the last share counts
CLEAR = -0.4  # nats a sample; garbage costs 0
STRETCH = 16  # samples, over which a reading is clear or not


class Reader:
    """Reads block after block as a slow board's, or as a quick one's, each from where the last got to."""

    def __init__(self, is_slow: bool) -> None:
        self._widths = SLOW_WIDTHS if is_slow else QUICK_WIDTHS
        self._signals = SIGNALS if is_slow else SIGNALS + WILD_SIGNALS
        self.model = Model(*SIGNALS[0], caught=CAUGHT_SHARES[1] * is_slow)
        self._resume: Records | None = None

    def skip(self) -> None:
        """The next block does not follow on from the last that was read."""
        self._resume = None

    def read(self, phase: Floats, clipped: Flags) -> Reading:
        self.model = self.model._replace(centre=(phase.min() + phase.max()) / 2)
        start = fresh_filter(phase[0], self.model) if self._resume is None else self._resume
        for width in self._widths:
            reading = read(phase, clipped, self.model, width, start, 2 * MARGIN)
            if is_plain(reading):
                break
        self._learn(reading)
        return reading

    def review(self, phase: Floats, clipped: Flags) -> Reading:
        """Reads afresh. The rivals forget the step and the decay, which may have gone astray together."""
        caught, centre = self.model.caught, (phase.min() + phase.max()) / 2
        models = [self.model, *(Model(*signal, caught, centre=centre) for signal in self._signals)]
        tries = [read(phase, clipped, each, REVIEW_WIDTH, fresh_filter(phase[0], each), 0) for each in models]
        self.model, best = min(zip(models, tries, strict=True), key=lambda pair: pair[1].cost)
        self._learn(best)
        self.skip()
        return self.read(phase, clipped)

    def _learn(self, reading: Reading) -> None:
        self._resume = reading.resume if reading.cost < CLEAR else None
        if reading.cost < 0:
            kinds, caught = reading.kinds[reading.folds != 0], self.model.caught
            share = (np.count_nonzero(kinds & CAUGHT) + INERTIA * caught) / (kinds.size + INERTIA)
            caught = caught and min(max(float(share), CAUGHT_SHARES[0]), CAUGHT_SHARES[2])
            self.model = self.model._replace(caught=caught, step=reading.step, decay=reading.decay)


def stretch_costs(reading: Reading) -> Floats:
    return np.diff(reading.spent[::STRETCH])


def is_plain(reading: Reading) -> bool:
    return not (np.any(reading.kinds & EDGE) or np.any(stretch_costs(reading) > CLEAR * STRETCH))
