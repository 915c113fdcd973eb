"""Second thoughts on a hard block, from the predictor that was fitted before it."""

import numpy as np

from nodes.dsp.tracking.greedy import OUTLIER, UNACCOUNTED_SPREADS
from nodes.dsp.tracking.path import DOUBT, FRESH, GLITCH, SHOCK, Trial
from nodes.dsp.tracking.predictor import ORDER, Predictor

RUNAWAY_SLOPE = 0.4  # folds a sample; a slip can start a ramp of 1
BURST = 4  # so many wild samples within ORDER are more than an edge or a glitch


def mark_disturbance(trial: Trial, fitted: Predictor) -> None:
    """Has the level checked where the signal broke from its fit. A vague prior may have let it slip."""
    taps, spread = fitted.taps[ORDER], fitted.spread[ORDER]
    signal, marks = trial.path.value[: trial.reached], trial.path.marks[ORDER : trial.reached]
    errors = signal[ORDER:] - np.correlate(signal[:-1], taps, "valid") - fitted.bias[ORDER]
    is_wild = np.abs(errors) > max(OUTLIER, UNACCOUNTED_SPREADS * spread)
    wild = np.flatnonzero(is_wild | (marks & GLITCH > 0))
    if np.any(wild[BURST - 1 :] - wild[: 1 - BURST] < ORDER):
        marks[wild[0] : wild[wild < wild[0] + 2 * ORDER][-1] + 1] |= DOUBT
        marks[wild[0]] |= FRESH
    elif spread < 1 - taps.sum() < 2 * abs(np.median(errors[-2 * ORDER :])):  # as if a fold off
        marks[np.abs(errors).argmax()] |= DOUBT | FRESH


def sound_part(trial: Trial, fitted: Predictor) -> int:
    """Where a trial stops being believable. One that fails has often slipped a little before."""
    rise = abs(trial.path.value[trial.reached - 1] - trial.path.value[ORDER - 1])
    if rise > RUNAWAY_SLOPE * (trial.reached - ORDER) + 8 * max(fitted.spread[0], 2.0):
        return ORDER
    if trial.complete:
        return trial.reached
    shocks = ORDER + np.flatnonzero(trial.path.cost[ORDER : trial.reached] > SHOCK)
    return int(min([trial.reached, *shocks[shocks > trial.reached - 3 * ORDER]]))
