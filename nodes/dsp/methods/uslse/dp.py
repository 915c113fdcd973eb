"""The dynamic programme (DP): the exact optimum of a banded approximation to the stop band's energy."""

import math
from functools import lru_cache

import numpy as np

from nodes.dsp.inputs import as_whole
from nodes.dsp.jit import Floats, kernel

ORDER, MAX_STEP, ROUNDS = 4, 1, 3  # the authors' choices
MOST_STATES = 4096  # which bounds the table of a block's costs to 8 MB


def check_settings(guard: float, order: int, max_step: int, rounds: int) -> tuple[int, int, int]:
    """Returns the last three as ints."""
    if not 0 <= guard < 0.5:
        raise ValueError(f"guard is a share of the rate, from 0 to below 0.5, not {guard}")
    order, max_step = as_whole("order", order, 1), as_whole("max_step", max_step, 1)
    if order * math.log(2 * max_step + 1) > math.log(MOST_STATES):
        raise ValueError(
            f"order {order} with max_step {max_step} needs over {MOST_STATES} states: lower one of them"
        )
    return order, max_step, as_whole("rounds", rounds, 1)


@lru_cache(maxsize=16)
def gram_row(length: int, cutoff: float) -> Floats:
    """The first row of the paper's circulant F_S^H F_S / length, for bins above `cutoff` cycles a sample."""
    return np.fft.ifft(np.abs(np.fft.fftfreq(length)) > cutoff).real.copy()


@kernel
def stopped_differences(wrapped: Floats, gram: Floats) -> Floats:
    """The paper's b = F_S^H F_S J y: the stop band's share of the differences."""
    length = len(gram)
    twice = np.empty(2 * length)  # the differences end to end, so that each row of the circulant is a slice
    for n in range(length):
        twice[n] = twice[length + n] = wrapped[n + 1] - wrapped[n]
    linear = np.empty(length)
    for n in range(length):
        row, total = twice[n:], 0.0
        for lag in range(length):
            total += gram[lag] * row[lag]
        linear[n] = total
    return linear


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
