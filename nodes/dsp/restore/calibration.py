"""Measures a board from a whole record, with restoration's estimator. All in volts."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, one_blas_thread
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import resolution_of
from nodes.dsp.model.feedback import PROOF, Feedback
from nodes.dsp.model.step import likeliest_step
from nodes.dsp.restore.crossings import crossings
from nodes.dsp.restore.diagnosis import FEWEST_FOLDS, Diagnosis, Estimate, diagnose
from nodes.dsp.restore.estimator import Estimator, Rows
from nodes.dsp.restore.stage import BLOCK
from nodes.dsp.restore.trips import Trip, find_trips

CENTRE_ERROR = 0.01  # of the step; a periodic signal folds at few slopes, so averaging cannot beat this


class Calibration(NamedTuple):
    board: Diagnosis
    centre: Estimate
    trips: list[Trip]  # rising and falling, or neither


class CannotTell(ValueError):
    """The samples do not hold the answer."""


def rough_step(y: Floats, band: Band | None = None) -> float:
    """A step to start unfolding with: the one that the first samples show, or else the record's span."""
    y = y[np.isfinite(y)]
    if not y.size or not (span := float(np.ptp(y))):
        raise CannotTell("the signal is too short or too flat: record one that folds")
    return likeliest_step(y[:10_000], math.inf, resolution_of(y[:10_000]), band) or span


def calibrate(
    y: Floats, folds: Integers, trusted: Flags, nominal: float, rate: float, band: Band | None = None
) -> Calibration:
    """The board, given the `folds` that unfolding with a `nominal` step found.

    An untrusted stretch or a NaN must stand wherever the level may change.
    """
    trusted, wrapped = trusted & np.isfinite(y), np.where(np.isfinite(y), y / nominal, 0.0)
    _need_folds(np.count_nonzero((np.diff(folds) != 0) & trusted[1:] & trusted[:-1]))
    rows = Rows(
        wrapped, folds, np.zeros(y.size), np.zeros(y.size, bool), trusted, ~trusted, np.zeros(y.size, bool)
    )
    with one_blas_thread():
        feedback, smooth = _learn(rows, band)
    if not (diagnosis := diagnose(feedback, nominal, rate)):
        raise CannotTell("the folds are too ragged to measure: record a cleaner, slower sine for longer")
    middles, terms = crossings(nominal * (smooth - feedback.at(folds)), folds, smooth, trusted)
    _need_folds(len(middles))
    solver = np.linalg.pinv(terms)
    influence = solver[0] * (middles - terms @ (solver @ middles))
    batches = np.array_split(influence, math.isqrt(influence.size))  # long enough to be independent
    scatter = math.hypot(*(batch.sum() for batch in batches))
    levels, signal = nominal * feedback.at(folds), nominal * smooth
    with one_blas_thread():
        trips = find_trips(y, folds, levels, signal, trusted, nominal, rate)
    # The centre lies midway between the trip points, so it is known no better than they are.
    error = math.hypot(scatter, CENTRE_ERROR * diagnosis.step, *(trip.point.error / 2 for trip in trips))
    return Calibration(diagnosis, Estimate(float(solver[0] @ middles), error), trips)


def _learn(rows: Rows, band: Band | None) -> tuple[Feedback, Floats]:
    """The feedback and the input. A scout stands in for the method, and sets spoilt samples aside."""
    scout, estimator, values = Estimator(band), Estimator(band, memory=math.inf), []
    blocks = math.ceil(rows.wrapped.size / BLOCK)
    for block in map(Rows._make, zip(*(np.array_split(column, blocks) for column in rows), strict=True)):
        errors = block.wrapped - scout.estimate(block).values + scout.proven.at(block.folds)
        errors *= np.abs(errors) > PROOF * scout.feedback.noise  # as for a lone outlier
        values.append(estimator.estimate(block._replace(errors=errors)).values)
    return estimator.feedback, np.concatenate(values)


def _need_folds(count: int | np.integer) -> None:
    if count < FEWEST_FOLDS:
        raise CannotTell(
            f"only {count} folds unfold cleanly, and it takes {FEWEST_FOLDS}: "
            "record a sine of several thresholds, and check the bandwidth"
        )
