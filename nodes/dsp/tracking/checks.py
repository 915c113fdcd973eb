"""Second thoughts on a path that fits well. A slip can start a ramp of whole folds, which fits as well."""

import numpy as np

from nodes.dsp.jit import Integers, step_kernel
from nodes.dsp.tracking.path import DOUBT_REACH, SHOCK, Trial
from nodes.dsp.tracking.predictor import ORDER, Predictor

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


def run_away(trial: Trial, fitted: Predictor) -> Trial:
    """Ends a trial where it sets off on a slope of a fold a sample, as a slip can make it."""
    signal = trial.path.value[: trial.reached] - fitted.bias[0]
    rise = np.abs(signal[RUN:]) - np.abs(signal[:-RUN])
    away = np.flatnonzero(rise > RUNAWAY_SLOPE * RUN + 3 * fitted.spread[0])
    if not away.size and not trial.complete:  # it was cut short, so any way out of the usual range will do
        away = (
            np.flatnonzero(np.abs(signal[-RUN:]) > 3 * fitted.spread[0] + 2) + max(signal.size - RUN, 0) - RUN
        )
    if not away.size:
        return trial
    end = away[0] + RUN
    return Trial(trial.path, max(int(end - abs(signal[end]) - 2 * fitted.spread[0] - DOUBT_REACH), ORDER))


def sound_part(trial: Trial) -> int:
    """Where a trial stops being believable. One that fails has often slipped a little before."""
    if trial.complete:
        return trial.reached
    shocks = ORDER + np.flatnonzero(trial.path.cost[ORDER : trial.reached] > SHOCK)
    return int(min([trial.reached, *shocks[shocks > trial.reached - 3 * ORDER]]))
