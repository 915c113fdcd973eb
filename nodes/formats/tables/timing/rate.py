"""A sample rate with its source, and the rate that a rounded interval stands for."""

import math
import re
from typing import NamedTuple

from nodes.formats.tables.timing.clock import simplest

EXACT = 1e-4  # a relative error in the rate that is not worth a note
MOST_ROUNDING = 0.005  # a coarser interval fits a usual rate by chance
MOST_COERCION = 0.25  # by which hardware misses the rate that it was asked for
USUAL_RATES = (*(2**power for power in range(18)), 3, 6, 7, 9, 15, 48, 441)  # each times any power of ten


class Rate(NamedTuple):
    hertz: float
    source: str
    error: float = 0.0  # relative, from rounding
    doubt: str = ""  # to be noted if this rate is used

    def beside(self, other: "Rate") -> "Rate":
        """This one if `other` may be what was asked for. `other` if it has more digits, or is unrelated."""
        mismatch = abs(other.hertz / self.hertz - 1)
        best, rest = (self, other) if self.error + EXACT < mismatch < MOST_COERCION else (other, self)
        doubt = f"the rate {rest.source}, {rest.hertz:g} Hz, is not used: --rate overrides that"
        return best._replace(doubt=doubt * (best is self or mismatch > MOST_ROUNDING))


def is_round(hertz: float) -> bool:
    return abs(float(f"{hertz:.6g}") / hertz - 1) < 1e-10


def rate_of_interval(seconds: float, written: str, key: str) -> Rate:
    """`0.000977` is 1,024 Hz. An interval with one digit, or whose rate is round, is taken to be exact."""
    digits = re.sub(r"[eE].*|\D", "", written).lstrip("0")
    error = 0.5 / (float(digits) - 0.5)
    rate = Rate(hertz := float(f"{1 / seconds:.12g}"), f'from its "{key}"', error)
    if not 0 < hertz < math.inf or is_round(hertz) or not digits[1:]:
        return rate
    if error < EXACT:
        return rate._replace(hertz=simplest(hertz, error))
    usual = [float(f"{each}e{round(math.log10(hertz / each))}") for each in USUAL_RATES]
    nearest = min(usual, key=lambda each: abs(each - hertz))
    if abs(nearest / hertz - 1) <= error < MOST_ROUNDING:
        hertz, doubt = nearest, f"is taken to be rounded, from that of {nearest:g} Hz"
    else:
        doubt = f"may be rounded, so the rate may be off by {100 * error:.1g} %"
    return rate._replace(hertz=hertz, doubt=f"the interval {written} {doubt}: --rate overrides it")
