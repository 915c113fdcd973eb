"""Tests of the misfit: the channels' difference, in divisors, less the nearest whole number.

One signal leaves only noise there. Unrelated ones leave a misfit that is uniform on ±1/2, so that many
samples pass any test of their own, and each is judged by its neighbours too.
"""

import math

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers

WINDOW = 40  # samples. With the next, it allows a misfit of 0.15 RMS.
FALSE_ALARM = 1e-9  # the chance that a window of unrelated, independent samples passes
MOST_MISFIT = 1 / 3  # of one sample: a wrong one that passes has twice this error
MOST_FAILING = 1 / 4  # of the windows. With more, those that pass may do so by chance.
OUTLIER = 9  # median deviations, which is 6 standard deviations of Gaussian noise
LEAST_OUTLIER = 1 / 8  # divisors: uneven levels leave this much on a quiet board
COHERENCE = 0.8  # of a phasor that shows a steady offset


def agrees(whole: Integers, misfit: Floats) -> Flags:
    """Where a sample fits, and so does every window that holds it."""
    window = np.ones(min(WINDOW, misfit.size))
    failing = np.convolve(misfit**2, window, "valid") > _most_energy(window.size)
    if failing.mean() > MOST_FAILING:
        return np.zeros(misfit.size, bool)
    is_doubted = (np.convolve(failing, window) > 0) | (np.abs(misfit) > MOST_MISFIT)
    return ~(is_doubted | _may_be_glitch(whole, misfit))


def offsets(misfit: Floats) -> tuple[bool, bool]:
    """Whether the channels stay about a quarter of a divisor apart somewhere, and whether about a half."""
    count = WINDOW // 2
    if misfit.size < count or np.abs(misfit).max() < LEAST_OUTLIER:
        return False, False
    phasor = np.convolve(np.exp(2j * np.pi * misfit), np.ones(count) / count, "valid")
    return bool(np.abs(phasor.imag).max() > COHERENCE), bool(phasor.real.min() < -COHERENCE)


def _most_energy(count: int) -> float:
    """The squared radius of the ball that fills `FALSE_ALARM` of a unit cube in `count` dimensions."""
    return math.exp(2 / count * (math.log(FALSE_ALARM) + math.lgamma(count / 2 + 1))) / math.pi


def _may_be_glitch(whole: Integers, misfit: Floats) -> Flags:
    """The outliers and, if there are several, every sample beside a fold.

    A glitch, such as a sample taken during a fold, can land on another whole number. It then leaves no
    misfit, but the glitches that do leave one show that there are others.
    """
    deviation = np.abs(misfit - np.median(misfit))
    outliers: Flags = deviation > max(OUTLIER * np.median(deviation), LEAST_OUTLIER)
    if np.count_nonzero(outliers) < 2:
        return outliers
    changes = np.diff(whole, prepend=whole[0], append=whole[-1]) != 0
    return np.asarray(outliers | changes[:-1] | changes[1:])
