"""The arithmetic of two thresholds: their ratio in whole numbers, and the Chinese remainder theorem."""

import math
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from nodes.dsp import inputs
from nodes.dsp.combiner.agreement import BOARD_ERROR
from nodes.dsp.jit import Floats, Integers

MOST_MULTIPLE = 16  # divisors in a fold step. At this many, each channel's error must be under 1/64 step.
MOST_MISMATCH = BOARD_ERROR / 2  # divisors of misfit that rounded thresholds may add


class Ratio(NamedTuple):
    """The fold steps are `p` and `q` times their common `divisor`, which is in volts."""

    p: int
    q: int
    divisor: float

    @property
    def threshold(self) -> float:
        """Volts: the least common multiple of the two, less the rounding of floats."""
        return float(f"{self.p * self.q * self.divisor / 2:.12g}")

    def solve(self, y: Floats) -> tuple[Floats, Integers, Floats]:
        """For (n, 2) volts: the combined volts, and the channels' difference as whole divisors and a misfit.

        With fold counts k1 and k2, (y1 - y2) / divisor = q k2 - p k1 + misfit, which gives k1 modulo q.
        """
        difference = (y[:, 0] - y[:, 1]) / self.divisor
        whole = np.rint(difference).astype(np.int64)
        misfit = difference - whole
        folds = -whole * pow(self.p, -1, self.q) % self.q
        mean = y[:, 0] + (self.p * folds - misfit / 2) * self.divisor
        return (mean + self.threshold) % (2 * self.threshold) - self.threshold, whole, misfit


def ratio_of(thresholds: Sequence[float]) -> Ratio:
    """Raises ValueError, with the nearest usable thresholds, if these cannot be combined."""
    given = inputs.as_thresholds(thresholds)
    if given.shape != (2,):
        raise ValueError(f"combining needs two thresholds, one for each channel, not {given.size}")
    first, second = given.tolist()
    pairs = [pair for pair in permutations(range(2, MOST_MULTIPLE + 1), 2) if math.gcd(*pair) == 1]
    p, q = min(pairs, key=lambda pair: abs(math.log(first / second * pair[1] / pair[0])))
    divisor = 2 * (first + second) / (p + q)
    if 2 * abs(q * first - p * second) <= MOST_MISMATCH * divisor:
        return Ratio(p, q, divisor)
    times = max(first, second) / min(first, second)
    if abs(times - round(times)) > MOST_MISMATCH:
        cause = f"they are in no ratio of whole numbers from 2 to {MOST_MULTIPLE}"
    else:
        relation = "they are about equal" if round(times) == 1 else "one is a multiple of the other"
        cause = f"{relation}, so the pair has no more range than one channel"
    simple = min(pairs, key=lambda pair: abs(first * pair[1] - second * pair[0]) * sum(pair))
    nearest, simplest = (f"{first:g} and {first * b / a:.5g} V ({a}:{b})" for a, b in ((p, q), simple))
    raise ValueError(
        f"thresholds of {first:g} and {second:g} V cannot be combined: {cause}. The nearest that can are "
        + (nearest if simple == (p, q) else f"{nearest}, or {simplest} with more margin for noise")
    )
