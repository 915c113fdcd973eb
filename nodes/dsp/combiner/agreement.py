"""Tests of the misfit: the channels' difference, in divisors, less the nearest whole number.

One signal leaves only noise there. Unrelated ones leave a misfit that is uniform on ±1/2, which is often
small by chance, so each sample is tested together with its neighbours.
"""

import math

import numpy as np
from scipy import special

from nodes.dsp.jit import Flags, Floats, Integers

FLUKE = 1e-9  # the chance that noise alone decides a test here, for each window or sample
WINDOW = 40  # samples: enough at that rate to allow a misfit of 0.15 RMS
MOST_MISFIT = 1 / 3  # divisors, for one sample: a wrong one that passes has twice this error
MOST_FAILING = 1 / 4  # of the windows. With more, those that pass may do so by chance.
BOARD_ERROR = 1 / 8  # divisors: uneven fold steps leave this much misfit on a quiet board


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
    if misfit.size < WINDOW or np.abs(misfit).max() < BOARD_ERROR:
        return False, False
    phasor = np.convolve(np.exp(2j * np.pi * misfit), np.ones(WINDOW) / WINDOW, "valid")
    limit = _most_deviations() / math.sqrt(2 * WINDOW)  # a random unit phasor's parts have a variance of 1/2
    return bool(np.abs(phasor.imag).max() > limit), bool(phasor.real.min() < -limit)


def _most_deviations() -> float:
    """The standard deviations that Gaussian noise exceeds with the chance `FLUKE`."""
    return float(-special.ndtri(FLUKE / 2))


def _most_energy(count: int) -> float:
    """The squared radius of the ball that fills `FLUKE` of a unit cube in `count` dimensions."""
    return math.exp(2 / count * (math.log(FLUKE) + math.lgamma(count / 2 + 1))) / math.pi


def _may_be_glitch(whole: Integers, misfit: Floats) -> Flags:
    """The outliers and, if there are several, every sample beside a fold.

    A glitch, such as a sample taken during a fold, can land on another whole number. It then leaves no
    misfit, but the glitches that do leave one show that there are others.
    """
    deviation = np.abs(misfit - np.median(misfit))
    noise = np.median(deviation) / special.ndtri(3 / 4)  # a standard deviation, if it is Gaussian
    outliers: Flags = deviation > max(_most_deviations() * noise, BOARD_ERROR)
    if np.count_nonzero(outliers) < 2:
        return outliers
    changes = np.diff(whole, prepend=whole[0], append=whole[-1]) != 0
    return np.asarray(outliers | changes[:-1] | changes[1:])
