"""A path is one reading of the samples: their folds, and how well each fits.

Costs are negative log-likelihoods in nats. A sample that tells nothing, uniform over one fold step,
costs 0, so a path that is cheaper than that is evidence of lock.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats, Integers, Marks, kernel
from nodes.dsp.level.votes import majority
from nodes.dsp.methods.tracking.predictor import ORDER
from nodes.dsp.pipeline.tape import BREAK, DOUBT, OWN_MARKS, UNKNOWN_COUNT

# A glitch is not the signal's, so its `value` is an estimate. After a jump, earlier samples predict nothing.
GLITCH, JUMP = OWN_MARKS

TAIL_COST = 3.5  # about 3 % of errors are expected to be outliers,
TAIL_SPREAD = 0.12  # of up to this deviation, in fold steps

COUNTS_AGREE = 0.7  # the share that must, to be heeded
SHOCK = 3.5  # nats for one sample, which marks an edge, a glitch or a slip
MARGIN = 7.0  # nats; a rival reading that is closer casts doubt
MISFIT_DRIFT = 0.12  # nats a sample by which a path must beat chance
DOUBTFUL_MISFIT = 7.0
LOST_MISFIT = 13.0
DOUBT_REACH = 12  # samples on either side of a misfit


class Observed(NamedTuple):
    """The tape's columns that a path has to explain."""

    phase: Floats
    counts: Counts
    clipped: Flags

    def part(self, rows: slice) -> "Observed":
        """A contiguous copy of some rows."""
        return Observed(self.phase[rows].copy(), self.counts[rows].copy(), self.clipped[rows].copy())


class Path(NamedTuple):
    value: Floats  # what the predictor sees: phase + fold, unless the sample is a glitch or clipped
    folds: Integers
    cost: Floats
    marks: Marks

    def part(self, rows: slice = slice(None)) -> "Path":
        """A contiguous copy of some rows."""
        return Path(
            self.value[rows].copy(), self.folds[rows].copy(), self.cost[rows].copy(), self.marks[rows].copy()
        )

    def paste(self, at: int, source: "Path", rows: slice = slice(None)) -> None:
        """Overwrites the rows from `at` on with some of another path's."""
        here = slice(at, at + len(source.folds[rows]))
        self.value[here], self.folds[here] = source.value[rows], source.folds[rows]
        self.cost[here], self.marks[here] = source.cost[rows], source.marks[rows]


class Trial(NamedTuple):
    """One way through a block, as far as it got. Its path starts with ORDER samples of history."""

    path: Path
    reached: int

    @property
    def complete(self) -> bool:
        return self.reached == len(self.path.folds)

    @property
    def cost(self) -> float:
        return float(self.path.cost[ORDER : self.reached].sum())

    def rank(self) -> tuple[int, bool, float]:
        """Lower is better: the further, or else the unbroken, or else the cheaper."""
        return -self.reached, bool(self.marked(BREAK).size), self.cost

    def blemishes(self) -> tuple[int, int]:
        """Of two trials with the same folds, the one with fewer explains them better."""
        return self.marked(BREAK).size, self.marked(DOUBT).size

    def marked(self, marks: int) -> Integers:
        """Where any of `marks` stand."""
        return ORDER + (self.path.marks[ORDER : self.reached] & marks).nonzero()[0]


def blank_path(size: int) -> Path:
    return Path(np.zeros(size), np.zeros(size, np.int64), np.zeros(size), np.zeros(size, np.uint16))


@kernel
def history_at(path: Path, n: int) -> int:
    """How many samples before n may be used to predict it."""
    for length in range(1, min(n, ORDER) + 1):
        if path.marks[n - length] & JUMP:
            return length
    return min(n, ORDER)


@kernel
def count_offset(counts: Counts, folds: Integers) -> tuple[int, float]:
    """The `majority` of counts - folds, and its share of the known counts."""
    leader, known = majority(counts, folds)
    support = 0
    for n in range(counts.size if known else 0):
        support += counts[n] != UNKNOWN_COUNT and counts[n] - folds[n] == leader
    return leader, support / known if known else np.nan


@kernel
def defies_counts(observed: Observed, path: Path, first: int, end: int) -> bool:
    """Whether the path agreed with the board's counts before `first`, but no longer does by `end`."""
    before, support = count_offset(observed.counts[first - ORDER : first], path.folds[first - ORDER : first])
    if not support > COUNTS_AGREE:
        return False
    after, support = count_offset(observed.counts[end - ORDER : end], path.folds[end - ORDER : end])
    return support <= 0.5 or (support > 0.5 and after != before)


@kernel
def error_law(spread: float) -> tuple[float, float, float, float]:
    """A Gaussian with a wider one for its tails: the cost of no error, and the curvature, for each."""
    wide = max(spread, min(4 * spread, TAIL_SPREAD))
    peak = np.sqrt(2 * np.pi)
    return np.log(peak * spread), 0.5 / spread**2, np.log(peak * wide) + TAIL_COST, 0.5 / wide**2


@kernel
def expected_cost(spread: float) -> float:
    """For each sample: the entropy of the prediction's error."""
    return float(np.log(spread * np.sqrt(2 * np.pi * np.e)))


@kernel
def cost_of(error: float, law: tuple[float, float, float, float]) -> float:
    return min(law[0] + law[1] * error**2, law[2] + law[3] * error**2)


@kernel
def discount_clipping(error: float, phase: float, clipped: bool) -> float:
    """A clipped sample only bounds the signal, so a prediction beyond the rail is met halfway."""
    return error / 2 if clipped and error * phase < 0 else error


@kernel
def grow_misfit(misfit: float, cost: float) -> float:
    """Page's cumulative sum. Bounding each term keeps one outlier from deciding it."""
    return max(0.0, misfit + min(max(cost, -1.5), 2.5) + MISFIT_DRIFT)


@kernel
def judge(path: Path, first: int, end: int) -> int:
    """Marks the stretches that fit no better than chance. Returns where lock is lost, or `end`."""
    misfit, since = 0.0, first
    for n in range(first, end):
        if misfit == 0:
            since = n
        misfit = grow_misfit(misfit, path.cost[n])
        if misfit > LOST_MISFIT:
            return since
        if misfit > DOUBTFUL_MISFIT and path.cost[n] > 0:
            path.marks[since] |= BREAK
            for near in range(max(since - DOUBT_REACH, first), min(n + DOUBT_REACH, end)):
                path.marks[near] |= DOUBT
    return end
