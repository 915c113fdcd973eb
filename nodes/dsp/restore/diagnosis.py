"""What has been learnt of a board, in volts and seconds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.model.feedback import Feedback

FEWEST_FOLDS = 20  # with fewer, the standard errors are themselves uncertain by over 15 %
MOST_UNCERTAINTY = 0.025  # of the step; two such errors span a 5 % resistor's tolerance, so nothing is learnt
NOISE_BIAS = 0.15  # of the noise; by setting off folds it leaves about this error, however long the record


class Estimate(NamedTuple):
    value: float
    error: float  # one standard error


@dataclass(frozen=True)
class Diagnosis:
    """A board's feedback, as its recent folds show it.

    step: volts; the one step that fits the folds best, which is twice the true threshold. If the levels are
        uneven, it depends on which of them the signal crosses.
    step_uncertainty: volts; one standard error of that, from noise and from any bend in the ADC.
    levels: the volts that are subtracted at each count that the signal has lately been on.
    settling: seconds; the time constant of the feedback. It is 0 if no sample shows one. A feedback that
        rings or slews gets the time constant that would spoil samples as much.
    """

    step: float
    step_uncertainty: float
    levels: dict[int, float]
    settling: float


def diagnose(feedback: Feedback, step_volts: float, rate: float) -> Diagnosis | None:
    """None until enough folds have been seen."""
    scatter, bias = feedback.step_information**-0.5, NOISE_BIAS * feedback.noise
    if feedback.folds < FEWEST_FOLDS or math.hypot(scatter, bias) > MOST_UNCERTAINTY:
        return None
    error = math.hypot(scatter, max(bias, feedback.step_blur))  # not added, since that bias passes for a bend
    volts = np.round(step_volts * feedback.at(feedback.counts), 9) + 0.0  # which leaves no -0.0
    levels = dict(zip(feedback.counts.tolist(), volts.tolist(), strict=True))
    samples = feedback.settling / feedback.folds
    is_measurable = feedback.settling > 1  # one sample is the least time in which a fold can be caught
    return Diagnosis(
        step_volts * feedback.mean_step, step_volts * error, levels, samples / rate if is_measurable else 0.0
    )
