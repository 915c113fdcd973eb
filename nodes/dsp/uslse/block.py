"""One block: its folds, and how far to believe each."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.uslse.search import dynamic_programme, pursue
from nodes.dsp.uslse.stopband import StopBand, stopped_differences
from nodes.jit import Flags, Floats, kernel

REACH = 16  # samples either side over which the noise is measured
MOST_NOISE = 0.15  # fold steps rms; wrong folds, and samples with no structure, leave 0.2 to 0.29
LEAST_ODDS = 5.0  # log likelihood ratio by which a fold must beat its neighbours


class Effort(NamedTuple):
    order: int
    max_step: int
    rounds: int


class Solved(NamedTuple):
    folds: Floats  # whole numbers, right up to a constant
    locked: Flags  # the constant cannot have changed here
    sure: Flags  # the fold beats the one above and the one below

    @staticmethod
    def blank(length: int) -> "Solved":
        return Solved(np.zeros(length), np.zeros(length, np.bool_), np.zeros(length, np.bool_))


@kernel
def guess(phase: Floats, span: int, folds: Floats) -> None:
    """Fills `folds` by carrying on the slope of the last `span` samples."""
    signal = np.empty(len(phase))
    for n in range(len(phase)):
        if n > span:
            expected = signal[n - 1] + (signal[n - 1] - signal[n - 1 - span]) * (1 / span)
        else:
            expected = 2 * signal[n - 1] - signal[n - 2] if n > 1 else phase[0]
        folds[n] = np.rint(expected - phase[n])
        signal[n] = phase[n] + folds[n]


@kernel
def judge(residual: Floats, band: StopBand, locked: Flags, sure: Flags) -> bool:
    """Marks where the folds cannot have slipped (`locked`), and where each beats its neighbours (`sure`).

    Returns whether every sample is both.
    """
    length = len(residual)
    squares, freedom = np.zeros(length + 1), np.zeros(length + 1)
    for n in range(length):
        squares[n + 1] = squares[n] + residual[n] ** 2
        freedom[n + 1] = freedom[n] + band.energy[0, n]
    window = min(2 * REACH, length)
    tail, settled = 0.0, True
    for n in range(length - 1, -1, -1):
        first = min(max(n - REACH, 0), length - window)
        spare = freedom[first + window] - freedom[first]
        variance = (squares[first + window] - squares[first]) / spare
        margin = 2 * LEAST_ODDS * variance
        tail += residual[n]
        no_step = n == 0 or band.energy[1, n] - 2 * abs(tail) > margin
        locked[n] = no_step and variance < MOST_NOISE**2 * spare / window and spare > 8
        sure[n] = band.energy[0, n] - 2 * abs(residual[n]) > margin
        settled &= locked[n] and sure[n]
    return settled


@kernel
def level_off(phase: Floats, folds: Floats) -> float:
    """Removes the whole-number slope, to which the stop band is blind. Returns the slope that is left."""
    length = len(phase)
    moment = 0.0
    for n in range(length):
        moment += (n - (length - 1) / 2) * (phase[n] + folds[n])
    slope = 12 * moment / (length * (length**2 - 1))
    for n in range(length):
        folds[n] -= np.rint(slope) * n
    return float(slope - np.rint(slope))


@kernel
def solve(phase: Floats, band: StopBand, effort: Effort) -> Solved:
    """Tries two guesses and then rounds of DP, each followed by OMP, and stops once no doubt is left."""
    length = len(phase)
    folds, locked, sure = np.zeros(length), np.zeros(length, np.bool_), np.zeros(length, np.bool_)
    trial, residual, least = np.empty(length), np.empty(length), np.inf
    for attempt in range(-2, effort.rounds):
        if attempt < 0:  # on an easy block a guess leaves nothing for the DP to find
            guess(phase, -attempt, trial)
        else:
            if attempt == 0:
                trial[:] = 0.0
                linear = stopped_differences(phase, band.gram)
            else:
                for n in range(length - 1):
                    linear[n] = residual[n + 1] - residual[n]
            steps = dynamic_programme(band.gram, linear, effort.order, effort.max_step)
            total = 0.0
            for n in range(1, length):
                total += steps[n - 1]
                trial[n] += total
        level_off(phase, trial)
        energy = pursue(phase, trial, band, residual)
        if energy < least:
            least = energy
            for n in range(length):
                folds[n] = trial[n]
            if judge(residual, band, locked, sure):
                break
    if abs(level_off(phase, folds)) > 0.25:
        locked[:] = False
    return Solved(folds, locked, sure)
