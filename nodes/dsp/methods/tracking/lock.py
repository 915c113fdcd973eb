"""Tests whether a reading still follows the signal."""

import numpy as np

from nodes.dsp.jit import Floats, Marks, inline_kernel, step_kernel
from nodes.dsp.model.predictor import ORDER, Predictor
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import AT_JUMP, DOUBT, GUARD, RESTART, Tape, add_mark

LOST = 2 * SURE_NATS  # of misfit
DRIFT = 0.12  # nats a sample by which a reading must beat chance: half of what a ROUGH signal gives
SLIP_LAG = 12  # samples, for which a slip can go unnoticed
RUN = 64  # samples, over which a ramp is measured


@inline_kernel
def grow_misfit(misfit: float, cost: float) -> float:
    """Page's cumulative sum. Bounding each term keeps a few samples from deciding it."""
    return max(0.0, misfit + min(max(cost, -1.5), 2.0) + DRIFT)


@inline_kernel
def has_run_away(signal: Floats, n: int, predictor: Predictor) -> bool:
    """Whether a ramp of about a fold a sample has left the signal's range. A slip can start one unseen."""
    rise, distance = signal[n] - signal[max(n - RUN, 0)], abs(signal[n] - predictor.mean)
    return bool(abs(rise) > 0.7 * RUN and distance > 0.7 * RUN + 4 * predictor.spread[0])


@step_kernel
def judge(rows: Tape, costs: Floats, reached: int, predictor: Predictor) -> int:
    """Doubts restarts, and the stretches that fit no better than chance. Returns where lock is lost."""
    signal, misfit, since = rows.signal, 0.0, ORDER
    for n in range(ORDER, reached):
        since = since if misfit else n
        misfit = grow_misfit(misfit, costs[n])
        if misfit > LOST or has_run_away(signal, n, predictor):
            return _first_shock(costs, _foot_of_ramp(signal, since, np.sign(signal[since] - predictor.mean)))
        if misfit > SURE_NATS and costs[n] > 0:
            add_mark(rows.marks, DOUBT, max(since - SLIP_LAG, ORDER), n + SLIP_LAG)
    return reached


@step_kernel
def doubt_shocks(marks: Marks, costs: Floats, errors: Floats, most_error: float, reach: int) -> None:
    """A restart or so large an error may hide a slip, which may have begun at an earlier shock."""
    for n in range(ORDER, errors.size):
        is_edge = (
            errors[n] * errors[n - 1] < -(most_error**2) / 4
            or errors[n] * errors[n - 2] < -(most_error**2) / 4
        )
        if (
            marks[n] & RESTART
            or abs(errors[n]) > most_error
            or (is_edge and reach == 3 and most_error >= 0.5)
        ):
            add_mark(marks, DOUBT | AT_JUMP, max(_first_shock(costs, n) - reach, ORDER), n + reach)


@step_kernel
def _first_shock(costs: Floats, at: int) -> int:
    """A reading that fails has often slipped a little before, at a sample that surprised it."""
    for n in range(max(at - ORDER, ORDER), at):
        if costs[n] > SURE_NATS / 2:
            return n
    return at


@step_kernel
def _foot_of_ramp(signal: Floats, top: int, way: float) -> int:
    """From where the signal has climbed by over a quarter of a fold a sample."""
    foot = top
    for n in range(top - 1, ORDER - 1, -1):
        if way * (signal[foot] - signal[n]) > (foot - n) / 4:
            foot = n
    return foot
