"""Statistical gates: how often a method holds on, misleads and breaks for nothing, on random cases.

test_gates.py runs a quick sample of each, and benchmarks/gates.py a large one.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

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
            # A fault that the usual sample never showed may still be as common as one in that sample.
            if bad * records > binom.isf(CHANCE, records, max(usually_bad, 1 / USUAL_RECORDS)) + 1e-9:
                worse.append(f"{name} is {rate:.3f}, and usually {usual:.3f}")
        return worse


GATES = [
    Gate(families.board, "auto", False, Rates(0.704, 0.790, 0.590, 0.045, 0.265)),
    Gate(families.counted_board, "auto", False, Rates(0.798, 0.979, 0.655, 0.030, 0.005)),
    Gate(families.gated, "auto", False, Rates(0.998, 1.000, 1.000, 0.000, 0.135)),
    Gate(families.slow_board, "auto", False, Rates(0.990, 0.999, 0.960, 0.000, 0.035)),
    Gate(families.frontier, "auto", False, Rates(0.752, 0.810, 0.675, 0.000, 0.210)),
    Gate(families.pulses, "auto", False, Rates(0.983, 0.927, 0.940, 0.000, 0.000)),
    Gate(families.onset, "auto", False, Rates(0.998, 1.000, 1.000, 0.000, 0.000)),
    Gate(families.fast_edges, "auto", False, Rates(0.991, 0.626, 1.000, 0.080, 0.000)),
    Gate(families.time_jumps, "auto", False, Rates(0.929, 0.984, 0.220, 0.030, 0.000)),
    Gate(families.garbage, "auto", False, Rates(0.991, 0.991, 1.000, 0.015, 0.000)),
    Gate(families.mixture, "auto", False, Rates(0.985, 0.809, 0.920, 0.000, 0.015)),
    Gate(families.gated, "lp", False, Rates(0.981, 0.993, 0.780, 0.000, 0.340)),
    Gate(families.garbage, "lp", False, Rates(0.991, 0.992, 1.000, 0.005, 0.000)),
    Gate(families.mixture, "lp", False, Rates(0.987, 0.817, 0.940, 0.005, 0.010)),
    Gate(families.frontier, "lp", False, Rates(0.484, 0.660, 0.370, 0.000, 0.355)),
    Gate(families.counted_board, "lp", False, Rates(0.786, 0.977, 0.610, 0.030, 0.000)),
    Gate(families.time_jumps, "lp", False, Rates(0.552, 0.447, 0.045, 0.840, 0.000)),
    Gate(families.gated, "uslse", False, Rates(0.980, 0.988, 0.830, 0.000, 0.255)),
    Gate(families.garbage, "uslse", False, Rates(0.988, 0.991, 1.000, 0.005, 0.000)),
    Gate(families.mixture, "uslse", False, Rates(0.986, 0.819, 0.925, 0.000, 0.010)),
    Gate(families.frontier, "uslse", False, Rates(0.183, 0.220, 0.110, 0.000, 0.235)),
    Gate(families.counted_board, "uslse", False, Rates(0.746, 0.972, 0.560, 0.030, 0.010)),
    Gate(families.board, "auto", True, Rates(0.705, 0.790, 0.590, 0.045, 0.265)),
    Gate(families.slow_board, "auto", True, Rates(1.000, 0.999, 1.000, 0.000, 0.035)),
    Gate(families.mixture, "auto", True, Rates(0.985, 0.809, 0.920, 0.000, 0.015)),
    Gate(families.slow_mixture, "auto", True, Rates(0.948, 0.832, 0.815, 0.080, 0.025)),
]
