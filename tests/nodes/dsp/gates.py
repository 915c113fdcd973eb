"""Statistical gates: how often a method holds on, misleads and breaks for nothing, on random cases."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from nodes.commands.evaluate.scoring import strays
from tests.nodes.dsp import families

CHANCE = 1e-3  # that a sample of cases fails a gate although the rate is as it was
MISLEADING = 2e-4  # of a record's samples are wrong yet trusted


class Rates(NamedTuple):
    """Of one record, each is 0 or 1, except `trusted`. Of many, their means."""

    trusted: float  # the share of the samples
    held: float  # 95 % are trusted, with at most five false breaks
    misled: float
    broken: float  # there are false breaks: more than two for each event in the signal


class Gate(NamedTuple):
    family: Callable
    method: str = "auto"
    restore: bool = False

    def __str__(self):
        return f"{self.family.__name__}-{self.method}" + "-restored" * self.restore

    def rates_of(self, case):
        with warnings.catch_warnings(action="ignore"):
            result = case.unfold(self.method, restore=self.restore)
        trusted, false_breaks = (
            result.trusted[np.isfinite(case.y)].mean(),
            result.breaks.sum() - 2 * case.events,
        )
        misled = strays(result, case.volts, 2.0) > MISLEADING * len(result)
        return Rates(trusted, trusted >= 0.95 and false_breaks <= 5, misled, false_breaks > 0)

    def rates(self, seeds):
        return Rates(*np.mean([self.rates_of(self.family(seed)) for seed in seeds], axis=0))


def failures(found, usual, records):
    """The rates that are worse than the usual ones by more than chance explains."""
    limits = {}
    for name, rate, reference in zip(Rates._fields, found, usual, strict=True):
        bad, usually_bad = (rate, reference) if name in ("misled", "broken") else (1 - rate, 1 - reference)
        # A fault that the reference sample never showed may still be as common as one in that sample.
        if bad * records > binom.isf(CHANCE, records, max(usually_bad, 1 / REFERENCE_RECORDS)):
            limits[name] = f"{rate:.3f}, usually {reference:.3f}"
    return limits


REFERENCE_RECORDS = 200
GATES = [
    *(
        Gate(getattr(families, name))
        for name in [
            "board",
            "counted_board",
            "gated",
            "slow_board",
            "frontier",
            "pulses",
            "onset",
            "fast_edges",
            "time_jumps",
            "garbage",
            "mixture",
        ]
    ),
    *(
        Gate(getattr(families, name), method)
        for method in ("lp", "uslse")
        for name in ("gated", "garbage", "mixture", "frontier", "counted_board")
    ),
    *(Gate(getattr(families, name), restore=True) for name in ("board", "slow_board", "mixture")),
]
