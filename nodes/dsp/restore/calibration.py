"""Measures a board from a whole record, with restoration's estimator. All in volts."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers
from nodes.dsp.model.band import Band
from nodes.dsp.restore import channel, estimator
from nodes.dsp.restore.crossings import crossings
from nodes.dsp.restore.diagnosis import FEWEST_FOLDS, Diagnosis, diagnose
from nodes.dsp.restore.mender import Mender

PARTS = 24  # of the record, whose disagreement gives the centre's standard error
CENTRE_ERROR = 0.01  # of the step; a periodic signal folds at few slopes, so averaging cannot beat this


class Estimate(NamedTuple):
    value: float
    error: float  # one standard error


class CannotTell(ValueError):
    """The samples do not hold the answer."""


def rough_step(y: Floats) -> float:
    """A step good enough to unfold with: the period with which high differences repeat."""
    y = y[np.isfinite(y)]
    differences = np.concatenate([np.diff(y[:10_000], order) for order in (2, 3, 4)])
    if not differences.any():
        raise CannotTell("the signal is too short or too flat: record one that folds")
    steps = np.ptp(y[:10_000]) * np.geomspace(0.55, 1.1, 60)  # a real board overshoots its thresholds
    return float(max(steps, key=lambda step: np.cos(2 * np.pi * differences / step).sum()))


def calibrate(
    y: Floats, folds: Integers, trusted: Flags, nominal: float, rate: float, band: Band | None = None
) -> tuple[Diagnosis, Estimate]:
    """The feedback and the centre, given the `folds` that unfolding with a `nominal` step found.

    An untrusted stretch or a NaN must stand wherever the level may change.
    """
    trusted, phase = trusted & np.isfinite(y), np.where(np.isfinite(y), y / nominal, 0.0)
    _need_folds(np.count_nonzero((np.diff(folds) != 0) & trusted[1:] & trusted[:-1]))
    mender, no_flags = Mender(band), np.zeros(y.size, bool)
    starts = range(0, y.size, channel.BLOCK)
    mends = np.concatenate(
        [mender.mend(phase, no_flags, at, min(at + channel.BLOCK, y.size)) for at in starts]
    )
    # A sample that was caught halfway through a fold may have been counted to either side of it.
    bend = np.diff(np.pad(phase - mends + folds, 1, "edge"), 2) / 2
    folds = folds + np.rint(bend * (np.abs(mends) > estimator.CAUGHT)).astype(np.int64)

    learner = estimator.Estimator(band, memory=math.inf)
    smooth, _ = learner.estimate(estimator.Block(phase, mends, folds, no_flags, trusted, ~trusted), 0, y.size)
    if not (diagnosis := diagnose(learner.learnt, nominal, rate)):
        raise CannotTell("the folds are too ragged to measure: record a cleaner, slower sine for longer")
    middles, terms, _ = crossings(nominal * (phase - mends), folds, smooth, trusted)
    _need_folds(len(middles))
    solver = np.linalg.pinv(terms)
    influence = solver[0] * (middles - terms @ (solver @ middles))
    scatter = math.hypot(*(part.sum() for part in np.array_split(influence, PARTS)))  # parts are independent
    return diagnosis, Estimate(float(solver[0] @ middles), math.hypot(scatter, CENTRE_ERROR * diagnosis.step))


def _need_folds(count: int | np.integer) -> None:
    if count < FEWEST_FOLDS:
        raise CannotTell(
            f"only {count} folds unfold cleanly, and it takes {FEWEST_FOLDS}: "
            "record a sine of several thresholds, and check the bandwidth"
        )
