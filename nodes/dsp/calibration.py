"""Measures a board's true fold step and centre from its samples and their folds. All in volts.

With the wrong step, every fold leaves a small jump in the unfolded signal. The true step is the one
that leaves none, and fourth differences show jumps while hiding the signal.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.jit import Flags, Floats, Integers

ORDER = 4
WIDEST_WINDOW = 7  # samples from the first to the last of one difference; wider ones let the signal through
SMOOTHING = 0.15  # cycles a sample; differences of ORDER see almost nothing below this
FEWEST_FOLDS = 20
OUTLIER = 3.5  # standard deviations
SPOILT_RATIO = 1.05  # of the scatter with some samples to that without; more than chance gives
PARTS = 24  # of the record, whose disagreement gives the standard error
MOST_ERROR = 0.025  # of the step; past this, the nominal value is as good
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


def measure(y: Floats, folds: Integers, trusted: Flags, nominal: float) -> tuple[Estimate, Estimate]:
    """The fold step and the centre, given the `folds` that unfolding with a `nominal` step found."""
    y = np.where(np.isfinite(y), y, 0.0)
    smooth = _smoothed(y / nominal + folds)
    step, scatter = _fold_step(y, folds, smooth, trusted)

    # A board that is slow to settle, or holds its sample back, spoils the first one after each fold.
    settled = trusted & (np.diff(folds, prepend=folds[0]) == 0)
    with suppress(CannotTell):
        other, other_scatter = _fold_step(y, folds, smooth, settled)
        if scatter > 2 * other_scatter:
            step = other
        elif scatter > SPOILT_RATIO * other_scatter:  # under noise, leaving them out biases it the other way
            apart = step.value - other.value
            step = Estimate(step.value - apart / 2, math.hypot(step.error, apart / 2))
    if not step.error < MOST_ERROR * step.value:
        raise CannotTell("the folds are too ragged to measure: record a cleaner, slower sine for longer")
    return step, _centre(y, folds, smooth, trusted, step.value)


def _fold_step(y: Floats, folds: Integers, smooth: Floats, usable: Flags) -> tuple[Estimate, float]:
    """The step for which y + step * folds is smooth, and how rough it still is at the folds.

    Least squares would be biased, since noise ahead of the modulo sets off some of the folds. So the
    folds that the smoothed signal predicts stand in for the real ones, as instrumental variables.
    """
    windows, taps = _divided_differences(np.flatnonzero(usable))
    folding = np.ptp(folds[windows], axis=1) > 0
    _need_folds(np.count_nonzero(folding) // ORDER)
    sawtooth = [wave(2 * np.pi * harmonic * smooth) for harmonic in (1, 2, 3) for wave in (np.sin, np.cos)]
    jumps, stairs, *waves = (np.sum(taps * values[windows], axis=1) for values in (y, folds, *sawtooth))
    instruments = np.column_stack(waves)

    sharp = np.abs(stairs) > 0.01
    step = -np.median(jumps[sharp] / stairs[sharp])
    for _ in range(4):
        misfit = np.abs(jumps + step * stairs)
        scatter = 1.4826 * np.median(misfit[folding]) + 1e-9  # the standard deviation, were it Gaussian
        kept = np.convolve(misfit > OUTLIER * scatter, np.ones(ORDER + 1), "same") == 0
        predicted = kept * (instruments @ np.linalg.lstsq(instruments[kept], stairs[kept])[0])
        _need_folds(np.count_nonzero(folding & kept) // ORDER)
        step = -(predicted @ jumps) / (predicted @ stairs)
    influence = predicted * (jumps + step * stairs) / (predicted @ stairs)
    # A board's faults go with the signal's slope, so let slow and fast parts disagree. Heavy noise
    # drives samples into the ADC's rails, which biases every part alike.
    by_slope = influence[np.argsort(np.ptp(smooth[windows], axis=1))]
    error = math.hypot(_standard_error(by_slope), 2 * scatter**2 / step)
    return Estimate(float(step), error), float(scatter)


def _centre(y: Floats, folds: Integers, smooth: Floats, usable: Flags, step: float) -> Estimate:
    """The voltage midway between the two at which the board folds.

    Samples either side of a fold straddle it. The loop's delay moves them in proportion to the
    signal's slope, differently up and down, so they are extrapolated to no slope.
    """
    crossing = np.flatnonzero((np.abs(np.diff(folds)) == 1) & usable[1:] & usable[:-1])
    _need_folds(len(crossing))
    middle, slope = (y[crossing] + y[crossing + 1]) / 2, np.diff(smooth)[crossing]
    terms = np.column_stack([np.ones_like(slope), slope, np.abs(slope)])
    solver = np.linalg.pinv(terms)
    influence = solver[0] * (middle - terms @ (solver @ middle))
    error = math.hypot(_standard_error(influence), CENTRE_ERROR * step)
    return Estimate(float(solver[0] @ middle), error)


def _need_folds(count: int | np.integer) -> None:
    if count < FEWEST_FOLDS:
        raise CannotTell(
            f"only {count} folds unfold cleanly, and it takes {FEWEST_FOLDS}: "
            "record a sine of several thresholds, and check the bandwidth"
        )


def _divided_differences(times: Integers) -> tuple[Integers, Floats]:
    """Each run of ORDER + 1 nearby `times`, and the unit-norm taps that cancel a cubic through them."""
    if len(times) <= ORDER:
        _need_folds(0)
    windows = sliding_window_view(times, ORDER + 1)
    windows = windows[windows[:, -1] - windows[:, 0] <= WIDEST_WINDOW]
    taps = np.ones(windows.shape)
    for shift in range(1, ORDER + 1):
        taps /= windows - np.roll(windows, shift, axis=1)
    return windows, taps / np.linalg.norm(taps, axis=1, keepdims=True)


def _smoothed(values: Floats) -> Floats:
    lag = np.arange(-20, 21)
    taps = np.sinc(2 * SMOOTHING * lag) * np.blackman(len(lag))
    return np.convolve(np.pad(values, lag[-1], "edge"), taps / taps.sum(), "valid")


def _standard_error(influence: Floats) -> float:
    """From what each sample adds to an estimate's error. Neighbours are not independent, but parts are."""
    return math.hypot(*(part.sum() for part in np.array_split(influence, PARTS)))
