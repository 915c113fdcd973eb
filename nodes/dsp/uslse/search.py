"""The two searches for a block's folds: dynamic programming (DP) and matching pursuit (OMP)."""

import numpy as np

from nodes.dsp.uslse.stopband import SHAPES, StopBand, remove_fit
from nodes.jit import Floats, kernel

MOST_MOVES = 24  # bounds the pursuit's work on a block that has no answer


@kernel
def dynamic_programme(gram: Floats, linear: Floats, order: int, max_step: int) -> Floats:
    """The whole numbers e, none beyond ±max_step, that minimise e'Ae + 2 linear'e.

    A[i, j] is gram[|i - j|] up to `order` places from the diagonal, and zero beyond.
    A state is the last `order` numbers as digits, the oldest the most significant.
    """
    width = 2 * max_step + 1
    states = 1
    for _ in range(order):
        states *= width
    stems = states // width  # the digits that a state hands on

    pull = np.zeros(states)  # what the numbers in a state add to the next one's linear term
    for state in range(states):
        digits = state
        for lag in range(1, min(order + 1, len(gram))):
            pull[state] += gram[lag] * (digits % width - max_step)
            digits //= width

    cost = np.empty((len(linear) + 1, states))
    cost[0] = np.inf
    cost[0, states // 2] = 0.0  # all zeros before the block
    best = np.empty(stems)
    for n in range(len(linear)):
        for digit in range(width):
            step = digit - max_step
            best[:] = np.inf
            for oldest in range(width):
                costs, pulls = cost[n, oldest * stems :], pull[oldest * stems :]
                for stem in range(stems):
                    best[stem] = min(best[stem], costs[stem] + 2 * step * pulls[stem])
            for stem in range(stems):
                cost[n + 1, stem * width + digit] = best[stem] + step * (step * gram[0] + 2 * linear[n])

    state = 0
    for other in range(states):
        if cost[-1, other] < cost[-1, state]:
            state = other
    steps = np.empty(len(linear))
    for n in range(len(linear) - 1, -1, -1):
        stem, step = state // width, state % width - max_step
        steps[n], least = step, np.inf
        for before in range(stem, states, stems):
            if cost[n, before] + 2 * step * pull[before] < least:
                state, least = before, cost[n, before] + 2 * step * pull[before]
    return steps


@kernel
def pursue(phase: Floats, folds: Floats, band: StopBand, residual: Floats) -> float:
    """Adds to `folds` the spike, step or ramp that removes the most energy, until none does.

    Returns the energy that is left, and leaves its samples in `residual`.
    """
    length = len(phase)
    match = np.empty(length)
    energy = remove_fit(phase, folds, band.basis, residual)
    for _ in range(MOST_MOVES):
        gain, best_shape, start, size = 1e-6, 0, 0, 0.0
        for shape in range(SHAPES):
            total = 0.0
            for n in range(length - 1, -1, -1):
                total = total + match[n] if shape else residual[n]
                match[n] = total
            for n in range(shape, length):  # from any earlier, the shape is a line, which the fit absorbs
                unit = band.energy[shape, n]
                if 2 * abs(match[n]) > unit:
                    times = -np.rint(match[n] / unit)
                    if -times * (2 * match[n] + times * unit) > gain:
                        gain, best_shape, start, size = (
                            -times * (2 * match[n] + times * unit),
                            shape,
                            n,
                            times,
                        )
        if size == 0:
            break
        for n in range(start, length if best_shape else start + 1):
            folds[n] += size * (n - start + 1 if best_shape == 2 else 1)
        for n in range(length):
            residual[n] += size * band.leftover[best_shape, start, n]
        energy -= gain
    return energy
