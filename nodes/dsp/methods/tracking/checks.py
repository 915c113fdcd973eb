"""Detects a ramp of whole folds, which a slip can start and the predictor cannot see."""

import numpy as np

from nodes.dsp.jit import Integers, step_kernel
from nodes.dsp.methods.tracking.path import DOUBT_REACH, SHOCK, Trial
from nodes.dsp.methods.tracking.predictor import ORDER, Predictor
from nodes.dsp.pipeline.tape import BREAK, DOUBT, GUARD

RUN = 64  # samples
RUNAWAY_SLOPE = 0.7  # folds a sample; a slip can start a ramp of 1
LONG_RUN = 512  # samples


@step_kernel
def is_on_ramp(folds: Integers, at: int) -> bool:
    """Whether the path has long kept to a whole slope. By then the predictor has learnt it too."""
    slope = np.rint((folds[at - 1] - folds[at - 1 - LONG_RUN]) / LONG_RUN) if at > 3 * LONG_RUN else 0.0
    for end in range(at - 1, at - 3 * LONG_RUN, -LONG_RUN):
        if not slope or abs((folds[end] - folds[end - LONG_RUN]) / LONG_RUN - slope) > 0.1:
            return False
    return True


@step_kernel
def most_rise(fitted: Predictor, samples: int) -> float:
    """Fold steps that the signal may climb in so many samples, by its usual size and slope."""
    return float(RUNAWAY_SLOPE * samples + 3 * min(fitted.spread[0], samples * fitted.spread[1]))


def _usual_reach(fitted: Predictor) -> float:
    """Fold steps from its mean, within which the signal has stayed."""
    return float(3 * fitted.spread[0] + 2)


def run_away(trial: Trial, fitted: Predictor) -> Trial:
    """Ends a trial where it sets off on a slope of a fold a sample, as a slip can make it."""
    signal = trial.path.value[: trial.reached] - fitted.bias[0]
    rise = np.abs(signal[RUN:]) - np.abs(signal[:-RUN])
    away = np.flatnonzero(rise > most_rise(fitted, RUN))
    if not away.size and not trial.complete:  # it was cut short, so any way out of the usual range will do
        away = np.flatnonzero(np.abs(signal[-RUN:]) > _usual_reach(fitted)) + max(signal.size - RUN, 0) - RUN
    if not away.size:
        return trial
    end = away[0] + RUN
    return Trial(trial.path, max(int(end - abs(signal[end]) - 2 * fitted.spread[0] - DOUBT_REACH), ORDER))


def doubt_steep_ends(trial: Trial, fitted: Predictor, is_last: bool) -> None:
    """Doubts an unusually steep or long run at a break or at the trial's end: it may be a ramp cut short."""
    cuts = trial.marked(BREAK).tolist() + ([trial.reached] if is_last or not trial.complete else [])
    if not cuts:
        return
    slopes = np.abs(np.diff(trial.path.value[: trial.reached]))
    is_steep = slopes > RUNAWAY_SLOPE
    for first, end in np.flatnonzero(np.diff(is_steep, prepend=False, append=False)).reshape(-1, 2).tolist():
        is_far = np.abs(trial.path.value[[first, end]] - fitted.bias[0]).max() > _usual_reach(fitted)
        is_odd = end - first > GUARD and (is_far or slopes[first:end].mean() > 3 * fitted.spread[1])
        if is_odd and any(first - DOUBT_REACH <= cut <= end + DOUBT_REACH for cut in cuts):
            trial.path.marks[first : end + 1] |= DOUBT


def sound_part(trial: Trial) -> int:
    """Where a trial stops being believable. One that fails has often slipped a little before."""
    if trial.complete:
        return trial.reached
    shocks = ORDER + np.flatnonzero(trial.path.cost[ORDER : trial.reached] > SHOCK)
    return int(min([trial.reached, *shocks[shocks > trial.reached - 3 * ORDER]]))
