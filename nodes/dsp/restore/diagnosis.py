"""What has been learnt of a board, in volts and seconds."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.dsp.restore import feedback
from nodes.dsp.restore.estimator import Estimator

FEWEST_FOLDS = 20
PLAIN_DECAY = 0.02  # from here on the tail shows the time constant better than the first samples do
SHORTEST = 1e-3  # samples; a time constant below this catches too few to measure


@dataclass(frozen=True)
class Diagnosis:
    """A board's feedback, as its recent folds show it.

    step: volts; the mean distance between neighbouring levels, which is twice the true threshold.
    step_error: volts; one standard error of that.
    levels: the volts that are subtracted at each count that the signal has lately been on.
    settling: seconds; the time constant of the feedback. It is 0 if no sample shows one. A feedback that
        rings or slews gets the time constant that would spoil samples as much.
    """

    step: float
    step_error: float
    levels: dict[int, float]
    settling: float


def diagnose(estimator: Estimator, threshold: float, rate: float) -> Diagnosis | None:
    """None until enough folds have been seen."""
    learnt = estimator.learnt
    evidence, (folds, lateness) = feedback.Evidence(learnt.information, learnt.score), learnt.totals
    if folds < FEWEST_FOLDS:
        return None
    flaws, step, error = feedback.likeliest(evidence)
    counts = feedback.counts_seen(evidence)
    levels = 2 * threshold * feedback.levels_of(counts, flaws)
    decay = learnt.flaws[feedback.DECAY]
    samples = -1 / math.log(decay) if decay > PLAIN_DECAY else lateness / folds
    return Diagnosis(
        2 * threshold * step,
        2 * threshold * error,
        dict(zip(counts.tolist(), np.round(levels, 9).tolist(), strict=True)),
        float(samples / rate) if samples > SHORTEST else 0.0,
    )
