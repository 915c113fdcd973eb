"""One block: its folds, and how far to believe each."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.uslse.guesses import GUESSES, guess
from nodes.dsp.uslse.search import dynamic_programme, pursue
from nodes.dsp.uslse.stopband import StopBand, remove_fit, stopped_differences
from nodes.jit import Flags, Floats, kernel

NOISE_WINDOW = 32  # samples
MOST_SURPRISE = (
    0.18  # fold steps rms of unpredictable signal; wrong folds have 1 / sqrt(2 pi e) = 0.24 or more
)
LEAST_ODDS = 5.0  # log likelihood ratio by which a fold must beat its neighbours
SHORTEST_RUN = 16  # samples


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
def solve(phase: Floats, band: StopBand, effort: Effort, first: int, last: int) -> Solved:
    """Tries the guesses and then rounds of DP, each followed by OMP, and keeps the likeliest result.

    It stops as soon as samples `first` to `last` are beyond doubt.
    """
    length = len(phase)
    folds, locked, sure = np.zeros(length), np.zeros(length, np.bool_), np.zeros(length, np.bool_)
    residual, least = np.empty(length), np.inf
    for attempt in range(GUESSES + effort.rounds):
        if attempt < GUESSES:
            trial = guess(phase, attempt)
        elif attempt == GUESSES:
            trial = _programmed(np.zeros(length), stopped_differences(phase, band.gram), band, effort)
        else:
            remove_fit(phase, folds, band.basis, residual)
            trial = _programmed(folds, _differences(residual), band, effort)
        energy = pursue(phase, trial, band, residual)
        most_variance = _most_variance(_level_off(phase, trial), band.share)
        if energy / most_variance < least:
            folds, least = trial, energy / most_variance
            _judge(residual, most_variance, band, locked, sure)
            doubts = 0
            for n in range(first, last):
                doubts += not (locked[n] & sure[n])
            if not doubts:
                break
        elif attempt > GUESSES:
            break
    _unlock_ramps(phase, folds, locked)
    return Solved(folds, locked, sure)


@kernel
def _differences(values: Floats) -> Floats:
    differences = np.empty(len(values) - 1)
    for n in range(len(differences)):
        differences[n] = values[n + 1] - values[n]
    return differences


@kernel
def _programmed(folds: Floats, linear: Floats, band: StopBand, effort: Effort) -> Floats:
    """`folds` plus the running sum of the DP's corrections to their differences."""
    steps = dynamic_programme(band.gram, linear, effort.order, effort.max_step)
    corrected, total = folds.copy(), 0.0
    for n in range(len(steps)):
        total += steps[n]
        corrected[n + 1] += total
    return corrected


@kernel
def _level_off(phase: Floats, folds: Floats) -> float:
    """Removes from `folds` the whole-number line, to which the stop band is blind. Returns the power left."""
    length = len(phase)
    middle = (length - 1) / 2
    total = moment = 0.0
    for n in range(length):
        total += phase[n] + folds[n]
        moment += (n - middle) * (phase[n] + folds[n])
    mean, slope = total / length, 12 * moment / (length * (length**2 - 1))
    tilt, power = np.rint(slope), 0.0
    base = np.rint(mean - tilt * middle)
    for n in range(length):
        power += (phase[n] + folds[n] - mean - slope * (n - middle)) ** 2
        folds[n] -= base + tilt * n
    return power / length


@kernel
def _most_variance(power: float, share: float) -> float:
    """The noise at which a signal of this power has MOST_SURPRISE, by Kolmogorov and Szego's formula.

    Wrong folds can always lower the residual by making the signal louder, so the two are judged together.
    """
    limit = MOST_SURPRISE**2
    return float(limit * (limit / max(power / share, limit)) ** (share / (1 - share)))


@kernel
def _judge(residual: Floats, most_variance: float, band: StopBand, locked: Flags, sure: Flags) -> None:
    length = len(residual)
    window = min(NOISE_WINDOW, length)
    squares = freedom = tail = 0.0
    for n in range(length - window, length):
        squares += residual[n] ** 2
        freedom += band.energy[0, n]
    for n in range(length - 1, -1, -1):
        enters = n - window // 2
        if 0 <= enters < length - window:
            squares += residual[enters] ** 2 - residual[enters + window] ** 2
            freedom += band.energy[0, enters] - band.energy[0, enters + window]
        tail += residual[n]
        margin = 2 * LEAST_ODDS * squares
        no_step = (band.energy[1, n] - 2 * abs(tail)) * freedom > margin
        locked[n] = (no_step | (n == 0)) & (squares < most_variance * freedom)
        sure[n] = (band.energy[0, n] - 2 * abs(residual[n])) * freedom > margin


@kernel
def _unlock_ramps(phase: Floats, folds: Floats, locked: Flags) -> None:
    """Doubts each locked run whose swing could hide a false slope of one fold a sample."""
    start, low, high = 0, np.inf, -np.inf
    for n in range(len(phase) + 1):
        if n < len(phase) and locked[n]:
            low, high = min(low, phase[n] + folds[n]), max(high, phase[n] + folds[n])
        else:
            if 2 * (high - low) > n - start - SHORTEST_RUN:
                locked[start:n] = False
            start, low, high = n + 1, np.inf, -np.inf
