"""A model of the paper's board: comparators, a fold counter behind a loop delay, and a clipping ADC."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.board import noise
from nodes.board.adc import Adc, Codes, Counts, Volts, at_rail
from nodes.board.feedback import Feedback
from nodes.board.signals import Signal
from nodes.board.staircase import TICKS, Integers, Staircase

RATE = 102_400.0  # samples a second, in the paper
MAX_COUNT = 7  # the counter has three bits and a sign
MIN_BLOCK = 8  # samples: shorter blocks of feedback only add work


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

    The feedback's analog flaws are off by default. They change what is subtracted, but not when it folds.

    level_error: the standard deviation of the counts' own fixed errors. See `levels`.
    settling: the time constant with which the feedback approaches a new level.
    ringing: it rings at this many hertz, in an envelope that decays with `settling`.
    slew_rate: it moves no faster than this many volts a second.
    """

    rate: float = RATE
    threshold: float = 1.0
    rise_delay: float = 3.7e-6
    fall_delay: float = 6e-6
    count_lag: float = 1.5e-6
    adc_noise: float = 0.005
    step_error: float = 0.0
    gate: bool = False
    level_error: float = 0.0
    settling: float = 0.0
    ringing: float = 0.0
    slew_rate: float | None = None

    def __post_init__(self) -> None:
        if self.level_error and not 0 < self.level_error < self.threshold:
            raise ValueError(
                f"level_error should be from 0 to below the threshold of {self.threshold:g} volts, "
                f"not {self.level_error:g}: 20 mV is 0.02"
            )
        self._feedback()  # which checks its own settings

    @property
    def step(self) -> float:
        return 2 * self.threshold * (1 + self.step_error)

    @property
    def levels(self) -> dict[int, float]:
        """The volts that the feedback comes to rest at, for each count."""
        counts = np.arange(-MAX_COUNT, MAX_COUNT + 1)
        return dict(zip(counts.tolist(), self._level(counts).tolist(), strict=True))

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
        held = np.zeros(count, bool)
        if self.gate:
            # A held sample is taken one loop delay after the input crossed the comparator's level.
            settled = self._settled(volts)
            direction = np.sign(settled - folds)
            slope = (volts - input_at(-1 / self.rate)) * self.rate
            delay = np.where(direction > 0, self.rise_delay, self.fall_delay)
            volts = np.where(direction, (settled - direction / 2) * self.step + slope * delay, volts)
            folds, counts = settled, np.where(direction, settled, counts)
            held = direction != 0
        feedback = self._level(folds)
        if self.settling or self.slew_rate:  # a held sample waits for the feedback too
            feedback = np.where(held, feedback, self._moving(signal, count, start, seed))
        folded = volts - feedback + self.adc_noise * noise.white(seed, "adc", start, count)
        return Record(Adc().codes(folded), counts.astype(np.int8), volts, folds.astype(np.int64))

    def _settled(self, volts: Volts) -> Volts:
        """Where the counter comes to rest for a steady input."""
        return np.rint(volts / self.step).clip(-MAX_COUNT, MAX_COUNT)

    def _level(self, counts: Volts | Integers) -> Volts:
        levels: Volts = np.multiply(self.step, counts, dtype=np.float64)
        if self.level_error:
            draws = noise.white(0, "levels", 0, 2 * MAX_COUNT)
            errors = (draws - draws.mean()) / draws.std()  # so few draws would miss the stated spread
            levels += self.level_error * np.insert(errors, MAX_COUNT, 0)[counts.astype(np.int64) + MAX_COUNT]
        return levels

    def _feedback(self) -> Feedback:
        return Feedback(self.settling, self.ringing, self.slew_rate)

    def _moving(self, signal: Signal, count: int, start: int, seed: int) -> Volts:
        """The feedback at each sample, on its way from the folds before it."""
        feedback = self._feedback()
        block = max(math.ceil(feedback.memory(2 * MAX_COUNT * self.step) * self.rate), MIN_BLOCK)
        rise, fall = self.rise_delay * self.rate, self.fall_delay * self.rate
        # Blocks are counted from sample 0, so that every call cuts them in the same places.
        margin = math.ceil(max(rise, fall)) + 1
        lead = margin + 2 * block + start % block
        volts = signal.sample(start - lead, lead + count + 1, self.rate, seed)
        counter = Staircase.nearest(volts / self.step, self._settled(volts).astype(np.int64))
        counter = counter.delayed(rise, fall)

        cuts = np.arange(margin, lead + count, block) * TICKS
        ticks = np.union1d(cuts, counter.ticks[counter.ticks > cuts[0]])
        levels, samples = self._level(counter.at(ticks)), np.arange(lead, lead + count) * TICKS
        return feedback.follow(ticks, levels, np.searchsorted(ticks, cuts), samples, self.rate)
