"""What is known of the board's feedback: its step, each count's own level, and how fast it settles.

A wrong level adds a staircase to the signal, and a wrong decay adds a tail to each transient. Both are
linear in the unknowns, so each block's evidence is a small least-squares problem, and evidence adds up.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.restore.algebra import add_to, dot, solve
from nodes.dsp.restore.fill import Fill, Whitener, explained, whiten

MOST_COUNT = 15  # further out, counts share the step and have no level of their own
COUNTS = np.arange(-MOST_COUNT, MOST_COUNT + 1)

# The flaws, which are all 0 on an ideal board
DECAY = 0  # the share of a transient that is left a sample later
STEP = 1  # the step's error
LEVELS = 2  # from here on, each count's further error
BEND = LEVELS + COUNTS.size  # the front end's square term. It is measured, and not corrected.
SIZE = BEND + 1
PRIOR = 1 / np.array([0.3, 0.1, *np.where(COUNTS, 0.02, 1e-9), 0.1]) ** 2  # count 0 subtracts nothing
DECAYS, MOST_STEP_ERROR = (-0.5, 0.8), 0.15  # nothing unfolds beyond these

PROOF = 16.0  # chi-squared for believing in a flaw: four deviations
PROOF_A_LEVEL = 3.0
SURPRISE = 100.0  # chi-squared between old and new evidence, past which the board has changed
SELDOM = 1e-3  # of the most evidence for any level, below which one is not reported


class Evidence(NamedTuple):
    """Normal equations: the flaws are about `information`^-1 `score`."""

    information: Floats
    score: Floats


def no_evidence() -> Evidence:
    return Evidence(np.zeros((SIZE, SIZE)), np.zeros(SIZE))


@kernel
def levels_of(counts: Integers, flaws: Floats) -> Floats:
    levels: Floats = counts * (1 + flaws[STEP])
    for n in range(counts.size):
        if abs(counts[n]) <= MOST_COUNT:
            levels[n] += flaws[LEVELS + MOST_COUNT + counts[n]]
    return levels


@kernel
def worst_step(flaws: Floats, step: float) -> float:
    """The most by which the distance between two neighbouring levels is off `step`."""
    levels = levels_of(COUNTS.copy(), flaws)
    return float(np.abs(levels[1:] - levels[:-1] - step).max())


@kernel
def without_tails(values: Floats, decay: float) -> Floats:
    """The filter 1 - decay/z, behind which a transient spoils only its first sample."""
    filtered = values.copy()
    for n in range(values.size - 1):
        filtered[n + 1] -= decay * values[n]
    return filtered


@kernel
def with_tails(errors: Floats, ages: Integers, decay: float) -> Floats:
    """Its inverse, within each stretch."""
    filtered = errors.copy()
    for n in range(1, errors.size if decay else 0):
        filtered[n] += decay * filtered[n - 1] if ages[n] else 0.0
    return filtered


@kernel
def lateness(errors: Floats, ages: Integers, decay: float) -> float:
    """The sum of the transients' time constants, in samples.

    For t = exp(-x), (t (1 - t))^2 integrates to 1/12, to whichever side of its fold a sample is counted.
    """
    sizes = np.abs(with_tails(errors, ages, decay))
    return float(12 * np.sum((sizes * (1 - sizes)) ** 2))


@kernel
def weigh(
    fill: Fill, signal: Floats, phase: Floats, counts: Floats, transients: Floats, flaws: Floats
) -> Evidence:
    """A block's evidence. `signal` has been corrected by `flaws`, and `counts` need not be whole."""
    low, high = max(math.floor(counts.min()), -MOST_COUNT), min(math.ceil(counts.max()), MOST_COUNT)
    which = [DECAY, STEP, BEND] + [LEVELS + MOST_COUNT + count for count in range(low, high + 1)]
    effects = _staircases(fill.whitener, counts, low, high, flaws[DECAY])
    tails = np.zeros(signal.size)
    for n in range(1, signal.size):
        tails[n] = -transients[n - 1]
    bend = whiten(fill.whitener, without_tails(phase**2, flaws[DECAY]))
    white = [whiten(fill.whitener, signal), whiten(fill.whitener, tails), effects[-1], bend]
    white += [effects[row] for row in range(len(effects) - 1)]
    parts = [explained(fill, each) for each in white]

    information, score = np.zeros((SIZE, SIZE)), np.zeros(SIZE)
    for i, flaw in enumerate(which, 1):
        score[flaw] = dot(parts[i], parts[0]) - dot(white[i], white[0])
        for j, other in enumerate(which[:i], 1):
            shared = dot(white[i], white[j]) - dot(parts[i], parts[j])
            information[flaw, other] = information[other, flaw] = shared
    for flaw in which:
        score[flaw] += dot(information[flaw], flaws)
    return Evidence(information, score)


