"""Tests whether a reading still follows the signal."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Marks, inline_kernel, step_kernel
from nodes.dsp.model.predictor import ORDER
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import AT_JUMP, DOUBT, RESTART, RUN, SPOILT, Tape, add_mark

LOST_NATS = 2 * SURE_NATS  # of misfit: odds of a million to one
DRIFT = 0.12  # nats a sample by which a reading must beat chance: half of what errors of 0.19 fold steps give
SLIP_LAG = 12  # samples for which a slip can go unnoticed: garbage takes that long to grow such a misfit


class Residuals(NamedTuple):
    """What a reading leaves unexplained at each sample."""

    costs: Floats  # nats
    errors: Floats  # of the prediction, in fold steps


class Range(NamedTuple):
    """Where the signal has lately been, in fold steps."""

    mean: float
    reach: float


class Shock(NamedTuple):
    """An error so large that it may hide a slip."""

    size: float  # fold steps
    swing: float  # the geometric mean of two errors of opposite sign, as a quick edge leaves
    reach: int  # samples either side that it puts in doubt
    counts_spoilt: bool


@inline_kernel
def grow_misfit(misfit: float, cost: float) -> float:
    """Page's cumulative sum. Bounding each term keeps a few samples from deciding it."""
    return max(0.0, misfit + min(max(cost, -1.5), 2.0) + DRIFT)


@inline_kernel
def has_run_away(signal: Floats, n: int, usual: Range) -> bool:
    """Whether a ramp of about a fold a sample has left the signal's range. A slip can start one unseen."""
    rise, distance = signal[n] - signal[max(n - RUN, 0)], abs(signal[n] - usual.mean)
    return bool(min(abs(rise), distance - usual.reach) > 0.7 * RUN)


@step_kernel
def judge(rows: Tape, costs: Floats, reached: int, usual: Range) -> int:
    """Doubts the stretches that fit no better than chance. Returns where lock is lost, or `reached`."""
    signal, misfit, since = rows.signal, 0.0, ORDER
    for n in range(ORDER, reached):
        since = since if misfit else n
        misfit = grow_misfit(misfit, costs[n])
        if misfit > LOST_NATS or has_run_away(signal, n, usual):
            return _first_surprise(costs, _foot_of_ramp(signal, since, np.sign(signal[since] - usual.mean)))
        if misfit > SURE_NATS and costs[n] > 0:
            add_mark(rows.marks, DOUBT, max(since - SLIP_LAG, ORDER), n + SLIP_LAG)
    return reached


@step_kernel
def doubt_shocks(marks: Marks, left: Residuals, reached: int, shock: Shock) -> None:
    """Doubts the samples around each shock, and around each restart."""
    last = before = 0.0
    for n in range(ORDER, reached):
        error = left.errors[n] * (shock.counts_spoilt or not marks[n] & SPOILT)
        has_swung = -min(error * last, error * before) > shock.swing**2
        if marks[n] & RESTART or abs(error) > shock.size or has_swung:
            since = _first_surprise(left.costs, n) - shock.reach
            add_mark(marks, DOUBT | AT_JUMP, max(since, ORDER), n + shock.reach)
        last, before = error, last


@step_kernel
def _first_surprise(costs: Floats, at: int) -> int:
    """A reading that fails has often slipped a little before, at a sample that it found unlikely."""
    for n in range(max(at - ORDER, ORDER), at):
        if costs[n] > SURE_NATS / 2:
            return n
    return at


@inline_kernel
def _foot_of_ramp(signal: Floats, top: int, way: float) -> int:
    """From where the signal has climbed by over a quarter of a fold a sample."""
    foot = top
    for n in range(top - 1, ORDER - 1, -1):
        if way * (signal[foot] - signal[n]) > (foot - n) / 4:
            foot = n
    return foot
