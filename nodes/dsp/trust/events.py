"""Explains a short window as a smooth signal in white noise, with a few events in it.

This is orthogonal least squares, in the metric of one model of smoothness.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Table, inline_kernel, step_kernel
from nodes.dsp.model.smoothness import RAMP, SPIKE, STEP, WINDOW, Smoothness

# A glitch is one sample that is off. The others are kinks between two samples: the two sides meet at a
# corner, and at an edge they do not.
GLITCH, CORNER, EDGE = range(3)
MOST_EVENTS = 5  # in a window; more would leave too few samples to judge them by
PRICE = 8.0  # nats that each number in an event must earn: ln(WINDOW) for its place, and as much for its size
TINY = 1e-6  # the energy of a shape that the model, or an event already found, all but explains


class Event:
    kind: int
    at: int
    size: float  # fold steps, or folds a sample for a corner
    energy: float


class Explanation(NamedTuple):
    cost: float  # nats
    noise: float  # fold steps
    events: int


class Window(NamedTuple):
    signal: Floats
    slack: Floats  # (2, WINDOW): at each place, the deviations of a spike and of a step that count as noise

    # Room to work in
    residual: Floats  # its overlap with each shape, by where that begins
    energy: Floats  # the model's, less that of the shapes taken out
    taken: Floats  # those shapes, made orthonormal
    gains: Floats  # the energy that each kind of event would explain, by its place


def new_window() -> Window:
    shapes = [(), (2,), (3,), (4,), (2 * (WINDOW + MOST_EVENTS), 3), (3,)]
    return Window._make(np.zeros((*shape, WINDOW)) for shape in shapes)


@step_kernel
def explain(
    window: Window, models: Smoothness, model: int, noise: float, floor: float, events: Table[Event]
) -> Explanation:
    """Lists the likeliest events, while they pay their way and more than the usual `noise` is left.

    floor: the least noise that is believed.
    """
    leftover, energy, cost, taken = models.leftover[model], window.energy, models.vagueness[model], 0
    rest, freedom = _multiply(leftover[SPIKE], window.signal, window.residual[SPIKE]), WINDOW - 2
    _accumulate(window.residual)
    for row in range(len(energy)):
        for n in range(WINDOW):
            energy[row, n] = models.energy[model, row, n]
    for shape in range(len(window.slack)):
        for n in range(WINDOW):
            if window.slack[shape, n] > noise:
                precision = (noise / window.slack[shape, n]) ** 2
                cost += np.log1p(max(energy[shape, n], 0.0) / precision) / 2
                rest, taken = rest - _take_out(window, taken, leftover, shape, n, precision), taken + 1
    least, left, usual = freedom * floor**2, freedom, (1.2 * noise) ** 2  # noise varies by that much
    rest = max(rest, 0.0) + least
    best = Explanation(cost + freedom / 2 * np.log(rest), np.sqrt(rest / freedom), 0)
    worth = np.exp(-PRICE / freedom)  # the share that is left if an event earns half of its price
    for found in range(MOST_EVENTS if rest > left * usual else 0):
        event = events[found]
        _find_likeliest(window, rest, worth, event)
        if max(rest - event.energy, least) > worth * rest:  # or else it may yet pay, with the next one
            break
        shapes = range(SPIKE, STEP) if event.kind == GLITCH else range(STEP, RAMP + 1)
        rest, left = max(rest - event.energy, least), left - len(shapes)
        cost += PRICE * (1 + event.kind / 2)
        if cost + freedom / 2 * np.log(rest) < best.cost:
            best = Explanation(cost + freedom / 2 * np.log(rest), np.sqrt(rest / left), found + 1)
        if rest < left * usual:
            break
        for shape in shapes:
            _take_out(window, taken, leftover, shape, event.at, 0.0)
            taken += 1
    return best


@inline_kernel
def _find_likeliest(window: Window, rest: float, worth: float, event: Event) -> None:
    """A glitch or a corner, unless an edge explains the window better by its whole price."""
    residual, energy, gains = window.residual, window.energy, window.gains
    for n in range(WINDOW):
        rise, turn, gain = _fit_kink(residual, energy, n)
        has_sides, meets = (n > 1) & (n < WINDOW - 1), rise * (rise + turn) <= 0
        gains[GLITCH, n] = residual[SPIKE, n] ** 2 / max(energy[SPIKE, n], TINY)
        of_ramp = residual[RAMP, n] ** 2 / max(energy[RAMP, n], TINY)
        gains[CORNER, n] = has_sides * (gain if meets else of_ramp)
        gains[EDGE, n] = has_sides * gain
    least = np.inf
    for kind in range(len(gains)):
        at, most = 0, 0.0
        for n in range(WINDOW):
            if gains[kind, n] > most:
                at, most = n, gains[kind, n]
        unexplained = max(rest - most, 1e-9 * rest) / (1.0, np.sqrt(worth), np.sqrt(worth) * worth**2)[kind]
        if unexplained < least:
            least, event.kind, event.at, event.energy = unexplained, kind, at, most
    rise, turn, gain = _fit_kink(residual, energy, event.at)
    if event.kind == GLITCH:
        event.size = residual[SPIKE, event.at] / max(energy[SPIKE, event.at], TINY)
    else:
        apart = rise if abs(rise) < abs(rise + turn) else rise + turn  # where the two sides come closest
        event.size, event.energy = turn if event.kind == CORNER else apart, gain


@inline_kernel
def _fit_kink(residual: Floats, energy: Floats, n: int) -> tuple[float, float, float]:
    """The right side lies `rise` above the left at n - 1, and `rise + turn` above it at n. Then the gain."""
    step, ramp = residual[STEP, n], residual[RAMP, n]
    steps, ramps, both = energy[STEP, n] + TINY, energy[RAMP, n] + TINY, energy[-1, n]
    scale = 1 / max(steps * ramps - both**2, TINY**2)
    rise, turn = (ramps * step - both * ramp) * scale, (steps * ramp - both * step) * scale
    return rise, turn, rise * step + turn * ramp


@step_kernel
def _take_out(window: Window, taken: int, leftover: Floats, shape: int, at: int, precision: float) -> float:
    """A step of Gram and Schmidt, for a size with that prior `precision`. Returns the energy explained."""
    residual, energy, new = window.residual, window.energy, window.taken[taken]
    scale = 1 / np.sqrt(max(energy[shape, at] + precision, TINY))
    match = residual[shape, at] * scale
    for n in range(WINDOW):
        new[SPIKE, n] = leftover[shape, at, n] * scale
    for old in range(taken):
        share = window.taken[old, shape, at] * scale
        for n in range(WINDOW):
            new[SPIKE, n] -= share * window.taken[old, SPIKE, n]
    _accumulate(new)
    for each in range(len(new)):
        for n in range(WINDOW):
            residual[each, n] -= match * new[each, n]
            energy[each, n] -= new[each, n] ** 2
    for n in range(WINDOW):
        energy[-1, n] -= new[STEP, n] * new[RAMP, n]
    return float(match**2)


@step_kernel
def _accumulate(overlaps: Floats) -> None:
    """From a sequence's overlap with each spike, which is itself, to that with each step and each ramp."""
    step = ramp = 0.0
    for n in range(WINDOW - 1, -1, -1):
        step += overlaps[SPIKE, n]
        ramp += step
        overlaps[STEP, n], overlaps[RAMP, n] = step, ramp


@inline_kernel
def _multiply(matrix: Floats, signal: Floats, product: Floats) -> float:
    """By a symmetric matrix. Returns the product's overlap with `signal`."""
    overlap = 0.0
    for n in range(WINDOW):
        total = 0.0
        for m in range(WINDOW):
            total += matrix[m, n] * signal[m]
        product[n], overlap = total, overlap + total * signal[n]
    return overlap
