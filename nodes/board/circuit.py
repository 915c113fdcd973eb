"""A model of the paper's board: comparators, a fold counter behind a loop delay, and a clipping ADC."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from nodes.board import noise
from nodes.board.adc import Adc, Counts, Volts
from nodes.board.feedback import Feedback
from nodes.board.record import Record, RecordWithAdc
from nodes.board.signals import Signal
from nodes.board.staircase import TICKS, Integers, Staircase

if TYPE_CHECKING:
    from nodes.board.loop import Run

RATE = 102_400.0  # samples a second, in the paper
APERTURE = 3.6e-6  # seconds: fitted to the range of the paper's samples
MAX_DELAY = 1e-3  # seconds. It catches a value given in microseconds.
MIN_BLOCK = 8  # samples: shorter blocks of feedback only add work


@dataclass(frozen=True)
class Board:
    """The circuit, in volts and seconds. The default delays give the paper's overshoot.

    rise_delay, fall_delay: from a comparator tripping to the fold taking effect.
    count_lag: the count is read this long after the sample, so it is sometimes the next fold's.
    adc_noise: standard deviation at the converter.
    step_error: the fold step is `2 * threshold * (1 + step_error)`.
    gate: the paper's S bit, which holds a sample back while a comparator is tripped.

    The feedback's analog flaws are off by default.

    level_error: the standard deviation of the counts' own fixed errors. See `levels`.
    settling: the time constant with which the feedback approaches a new level.
    ringing: it rings at this many hertz, in an envelope that decays with `settling`.
    slew_rate: it moves no faster than this many volts a second.

    By default the loop is open: the folds follow the input, whatever the feedback does.

    closed_loop: the comparators see the real output, and the counter steps at most once in a delay.
    trip: they trip at ± this, in a closed loop. Over half the step, which is the default, it is hysteresis.
    aperture: from the gate being seen open to the sample, in a closed loop. The default is the paper's.

    adc_bits, adc_low, adc_high: the converter, which clips outside its range.
    max_count: the counter stops at ± this.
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
    closed_loop: bool = False
    trip: float | None = None
    aperture: float | None = None
    adc_bits: int = 12
    adc_low: float = -2.0
    adc_high: float = 1.3
    max_count: int = 7

    def __post_init__(self) -> None:
        if self.level_error and not 0 < self.level_error < self.threshold:
            raise ValueError(
                f"level_error should be from 0 to below the threshold of {self.threshold:g} volts, "
                f"not {self.level_error:g}: 20 mV is 0.02"
            )
        self._feedback()  # which checks its own settings
        for name, most in ("adc_bits", 16), ("max_count", 127):  # what a record's arrays can hold
            if not isinstance(value := getattr(self, name), Integral) or not 1 <= int(value) <= most:
                raise ValueError(f"{name} should be a whole number from 1 to {most}, not {value!r}")
        if not -math.inf < self.adc_low < self.adc_high < math.inf:
            raise ValueError(
                f"adc_low should be below adc_high, and both finite, not {self.adc_low:g} and "
                f"{self.adc_high:g} volts"
            )
        if self.closed_loop:
            self._check_loop()
        elif self.trip is not None or self.aperture is not None:
            name = "aperture" if self.trip is None else "trip"
            raise ValueError(f"{name} needs a closed loop: set closed_loop too")

    @property
    def step(self) -> float:
        return 2 * self.threshold * (1 + self.step_error)

    @property
    def levels(self) -> dict[int, float]:
        """The volts that the feedback comes to rest at, for each count."""
        counts = np.arange(-self.max_count, self.max_count + 1)
        return dict(zip(counts.tolist(), self._level(counts).tolist(), strict=True))

    @property
    def adc(self) -> Adc:
        codes = 1 << int(self.adc_bits)
        return Adc((self.adc_high - self.adc_low) / codes, -self.adc_low, codes - 1)

    @property
    def trip_level(self) -> float:
        return self.step / 2 if self.trip is None else self.trip

    @property
    def slope_limit(self) -> float:
        """Volts a second: the steepest input that a closed loop can follow both up and down."""
        delay = max(self.rise_delay, self.fall_delay)
        return min(self.step / delay if delay else math.inf, self.slew_rate or math.inf)

    def record(self, signal: Signal, count: int, *, start: int = 0, seed: int = 0) -> Record:
        """Samples `start` to `start + count` of an endless run. Any split into calls gives the same."""
        folds: Volts | Counts
        counts: Volts | Counts
        if self.closed_loop:
            volts = signal.sample(start, count, self.rate, seed)
            outputs, folds, counts = self._run(signal, seed).samples(start, count)
        else:
            volts, outputs, folds, counts = self._open_loop(signal, count, start, seed)
        codes = self.adc.codes(outputs + self.adc_noise * noise.white(seed, "adc", start, count))
        arrays = codes, counts.astype(np.int8), volts, folds.astype(np.int64)
        return Record(*arrays) if self.adc == Record.adc else RecordWithAdc(*arrays, self.adc)

    def analog_output(self, signal: Signal, count: int, *, start: int = 0, seed: int = 0) -> Volts:
        """What an oscilloscope sees of a closed loop: 64 points from each sample on, shaped (count, 64)."""
        if not self.closed_loop:
            raise ValueError("only a closed loop is simulated between its samples: set closed_loop")
        return self._run(signal, seed).output(start, count)

    def _check_loop(self) -> None:
        for name, value in ("rate", self.rate), ("threshold", self.threshold), ("the fold step", self.step):
            if not 0 < value < math.inf:
                raise ValueError(f"{name} should be positive and finite, not {value:g}")
        for name in "rise_delay", "fall_delay", "count_lag", "aperture":
            if not 0 <= (value := getattr(self, name) or 0) <= MAX_DELAY:
                raise ValueError(
                    f"{name} should be from 0 to {MAX_DELAY:g} seconds, not {value:g}: 2 µs is 2e-6"
                )
        if self.aperture is not None and not self.gate:
            raise ValueError("aperture is the gate's: set gate too")
        if not self.step / 2 <= self.trip_level < math.inf:
            raise ValueError(
                f"trip should be finite and at least half the fold step, {self.step / 2:g} volts, not "
                f"{self.trip_level:g}: a fold must not trip the other comparator"
            )

    def _run(self, signal: Signal, seed: int) -> "Run":
        from nodes.board.loop import Circuit, run  # late: only a closed loop needs numba

        aperture = APERTURE if self.gate and self.aperture is None else self.aperture
        delays = self.rise_delay, self.fall_delay, self.count_lag, aperture
        levels = tuple(self.levels.values())
        return run(Circuit(self.rate, levels, self.trip_level, *delays, self._feedback()), signal, seed)

    def _open_loop(self, signal: Signal, count: int, start: int, seed: int) -> tuple[Volts, ...]:
        """The input, the output and the count when each sample is taken, and the count as it is read."""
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
        return volts, volts - feedback, folds, counts

    def _settled(self, volts: Volts) -> Volts:
        """Where the counter comes to rest for a steady input."""
        return np.rint(volts / self.step).clip(-self.max_count, self.max_count)

    def _level(self, counts: Volts | Integers) -> Volts:
        levels: Volts = np.multiply(self.step, counts, dtype=np.float64)
        if self.level_error:
            draws = noise.white(0, "levels", 0, 2 * self.max_count)
            errors = (draws - draws.mean()) / draws.std()  # so few draws would miss the stated spread
            errors = np.insert(errors, self.max_count, 0)
            levels += self.level_error * errors[counts.astype(np.int64) + self.max_count]
        return levels

    def _feedback(self) -> Feedback:
        return Feedback(self.settling, self.ringing, self.slew_rate)

    def _moving(self, signal: Signal, count: int, start: int, seed: int) -> Volts:
        """The feedback at each sample, on its way from the folds before it."""
        feedback = self._feedback()
        block = max(math.ceil(feedback.memory(2 * self.max_count * self.step) * self.rate), MIN_BLOCK)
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


# The paper gives no times: the delays and the aperture are fitted to its overshoot.
PAPER_BOARD = Board(count_lag=0.6e-6, gate=True, closed_loop=True)
