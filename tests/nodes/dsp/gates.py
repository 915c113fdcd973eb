"""Statistical gates: how often a method holds on, misleads and breaks for nothing, on random cases.

test_gates.py runs a quick sample of each, and benchmarks/gates.py a large one.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import betabinom

from nodes.commands.evaluate.scoring import strays
from tests.nodes.dsp import families

CHANCE = 1e-3  # that a sample of cases fails one bound although the rate is as usual
MISLEADING = 2e-4  # of a record's samples are wrong yet trusted
USUAL_RECORDS = 200  # from which each usual rate was measured, with seeds from 3,000


class Rates(NamedTuple):
    """Of one record, the first two are shares of its samples and the rest are 0 or 1. Of many, the means."""

    trusted: float
    right: float  # on the record's commonest level, whether trusted or not
    held: float  # 95 % are trusted, with at most five false breaks
    misled: float
    broken: float  # there are false breaks: more than two for each event in the signal


class Gate(NamedTuple):
    family: Callable
    method: str
    restore: bool
    usual: Rates

    def __str__(self):
        return f"{self.family.__name__}-{self.method}" + "-restored" * self.restore

    def rates_of(self, case):
        with warnings.catch_warnings(action="ignore"):
            result = case.unfold(self.method, restore=self.restore)
        is_present, false_breaks = np.isfinite(case.y), result.breaks.sum() - 2 * case.events
        trusted, levels = result.trusted[is_present].mean(), (result.folds - case.folds)[is_present]
        right = np.unique(levels, return_counts=True)[1].max() / levels.size
        misled = strays(result, case.volts, 2.0) > MISLEADING * len(result)
        return Rates(trusted, right, trusted >= 0.95 and false_breaks <= 5, misled, false_breaks > 0)

    def rates(self, seeds):
        return Rates(*np.mean([self.rates_of(self.family(seed)) for seed in seeds], axis=0))

    def failures(self, found, records):
        """The rates that are worse than the usual ones by more than chance explains."""
        worse = []
        for name, rate, usual in zip(Rates._fields, found, self.usual, strict=True):
            bad, usually_bad = (rate, usual) if name in ("misled", "broken") else (1 - rate, 1 - usual)
            # The usual rate is itself from a sample, so the true one has a beta distribution (Jeffreys).
            seen = USUAL_RECORDS * usually_bad
            if bad * records > betabinom.isf(CHANCE, records, seen + 0.5, USUAL_RECORDS - seen + 0.5) + 1e-9:
                worse.append(f"{name} is {rate:.3f}, and usually {usual:.3f}")
        return worse


GATES = [
    Gate(families.board, "auto", False, Rates(0.673, 0.748, 0.535, 0.030, 0.305)),
    Gate(families.counted_board, "auto", False, Rates(0.775, 0.975, 0.620, 0.045, 0.020)),
    Gate(families.gated, "auto", False, Rates(0.998, 1.000, 1.000, 0.000, 0.125)),
    Gate(families.slow_board, "auto", False, Rates(0.991, 1.000, 0.985, 0.000, 0.020)),
    Gate(families.frontier, "auto", False, Rates(0.733, 0.809, 0.650, 0.005, 0.225)),
    Gate(families.pulses, "auto", False, Rates(0.983, 0.942, 0.955, 0.000, 0.000)),
    Gate(families.onset, "auto", False, Rates(0.999, 0.999, 1.000, 0.000, 0.000)),
    Gate(families.fast_edges, "auto", False, Rates(0.991, 0.627, 1.000, 0.045, 0.000)),
    Gate(families.time_jumps, "auto", False, Rates(0.930, 0.974, 0.345, 0.070, 0.000)),
    Gate(families.garbage, "auto", False, Rates(0.991, 0.993, 1.000, 0.000, 0.015)),
    Gate(families.mixture, "auto", False, Rates(0.990, 0.848, 0.935, 0.000, 0.000)),
    Gate(families.gated, "lp", False, Rates(0.981, 0.988, 0.770, 0.000, 0.325)),
    Gate(families.garbage, "lp", False, Rates(0.990, 0.993, 1.000, 0.000, 0.005)),
    Gate(families.mixture, "lp", False, Rates(0.991, 0.846, 0.940, 0.000, 0.000)),
    Gate(families.frontier, "lp", False, Rates(0.498, 0.639, 0.330, 0.000, 0.430)),
    Gate(families.counted_board, "lp", False, Rates(0.773, 0.975, 0.580, 0.050, 0.010)),
    Gate(families.time_jumps, "lp", False, Rates(0.571, 0.462, 0.035, 0.865, 0.000)),
    Gate(families.gated, "uslse", False, Rates(0.984, 0.990, 0.840, 0.000, 0.245)),
    Gate(families.garbage, "uslse", False, Rates(0.985, 0.986, 1.000, 0.015, 0.010)),
    Gate(families.mixture, "uslse", False, Rates(0.990, 0.848, 0.935, 0.000, 0.000)),
    Gate(families.frontier, "uslse", False, Rates(0.169, 0.196, 0.080, 0.000, 0.280)),
    Gate(families.counted_board, "uslse", False, Rates(0.725, 0.972, 0.505, 0.050, 0.005)),
    Gate(families.board, "auto", True, Rates(0.677, 0.748, 0.535, 0.030, 0.305)),
    Gate(families.slow_board, "auto", True, Rates(1.000, 1.000, 1.000, 0.000, 0.020)),
    Gate(families.mixture, "auto", True, Rates(0.990, 0.848, 0.935, 0.000, 0.000)),
    Gate(families.slow_mixture, "auto", True, Rates(0.963, 0.854, 0.855, 0.070, 0.030)),
]
