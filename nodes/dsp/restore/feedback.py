"""What is known of the board's feedback: its step, each count's own level, and how fast it settles.

A wrong level adds a staircase to the signal, and a wrong decay adds a tail to each transient. Both are
linear in the unknowns, so each block's evidence is a small least-squares problem, and evidence adds up.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.restore.algebra import add_products, add_to, assign, dot, solve
from nodes.dsp.restore.fill import Fill, Whitener, explained, whiten

MOST_COUNT = 255  # a counter's whole span, however it is numbered; further out, counts get the mean step

# The flaws, which are all 0 on an ideal board
DECAY = 0  # the share of a transient that is left a sample later
STEP = 1  # the step's error
BEND = 2  # the front end's square term. It is measured, and not corrected.
LEVELS = 3  # from here on, each count's further error, with count 0 in the middle
SPREADS = np.array([0.3, 0.1, 0.1])  # the deviations of those three among boards,
UNEVENNESS = 0.02  # and that of the levels
DECAYS, MOST_STEP_ERROR = (-0.5, 0.8), 0.15  # nothing unfolds beyond these

PROOF = 16.0  # chi-squared for believing in a flaw: four deviations
PROOF_A_LEVEL = 3.0
SURPRISE = 100.0  # chi-squared between old and new evidence, past which the board has changed
SELDOM = 1e-3  # of the most evidence for any level, below which one is not reported


class Evidence(NamedTuple):
    """Normal equations: the flaws are about `information`^-1 `score`."""

    information: Floats
    score: Floats


class Candidates(NamedTuple):
    """Three ever richer models of the board: the decay alone, with the step, and with every level."""

    flaws: Floats  # a row for each
    gains: Floats  # the chi-squared that each explains


@kernel
def most_count(flaws: Floats) -> int:
    """The furthest count that has a place among the flaws."""
    return (flaws.size - LEVELS) // 2


def resized(values: Floats, most: int) -> Floats:
    """Flaws or evidence, with places for the counts within ±`most`."""
    old = (len(values) - LEVELS) // 2
    shared = np.arange(-min(old, most), min(old, most) + 1)
    source, target = (np.ix_(*[np.r_[:LEVELS, LEVELS + each + shared]] * values.ndim) for each in (old, most))
    result = np.zeros([LEVELS + 2 * most + 1] * values.ndim)
    result[target] = values[source]
    return result


@kernel
def levels_of(counts: Integers, flaws: Floats) -> Floats:
    levels: Floats = counts * (1 + flaws[STEP])
    most = most_count(flaws)
    for n in range(counts.size):
        if abs(counts[n]) <= most:
            levels[n] += flaws[LEVELS + most + counts[n]]
    return levels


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
    effects = np.zeros((flaws.size + 1, signal.size))  # of each flaw, and last the signal
    for n in range(1, signal.size):
        effects[DECAY, n] = -transients[n - 1]
    assign(effects[STEP], without_tails(counts, flaws[DECAY]))
    assign(effects[BEND], without_tails(phase**2, flaws[DECAY]))
    assign(effects[-1], signal)
    for row in (DECAY, STEP, BEND, -1):
        assign(effects[row], whiten(fill.whitener, effects[row]))
    _add_staircases(effects[LEVELS:-1], fill.whitener, counts, flaws[DECAY])

    parts, products = np.empty((len(effects), fill.at.size)), np.zeros((len(effects), len(effects)))
    for row in range(len(effects)):
        assign(parts[row], explained(fill, effects[row]))
    add_products(products, 1.0, effects)
    add_products(products, -1.0, parts)
    information, score = products[:-1, :-1].copy(), -products[-1, :-1]
    for flaw in range(flaws.size):
        score[flaw] += dot(information[flaw], flaws)
    return Evidence(information, score)


@kernel
def _add_staircases(effects: Floats, whitener: Whitener, counts: Floats, decay: float) -> None:
    """Whitened, the effect of each level.

    They change only at folds, so each fold adds the whitener's response to a step.
    """
    taps, ages, gains = whitener
    stairs, response = np.zeros((len(taps), len(taps) + 1)), np.empty(len(taps))
    for age, lag in np.ndindex(taps.shape):
        stairs[age, lag + 1] = stairs[age, lag] + taps[age, lag]
    most = len(effects) // 2
    for n in range(1, counts.size):
        before, after, size = counts[n - 1], counts[n], min(len(taps), counts.size - n)
        if before == after:
            continue
        for lag in range(size):
            age = ages[n + lag]
            response[lag] = gains[n + lag] * (stairs[age, lag + 1] - decay * stairs[age, lag])
        low, high = math.floor(min(before, after)), math.ceil(max(before, after))
        for count in range(max(low, -most), min(high, most) + 1):
            change = max(1 - abs(after - count), 0.0) - max(1 - abs(before - count), 0.0)
            add_to(effects[most + count, n : n + size], change, response)


@kernel
def combine(old: Evidence, new: Evidence) -> Evidence:
    """Both, unless the new contradicts the old, which then counts for far less."""
    both = Evidence(old.information + new.information, old.score + new.score)
    conflict = _solve_all(old)[1] + _solve_all(new)[1] - _solve_all(both)[1]
    conflict -= 2 * np.count_nonzero(np.diag(new.information))  # chance gives about 1 for each flaw
    if conflict < SURPRISE:
        return both
    keep = (SURPRISE / conflict) ** 2 / 2
    return Evidence(keep * old.information + new.information, keep * old.score + new.score)


@kernel
def candidates_in(evidence: Evidence) -> Candidates:
    """A model that comes out impossible explains nothing."""
    loose, most_gain = _solve_all(evidence)
    seen = np.diag(evidence.information)[LEVELS:]
    levels = np.count_nonzero(seen)
    # The levels' own spread is the prior that suits them best (empirical Bayes).
    excess = max(most_gain - _solve(evidence, LEVELS, 0.0)[1] - levels, 0.0)
    spread = min(np.sqrt(excess / (seen.sum() + 1e-30)), UNEVENNESS)
    flaws, gains = np.zeros((3, loose.size)), np.zeros(3)
    for row, (size, unevenness) in enumerate(((STEP, 0.0), (BEND, 0.0), (BEND, spread))):
        found, gain = _solve(evidence, size, unevenness)
        if DECAYS[0] < found[DECAY] < DECAYS[1] and abs(found[STEP]) < MOST_STEP_ERROR:
            assign(flaws[row], found)
            gains[row] = _weight(evidence, loose) * gain - PROOF_A_LEVEL * levels * (row == 2)
    return Candidates(flaws, gains)


@kernel
def proven(candidates: Candidates, doubt: float) -> Floats:
    """Each must explain more than the simpler ones, beyond chance and by a further chi-squared of `doubt`."""
    flaws: Floats = candidates.flaws[np.argmax(candidates.gains - (PROOF + doubt) * np.arange(3))]
    return flaws


def likeliest(evidence: Evidence) -> tuple[Floats, float, float]:
    """The flaws, proven or not. With them, the mean step over the folds seen, and its standard error."""
    flaws, seen = _solve(evidence, BEND, UNEVENNESS)[0], evidence.information[STEP]
    if seen[STEP] <= 0:
        return flaws, 1.0, math.inf
    weight = _weight(evidence, _solve_all(evidence)[0])
    return flaws, float(1 + seen[STEP:] @ flaws[STEP:] / seen[STEP]), float((weight * seen[STEP]) ** -0.5)


def counts_seen(evidence: Evidence) -> Integers:
    seen = np.diag(evidence.information)[LEVELS:]
    return np.flatnonzero(seen > SELDOM * seen.max()) - seen.size // 2


@kernel
def _weight(evidence: Evidence, flaws: Floats) -> float:
    """A bent front end's gain varies by the bend across its range, so no smaller step error is proven."""
    return float(1 / (1 + evidence.information[STEP, STEP] * flaws[BEND] ** 2 / PROOF))


@kernel
def _solve_all(evidence: Evidence) -> tuple[Floats, float]:
    return _solve(evidence, LEVELS, UNEVENNESS)


@kernel
def _solve(evidence: Evidence, size: int, unevenness: float) -> tuple[Floats, float]:
    """The first `size` flaws and levels of that deviation, and the chi-squared that they explain."""
    information, score = evidence
    spreads = np.zeros(score.size)
    for flaw in range(score.size):
        spreads[flaw] = unevenness if flaw >= LEVELS else SPREADS[flaw] * (flaw < size)
    spreads[LEVELS + most_count(score)] = 0  # count 0 subtracts nothing
    which = np.flatnonzero(spreads * np.diag(information))[::-1]  # levels first: their part is banded
    matrix = np.empty((which.size, which.size))
    for i in range(which.size):
        row = information[which[i]]
        for j in range(i + 1):
            matrix[i, j] = row[np.uint64(which[j])]
        matrix[i, i] += 1 / spreads[which[i]] ** 2
    flaws = np.zeros(score.size)
    flaws[which], gain = solve(matrix, score[which])
    return flaws, gain
