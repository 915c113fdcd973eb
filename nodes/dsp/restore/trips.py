"""The comparators' trip points and the loop's delays, in volts and seconds.

A fold comes one delay after the output passes the trip point. So a delay before the last sample on the old
count the output was short of that point, and a delay before the next sample it was past it. Folds at one
slope show only the overshoot: it takes several slopes to tell the trip point from the delay.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyvander
from scipy.special import ndtr

from nodes.dsp.jit import Flags, Floats, Integers
from nodes.dsp.restore.diagnosis import FEWEST_FOLDS, Estimate

MOST_FOLDS = 400  # each way, which bring the scatter under the bias
BIAS = 0.25  # of the noise, which trips a comparator early by about this however long the record
LEAST_NOISE = 1e-3  # of the step: the levels are known no better
DEGREE = 5  # of the polynomial that stands for the output around a fold
OUTLIER = 1e-3  # the likelihood of a fold that the model does not explain
GRID = np.stack(np.meshgrid(*[np.linspace(-4, 4, 13)] * 2), axis=-1).reshape(-1, 2)  # standard deviations
ZOOMS = 8  # each can narrow the grid fourfold
LEAST_LATENESS = 1e-3  # samples, on average: a gate that does less hides under 0.05 of a sample's delay


class Trip(NamedTuple):
    point: Estimate  # the output at which the comparator trips
    delay: Estimate | None  # until the feedback is half way. None if a gate holds samples back meanwhile.


def find_trips(
    y: Floats, folds: Integers, levels: Floats, signal: Floats, usable: Flags, step: float, rate: float
) -> list[Trip]:
    """Rising and then falling, or neither if the folds are too few.

    levels: what the board subtracts at each sample's count.
    signal: its input, with the spoilt samples filled in.
    """
    changes = np.flatnonzero(np.diff(folds))
    reach = max(int(np.median(np.diff(changes))), DEGREE - 1)  # a board that keeps up has a shorter delay
    if y.size < 2 * reach:
        return []
    at = np.flatnonzero(sliding_window_view(usable, 2 * reach).all(axis=1)) + reach - 1
    at = at[np.abs(folds[at + 1] - folds[at]) == 1]
    signs, errors = folds[at + 1] - folds[at], y + levels - signal
    if min(np.sum(signs > 0), np.sum(signs < 0)) < FEWEST_FOLDS // 2:
        return []
    # Slow settling spoils the sample after a fold, as a gate does. But a gate lets none catch the fold begun.
    is_caught = signs * errors[at] < -step / 4
    may_be_gated = is_caught.any() or _are_late(signal, errors, at, signs)
    trips = []
    for sign in 1, -1:
        own = np.random.default_rng(0).permutation(at[signs == sign])[:MOST_FOLDS]
        outputs = sliding_window_view(signal, 2 * reach)[own - reach + 1] - levels[own, None]
        (point, delay), (point_error, delay_error) = _posterior(*_curves(sign * outputs), step, reach)
        is_hidden = may_be_gated and is_caught[signs == sign].mean() < 0.005
        seconds = Estimate(delay / rate, delay_error / rate)
        trips.append(Trip(Estimate(sign * point, point_error), None if is_hidden else seconds))
    return trips


def _are_late(signal: Floats, errors: Floats, at: Integers, signs: Integers) -> bool:
    """Whether the first samples after the folds lie ahead of the signal, on average."""
    bends = np.diff(signal, 6)  # the sum of two is -5 times that sample's error, and blind to a wrong level
    leads = signs * (errors[at + 1] - (bends[at - 3] + bends[at - 2]) / 5)
    least = LEAST_LATENESS * np.abs(np.diff(signal)[at]).mean()
    return bool(leads.mean() > least + 2 * leads.std() / math.sqrt(leads.size))


def _curves(outputs: Floats) -> tuple[Floats, float]:
    """A column of coefficients for each row, as a polynomial in samples from its middle, and the noise."""
    length = outputs.shape[1]
    curves, squares = np.linalg.lstsq(polyvander(np.linspace(-1, 1, length), DEGREE), outputs.T)[:2]
    scales = ((length - 1) / 2) ** np.arange(DEGREE + 1)
    return curves / scales[:, None], math.sqrt(np.median(squares) / (length - DEGREE - 1))


def _posterior(curves: Floats, noise: float, step: float, reach: int) -> tuple[list[float], list[float]]:
    """The means and deviations of the trip point and the delay in samples, from ever finer grids.

    A straight fit of overshoot to slope would be too sure of a signal that repeats with the sample clock.
    """
    middles, slopes = curves[:2]
    terms, noise = np.column_stack([np.ones(slopes.size), slopes]), max(noise, LEAST_NOISE * step)

    def spread(volts: float) -> Floats:
        """The covariance that an error of this size leaves, if it does not average out."""
        information = terms.T @ terms / (len(terms) * volts**2) + np.diag([step**-2, reach**-2])
        return np.asarray(np.linalg.inv(information), float)

    def likelihood(points: Floats, blur: float | Floats) -> Floats:
        trips, delays = points.T
        before, after = (polyvander(side - delays, DEGREE) @ curves - trips[:, None] for side in (-0.5, 0.5))
        chances = np.maximum(ndtr(after / blur) - ndtr(before / blur), 0)
        return np.asarray(np.log(chances + OUTLIER).sum(axis=1))

    scatter = math.hypot(noise, slopes.mean() / 4)
    covariance = spread(scatter)
    mean = covariance @ (middles @ terms) / (len(terms) * scatter**2)  # that straight fit, to start from
    blurs = np.geomspace(noise, max(step / 4, noise), 16)  # the comparator may have noise of its own
    for _ in range(ZOOMS):
        blur = blurs[likelihood(mean[None], blurs[:, None]).argmax()]
        points = mean + GRID @ np.linalg.cholesky(covariance).T
        logs = likelihood(points, blur)
        weights = np.exp(logs - logs.max())
        mean = np.average(points, 0, weights)
        covariance = np.cov(points.T, aweights=weights, ddof=0) + covariance / 16
    return mean.tolist(), np.sqrt((covariance + spread(BIAS * blur)).diagonal()).tolist()
