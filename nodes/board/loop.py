"""The closed loop: the comparators see the real output, and the ADC may wait for them.

A loop has state, yet any stretch of its endless run must be readable at any time. So the run is cut into
blocks, counted from sample 0, and each is simulated on its own after a warm-up. By then the loop has
forgotten how it began, except for its count under hysteresis, which `_first_count` looks back for.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nodes.board.adc import Counts, Volts
from nodes.board.feedback import Feedback
from nodes.board.loop_kernel import TICKS, trace
from nodes.board.signals import Signal

MIN_WARM_UP, MAX_WARM_UP = 256, 16_384  # samples
BLOCK = 8  # warm-ups
KEPT_BLOCKS = 16
MEMORY = 1 << 20  # samples: how far back the count is traced


@dataclass(frozen=True)
class Circuit:
    """The parts of a `Board` that make up the loop. `aperture` is None if there is no gate."""

    rate: float
    levels: tuple[float, ...]  # from the lowest count to the highest
    trip: float
    rise_delay: float
    fall_delay: float
    count_lag: float
    aperture: float | None
    feedback: Feedback


class Run:
    """A circuit's endless run on one signal."""

    def __init__(self, circuit: Circuit, signal: Signal, seed: int) -> None:
        self._circuit, self._signal, self._seed = circuit, signal, seed
        self._levels = np.array(circuit.levels)
        # Time for the counter to cross its range twice, and for the feedback to follow
        crossing = len(self._levels) * max(circuit.rise_delay, circuit.fall_delay)
        seconds = 2 * crossing + circuit.feedback.memory(np.ptp(self._levels))
        warm_up = min(max(math.ceil(seconds * circuit.rate), MIN_WARM_UP), MAX_WARM_UP)
        self._length = BLOCK * warm_up
        self._lead = warm_up + self._ticks(circuit.aperture or 0) // TICKS
        self._memory = MEMORY // self._length
        self._sampled = lru_cache(KEPT_BLOCKS)(self._sample)
        self._last_counts = lru_cache(2 * self._memory)(self._end)

    def samples(self, start: int, count: int) -> tuple[Volts, Counts, Counts]:
        """The output when each sample is taken, the count at that instant, and the count as it is read."""
        blocks, rows = self._cover(start, count)
        outputs, folds, counts = zip(*map(self._sampled, blocks), strict=True)
        return np.concatenate(outputs)[rows], np.concatenate(folds)[rows], np.concatenate(counts)[rows]

    def output(self, start: int, count: int) -> Volts:
        """The output at every tick, with a row for each sample."""
        blocks, rows = self._cover(start, count)
        kept = slice(self._lead, self._lead + self._length)
        return np.concatenate([self._run(block)[0].reshape(-1, TICKS)[kept] for block in blocks])[rows]

    def _cover(self, start: int, count: int) -> tuple[range, slice]:
        """The blocks that hold these samples, and where the samples lie in them."""
        first, skipped = divmod(start, self._length)
        return range(first, first + (skipped + count) // self._length + 1), slice(skipped, skipped + count)

    def _sample(self, block: int) -> tuple[Volts, Counts, Counts]:
        circuit, (outputs, counts) = self._circuit, self._run(block)
        taken = (self._lead + np.arange(self._length)) * TICKS
        if circuit.aperture is not None:
            # The ADC looks at the gate an aperture before the sample is due, and waits up to one period.
            watched = outputs[taken[0] - self._ticks(circuit.aperture) :][: self._length * TICKS]
            is_open = ((-circuit.trip <= watched) & (watched <= circuit.trip)).reshape(-1, TICKS)
            is_open[:, -1] = True
            taken += is_open.argmax(axis=1)
        return outputs[taken], counts[taken], counts[taken + self._ticks(circuit.count_lag)]

    def _run(self, block: int) -> tuple[Volts, Counts]:
        """The output and the count through a block, from its lead until its last count is read."""
        tail = self._ticks(self._circuit.count_lag) // TICKS + 1
        return self._trace(self._input(block, self._lead + self._length + tail), self._first_count(block))

    def _first_count(self, block: int) -> int:
        """The count at the start of a block's lead.

        Under hysteresis several counts suit one input. An earlier block leaves the count as it found it, or
        pushes it into a range, so going back narrows the choice. If a choice is left, the count nearest
        zero is taken, as on a board that was switched on with this input.
        """
        low, high = self._resting_counts(self._input(block, 0))
        for earlier in range(block - 1, block - 1 - self._memory, -1):
            if low == high:
                break
            low, high = sorted(min(max(count, low), high) for count in self._last_counts(earlier))
        return min(max(0, low), high)

    def _end(self, block: int) -> list[int]:
        """The count at the start of the next block's lead, from the lowest and the highest at this one's."""
        volts = self._input(block, self._length)
        return [int(self._trace(volts, count)[1][-1]) for count in self._resting_counts(volts)]

    def _resting_counts(self, volts: Volts) -> tuple[int, int]:
        """The lowest and highest counts at which this input starts with no comparator tripped."""
        excess = np.maximum(abs(volts[1] - self._levels), self._circuit.trip)
        counts = np.flatnonzero(excess == excess.min()) - len(self._levels) // 2
        return int(counts[0]), int(counts[-1])

    def _input(self, block: int, count: int) -> Volts:
        """`count` samples from the start of a block's lead, and the three more that interpolation needs."""
        start = block * self._length - self._lead - 1
        volts = self._signal.sample(start, count + 3, self._circuit.rate, self._seed)
        return np.asarray(volts, np.float64)

    def _trace(self, volts: Volts, count: int) -> tuple[Volts, Counts]:
        circuit, feedback = self._circuit, self._circuit.feedback
        rise, fall = max(self._ticks(circuit.rise_delay), 1), max(self._ticks(circuit.fall_delay), 1)
        tick = 1 / (circuit.rate * TICKS)
        decay, slew = cmath.exp(feedback.pole * tick), feedback.slewed(tick)
        return trace(volts, self._levels, count, circuit.trip, rise, fall, decay, feedback.at_rest, slew)

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._circuit.rate * TICKS)


run = lru_cache(maxsize=4)(Run)  # so that a live source, and whatever checks it, share the finished blocks
