"""A model of the paper's board: comparators, a fold counter behind a loop delay, and a clipping ADC."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.board import noise
from nodes.board.adc import Adc, Codes, Counts, Volts, at_rail
from nodes.board.signals import Signal

RATE = 102_400.0  # samples a second, in the paper
MAX_COUNT = 7  # the counter has three bits and a sign


@dataclass(frozen=True)
class Record:
    """What the board reports (`codes`, `counts`), and the truth that it cannot (`signal`, `folds`)."""

    codes: Codes
    counts: Counts
    signal: Volts
    folds: NDArray[np.int64]

    @property
    def y(self) -> Volts:
        """The folded samples, in volts."""
        return Adc().volts(self.codes)

    @property
    def clipped(self) -> NDArray[np.bool_]:
        return at_rail(self.codes)


@dataclass(frozen=True)
class Board:
    """The circuit, in volts and seconds. The default delays give the paper's overshoot.

    rise_delay, fall_delay: from a comparator tripping to the fold taking effect.
    count_lag: the count is read this long after the sample, so it is sometimes the next fold's.
    adc_noise: standard deviation at the converter.
    step_error: the fold step is `2 * threshold * (1 + step_error)`.
    gate: the paper's S bit, which holds a sample back while a comparator is tripped.
    """

    rate: float = RATE
    threshold: float = 1.0
    rise_delay: float = 3.7e-6
    fall_delay: float = 6e-6
    count_lag: float = 1.5e-6
    adc_noise: float = 0.005
    step_error: float = 0.0
    gate: bool = False

    @property
    def step(self) -> float:
        return 2 * self.threshold * (1 + self.step_error)

    def record(self, signal: Signal, count: int, *, start: int = 0, seed: int = 0) -> Record:
        """Samples `start` to `start + count` of an endless run. Any split into calls gives the same."""
        margin = math.ceil(max(self.rise_delay, self.fall_delay, self.count_lag) * self.rate) + 1
        padded = signal.sample(start - margin, count + 2 * margin, self.rate, seed)

        def input_at(lag: float) -> Volts:
            """The input `lag` seconds after each sample, joined by straight lines."""
            whole, part = divmod(lag * self.rate, 1)
            before = padded[margin + int(whole) :]
            return before[:count] * (1 - part) + before[1 : count + 1] * part

        def counter_at(lag: float) -> Volts:
            """A step up shows after the rise delay and a step down after the fall delay."""
            latest = np.maximum if self.rise_delay < self.fall_delay else np.minimum
            return self._settled(latest(input_at(lag - self.rise_delay), input_at(lag - self.fall_delay)))

        volts, folds, counts = padded[margin:-margin], counter_at(0), counter_at(self.count_lag)
        if self.gate:
            # A held sample is taken one loop delay after the input crossed the comparator's level.
            settled = self._settled(volts)
            direction = np.sign(settled - folds)
            slope = (volts - input_at(-1 / self.rate)) * self.rate
            delay = np.where(direction > 0, self.rise_delay, self.fall_delay)
            volts = np.where(direction, (settled - direction / 2) * self.step + slope * delay, volts)
            folds, counts = settled, np.where(direction, settled, counts)
        folded = volts - self.step * folds + self.adc_noise * noise.white(seed, "adc", start, count)
        return Record(Adc().codes(folded), counts.astype(np.int8), volts, folds.astype(np.int64))

    def _settled(self, volts: Volts) -> Volts:
        """Where the counter comes to rest for a steady input."""
        return np.rint(volts / self.step).clip(-MAX_COUNT, MAX_COUNT)
