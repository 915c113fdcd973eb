"""What is known of the board's feedback: its step, each count's own level, and how fast it settles.

A wrong level adds a staircase to the signal, and a wrong decay adds a tail to each transient. Both are
linear in the unknowns, so each block's evidence is a small least-squares problem, and evidence adds up.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.restore.fill import Fill, explained, whiten
from nodes.dsp.tracking.predictor import cholesky

MOST_COUNT = 15  # further out, counts share the step and have no level of their own
COUNTS = np.arange(-MOST_COUNT, MOST_COUNT + 1)

# The flaws, all 0 on an ideal board: the share of a transient that is left a sample later, the step's
# error, and each count's further error.
DECAY, STEP, LEVELS = 0, 1, 2
SIZE = LEVELS + COUNTS.size
PRIOR = 1 / np.array([0.3, 0.1, *np.where(COUNTS, 0.02, 1e-9)]) ** 2  # count 0 subtracts nothing
DECAYS = (-0.5, 0.8)
MOST_STEP_ERROR = 0.2
PROOF = 16.0  # chi-squared for believing in a flaw: four deviations
PROOF_A_LEVEL = 3.0
SURPRISE = 100.0  # chi-squared between old and new evidence, past which the board has changed


class Evidence(NamedTuple):
    """Normal equations: the flaws are about `information`^-1 `score`."""

    information: Floats
    score: Floats


def no_evidence() -> Evidence:
    return Evidence(np.zeros((SIZE, SIZE)), np.zeros(SIZE))


@kernel
def levels_of(counts: Integers, flaws: Floats) -> Floats:
    levels = counts * (1 + flaws[STEP])
    for n in range(counts.size):
        if abs(counts[n]) <= MOST_COUNT:
            levels[n] += flaws[LEVELS + MOST_COUNT + counts[n]]
    return levels


@kernel
def without_tails(values: Floats, ages: Integers, decay: float) -> Floats:
    """The filter 1 - decay/z, behind which a transient spoils only its first sample."""
    filtered = values.copy()
    for n in range(1, values.size):
        filtered[n] -= decay * values[n - 1]
    return filtered


@kernel
def with_tails(errors: Floats, ages: Integers, decay: float) -> Floats:
    """Its inverse."""
    filtered = errors.copy()
    for n in range(1, errors.size):
        filtered[n] += decay * filtered[n - 1] if ages[n] else 0.0
    return filtered


@kernel
def weigh(fill: Fill, signal: Floats, counts: Floats, transients: Floats, flaws: Floats) -> Evidence:
    """A block's evidence. `signal` has been corrected by `flaws`, and `counts` need not be whole."""
    ages, decay = fill.whitener.ages, flaws[DECAY]
    low = max(int(np.floor(counts.min())), -MOST_COUNT)
    high = min(int(np.ceil(counts.max())), MOST_COUNT)
    which = np.array([DECAY, STEP] + [LEVELS + MOST_COUNT + count for count in range(low, high + 1)])
    white, parts = np.empty((which.size + 1, signal.size)), np.empty((which.size + 1, fill.at.size))
    for row in range(which.size + 1):
        if row == which.size:
            effect = signal
        elif row == DECAY:
            effect = -np.roll(transients, 1)
        elif row == STEP:
            effect = without_tails(counts, ages, decay)
        else:
            effect = without_tails(np.maximum(1 - np.abs(counts - (low + row - LEVELS)), 0), ages, decay)
        white[row] = whiten(fill.whitener, effect)
        parts[row] = explained(fill, white[row])

    information, score = np.zeros((SIZE, SIZE)), np.zeros(SIZE)
    for i in range(which.size):
        score[which[i]] = _dot(parts[i], parts[-1]) - _dot(white[i], white[-1])
        for j in range(i + 1):
            shared = _dot(white[i], white[j]) - _dot(parts[i], parts[j])
            information[which[i], which[j]] = information[which[j], which[i]] = shared
    return Evidence(information, score + _times(information, flaws))


@kernel
def combine(old: Evidence, new: Evidence, keep: float) -> Evidence:
    """Old evidence counts by the share `keep`, and by far less if the new contradicts it."""
    both = Evidence(keep * old.information + new.information, keep * old.score + new.score)
    faded = Evidence(keep * old.information, keep * old.score)
    conflict = _solve(faded, SIZE)[1] + _solve(new, SIZE)[1] - _solve(both, SIZE)[1]
    if conflict < SURPRISE:
        return both
    keep *= (SURPRISE / conflict) ** 2 / 2
    return Evidence(keep * old.information + new.information, keep * old.score + new.score)


@kernel
def likeliest(evidence: Evidence) -> Floats:
    """The flaws that are proven. An ideal board is left exactly as it is."""
    flaws, most = np.zeros(SIZE), 0.0
    levels = np.count_nonzero(np.diag(evidence.information)[LEVELS:])
    for size, proof in ((STEP, 0.0), (LEVELS, PROOF), (SIZE, 2 * PROOF + PROOF_A_LEVEL * levels)):
        found, gain = _solve(evidence, size)
        if gain - proof >= most:
            flaws, most = found, gain - proof
    flaws[DECAY] = min(max(flaws[DECAY], DECAYS[0]), DECAYS[1])
    flaws[STEP] = min(max(flaws[STEP], -MOST_STEP_ERROR), MOST_STEP_ERROR)
    return flaws


@kernel
def _solve(evidence: Evidence, size: int) -> tuple[Floats, float]:
    """The first `size` flaws, if the others are 0, and the chi-squared that they explain."""
    which = np.flatnonzero(np.diag(evidence.information)[:size])
    matrix = evidence.information[which][:, which] + np.diag(PRIOR[which])
    lower, parts, flaws = cholesky(matrix), evidence.score[which], np.zeros(SIZE)
    for i in range(which.size):
        parts[i] = (parts[i] - _dot(lower[i, :i], parts[:i])) / lower[i, i]
    gain = _dot(parts, parts)
    for i in range(which.size - 1, -1, -1):
        flaws[which[i]] = flaw = parts[i] / lower[i, i]
        for j in range(i):
            parts[j] -= lower[i, j] * flaw
    return flaws, gain


@kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for n in range(one.size):
        total += one[n] * other[n]
    return total


@kernel
def _times(matrix: Floats, vector: Floats) -> Floats:
    return np.array([_dot(row, vector) for row in matrix])