@kernel
def _staircases(whitener: Whitener, counts: Floats, low: int, high: int, decay: float) -> Floats:
    """Whitened, the effect of each level from `low` to `high`, and last that of the step.

    They change only at folds, so each fold adds the whitener's response to a step.
    """
    taps, ages, gains = whitener
    stairs, response = np.zeros((len(taps), len(taps) + 1)), np.empty(len(taps))
    for age, lag in np.ndindex(taps.shape):
        stairs[age, lag + 1] = stairs[age, lag] + taps[age, lag]
    effects = np.zeros((max(high - low + 1, 0) + 1, counts.size))
    for n in range(1, counts.size):
        before, after, size = counts[n - 1], counts[n], min(len(taps), counts.size - n)
        if before == after:
            continue
        for lag in range(size):
            age = ages[n + lag]
            response[lag] = gains[n + lag] * (stairs[age, lag + 1] - decay * stairs[age, lag])
        add_to(effects[-1, n : n + size], after - before, response)
        least, most = math.floor(min(before, after)), math.ceil(max(before, after))
        for count in range(max(least, low), min(most, high) + 1):
            change = max(1 - abs(after - count), 0.0) - max(1 - abs(before - count), 0.0)
            add_to(effects[count - low, n : n + size], change, response)
    return effects


@kernel
def combine(old: Evidence, new: Evidence) -> Evidence:
    """Both, unless the new contradicts the old, which then counts for far less."""
    both = Evidence(old.information + new.information, old.score + new.score)
    conflict = _solve(old, SIZE)[1] + _solve(new, SIZE)[1] - _solve(both, SIZE)[1]
    if conflict < SURPRISE:
        return both
    keep = (SURPRISE / conflict) ** 2 / 2
    return Evidence(keep * old.information + new.information, keep * old.score + new.score)


@kernel
def proven(evidence: Evidence) -> Floats:
    """The flaws to correct: the decay alone, with the step, or with every level, whichever is proven."""
    flaws, most, weight = np.zeros(SIZE), 0.0, _weight(evidence)
    levels = np.count_nonzero(np.diag(evidence.information)[LEVELS:BEND])
    for size, proof in ((STEP, 0.0), (LEVELS, PROOF), (BEND, 2 * PROOF + PROOF_A_LEVEL * levels)):
        found, gain = _solve(evidence, size)
        is_possible = DECAYS[0] < found[DECAY] < DECAYS[1] and abs(found[STEP]) < MOST_STEP_ERROR
        if is_possible and weight * gain - proof >= most:
            flaws, most = found, weight * gain - proof
    return flaws


def likeliest(evidence: Evidence) -> tuple[Floats, float, float]:
    """The flaws, proven or not. With them, the mean step over the folds seen, and its standard error."""
    flaws, seen = _solve(evidence, BEND)[0], evidence.information[STEP]
    if seen[STEP] <= 0:
        return flaws, 1.0, math.inf
    step, error = 1 + seen[STEP:] @ flaws[STEP:] / seen[STEP], (_weight(evidence) * seen[STEP]) ** -0.5
    return flaws, float(step), float(error)


def counts_seen(evidence: Evidence) -> Integers:
    seen = np.diag(evidence.information)[LEVELS:BEND]
    return np.flatnonzero(seen > SELDOM * seen.max()) - MOST_COUNT


@kernel
def _weight(evidence: Evidence) -> float:
    """A bent front end's gain varies by the bend across its range, so no smaller step error is proven."""
    return float(1 / (1 + evidence.information[STEP, STEP] * _solve(evidence, SIZE)[0][BEND] ** 2 / PROOF))


@kernel
def _solve(evidence: Evidence, size: int) -> tuple[Floats, float]:
    """The first `size` flaws, if the others are 0, and the chi-squared that they explain."""
    which = np.flatnonzero(np.diag(evidence.information)[:size])
    matrix = np.diag(PRIOR[which])
    for i, j in np.ndindex(matrix.shape):
        matrix[i, j] += evidence.information[which[i], which[j]]
    flaws = np.zeros(SIZE)
    flaws[which], gain = solve(matrix, evidence.score[which])
    return flaws, gain
