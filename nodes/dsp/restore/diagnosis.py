"""What has been learnt of a board, in volts and seconds."""

import math
from dataclasses import dataclass

import numpy as np

from nodes.dsp.restore import feedback, spectrum
from nodes.dsp.restore.estimator import Learnt

FEWEST_FOLDS = 20
MOST_ERROR = 0.025  # of the step; past this, the stated one is as good
NOISE_BIAS = 0.15  # of the noise; by setting off folds it leaves about this error, however long the record
SHORTEST = 1e-3  # samples; a time constant below this catches too few to measure


@dataclass(frozen=True)
class Diagnosis:
    """A board's feedback, as its recent folds show it.

    step: volts; the one step that fits the folds best, which is twice the true threshold. If the levels are
        uneven, it depends on which of them the signal crosses.
    step_uncertainty: volts; one standard error of that, from noise alone.
    levels: the volts that are subtracted at each count that the signal has lately been on.
    settling: seconds; the time constant of the feedback. It is 0 if no sample shows one. A feedback that
        rings or slews gets the time constant that would spoil samples as much.
    """

    step: float
    step_uncertainty: float
    levels: dict[int, float]
    settling: float


def diagnose(learnt: Learnt, stated_step: float, rate: float) -> Diagnosis | None:
    """None until enough folds have been seen."""
    evidence, (folds, lateness) = feedback.Evidence(learnt.information, learnt.score), learnt.totals.tolist()
    flaws, step, error = feedback.likeliest(evidence)
    if folds < FEWEST_FOLDS:
        return None
    error = math.hypot(error, NOISE_BIAS * spectrum.loudness(learnt.taps))
    if error > MOST_ERROR:
        return None
    counts, samples = feedback.counts_seen(evidence), lateness / folds
    levels = np.round(stated_step * feedback.levels_of(counts, flaws), 9) + 0.0
    return Diagnosis(
        stated_step * step,
        stated_step * error,
        dict(zip(counts.tolist(), levels.tolist(), strict=True)),
        samples / rate if samples > SHORTEST else 0.0,
    )
