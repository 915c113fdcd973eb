"""Explains a short window as a smooth signal in white noise, with a few events in it."""

from typing import Any, NamedTuple

import numpy as np

from nodes.dsp.jit import Bytes, Floats, Records, inline_kernel, step_kernel
from nodes.dsp.trust.events import CORNER, EDGE, GLITCH
from nodes.dsp.trust.models import RAMP, SPIKE, STEP, STEP_BY_RAMP, WINDOW

MOST_EVENTS = 5
PRICE = 8.0  # nats that each number in an event must earn: for its place, its size and its rarity
CLEAR_MARGIN = 4.0  # deviations by which an edge must fit better than any corner or glitch
USUAL_NOISE = 1.2  # times the noise so far: too little to hold another event
TINY = 1e-6  # the energy of a shape that the model, or an event already found, all but explains
GRAIN = 2.0**-48  # of the shares that are ranked

WORK = [
    ("residual", float, (3, WINDOW)),  # its overlap with each shape, by where that begins
    ("energy", float, (4, WINDOW)),  # the model's, less that of the shapes taken out
    ("taken", float, (2 * WINDOW + 2 * MOST_EVENTS, 3, WINDOW)),  # those shapes, made orthonormal
    ("taken_count", np.int64),
    ("slack", float, (2, WINDOW)),  # at each place, the deviations of a spike and a step that count as noise
    ("has_slack", bool),  # most boards need none
    ("floor", float),  # the least noise that is believed
]


class Explanation(NamedTuple):
    cost: float  # nats
    noise: float  # fold steps
    events: int


@step_kernel
def explain(
    signal: Floats, unknown: Bytes, model: Any, noise: float, events: Records, work: Any
) -> Explanation:
    """Lists in `events` the likeliest ones, while they pay their way and more than the usual `noise` is left.

    The `unknown` samples are left out for free. This is orthogonal least squares, in the model's metric.
    """
    rest, cost = _multiply(model.leftover[SPIKE], signal, work.residual[SPIKE]), model.vagueness
    _accumulate(work.residual)
    work.energy, work.taken_count = model.energy, 0
    for n in range(WINDOW):
        if unknown[n] and work.taken_count < WINDOW // 2:
            cost += np.log(max(work.energy[SPIKE, n], TINY)) / 2
            rest -= _take_out(SPIKE, n, 0.0, model, work)
    freedom = left = WINDOW - 2 - work.taken_count
    for shape in (SPIKE, STEP):
        for n in range(WINDOW * work.has_slack):
            if work.slack[shape, n] > noise > 0 and not (shape == SPIKE and unknown[n]):
                precision = (noise / work.slack[shape, n]) ** 2
                cost += np.log1p(max(work.energy[shape, n], 0.0) / precision) / 2
                rest -= _take_out(shape, n, precision, model, work)
    floor = freedom * work.floor**2
    rest = max(rest, 0.0) + floor
    best = Explanation(cost + freedom / 2 * np.log(rest), np.sqrt(rest / freedom), 0)
    worth = np.exp(-PRICE / freedom)  # half its price leaves this share: it may yet pay with the next event
    for found in range(MOST_EVENTS):
        event = events[found]
        shape = _likeliest_event(work, rest, freedom, worth, event)
        if max(rest - event.energy, floor) > worth * rest:
            break
        shapes = range(STEP, RAMP + 1) if shape == STEP_BY_RAMP else range(shape, shape + 1)
        rest, left = max(rest - event.energy, floor), left - len(shapes)
        cost += PRICE * (len(shapes) + (event.kind == EDGE) / 2)  # edges are the rarest
        total = cost + freedom / 2 * np.log(rest)
        if total < best.cost:
            best = Explanation(total, np.sqrt(rest / left), found + 1)
        if rest < left * (USUAL_NOISE * noise) ** 2:
            break
        for each in shapes:
            _take_out(each, event.at, 0.0, model, work)
    return best


@step_kernel
def estimate(signal: Floats, unknown: Bytes, model: Any) -> None:
    """Puts in place of the unknown samples what the others suggest, by Gauss and Seidel's iteration."""
    precision, count = model.leftover[SPIKE], 0
    for n in range(WINDOW):
        count += unknown[n]
    for _ in range(8 if count > 1 else count):
        for n in range(WINDOW):
            if unknown[n]:
                pull = 0.0
                for m in range(signal.size):
                    pull += precision[n, m] * signal[m]
                signal[n] -= pull / precision[n, n]


@inline_kernel
def _likeliest_event(work: Any, rest: float, freedom: int, worth: float, event: Any) -> int:
    """Fills in `event`, and returns its shape. A kink that needs both numbers is a STEP_BY_RAMP."""
    glitch, jump, bend, corner, edge = _best_places(work.residual, work.energy, rest)
    kind, shape, best = (GLITCH, SPIKE, glitch) if glitch >= bend else (CORNER, RAMP, bend)
    if _left(corner) < _left(best) * worth**2:
        kind, shape, best = CORNER, STEP_BY_RAMP, corner
    edge_shape, edge = (STEP_BY_RAMP, edge) if _left(edge) < _left(jump) * worth**2 else (STEP, jump)
    if _left(best) > _left(edge) * (1 + CLEAR_MARGIN**2 / freedom) and edge > corner:
        kind, shape, best = EDGE, edge_shape, edge
    n = best % WINDOW
    event.kind, event.at, event.energy = kind, n, rest * (1 - _left(best))
    if shape == STEP_BY_RAMP:
        rise, turn, _ = _fit_kink(work.residual, work.energy, n)
        event.size = turn if kind == CORNER else rise if abs(rise) < abs(rise + turn) else rise + turn
    else:
        event.size = work.residual[shape, n] / max(work.energy[shape, n], TINY)
    return shape


@step_kernel
def _best_places(residual: Floats, energy: Floats, rest: float) -> tuple[int, int, int, int, int]:
    """The highest rank of a spike, a step and a ramp, and of the last two together that meet or do not."""
    glitch = jump = bend = corner = edge = 0
    for n in range(WINDOW):
        has_sides = (n > 1) & (n < WINDOW - 1)
        rise, turn, gain = _fit_kink(residual, energy, n)
        meets = rise * (rise + turn) <= 0
        glitch = max(glitch, _rank(_gain(residual, energy, SPIKE, n), rest, n))
        jump = max(jump, _rank(_gain(residual, energy, STEP, n), rest, n) * has_sides)
        bend = max(bend, _rank(_gain(residual, energy, RAMP, n), rest, n) * has_sides)
        corner = max(corner, _rank(gain, rest, n) * (has_sides & meets))
        edge = max(edge, _rank(gain, rest, n) * (has_sides & ~meets))
    return glitch, jump, bend, corner, edge


@inline_kernel
def _rank(gain: float, rest: float, n: int) -> int:
    """The share of `rest` that a shape explains, and its place, as one integer, whose maximum vectorises."""
    return int(min(max(gain / (GRAIN * rest), 0.0), 1 / GRAIN)) * WINDOW + n


@inline_kernel
def _left(rank: int) -> float:
    """The share that it does not explain."""
    return 1 - rank // WINDOW * GRAIN


@inline_kernel
def _gain(residual: Floats, energy: Floats, shape: int, n: int) -> float:
    return float(residual[shape, n] ** 2 / max(energy[shape, n], TINY))


@inline_kernel
def _fit_kink(residual: Floats, energy: Floats, n: int) -> tuple[float, float, float]:
    """The right side lies `rise` above the left at n - 1, and `rise + turn` above it at n. Then the gain."""
    step, ramp = residual[STEP, n], residual[RAMP, n]
    steps, ramps, both = energy[STEP, n], energy[RAMP, n], energy[STEP_BY_RAMP, n]
    norm = steps * ramps - both**2
    scale = (norm > TINY**1.5) / max(norm, TINY**1.5)
    rise, turn = (ramps * step - both * ramp) * scale, (steps * ramp - both * step) * scale
    return rise, turn, rise * step + turn * ramp


@step_kernel
def _take_out(shape: int, at: int, precision: float, model: Any, work: Any) -> float:
    """A step of Gram and Schmidt, for a size with that prior `precision`. Returns the energy explained."""
    residual, energy, taken = work.residual, work.energy, work.taken
    new, leftover = taken[work.taken_count], model.leftover[shape, at]
    scale = 1 / np.sqrt(max(energy[shape, at] + precision, TINY))
    match = residual[shape, at] * scale
    for n in range(WINDOW):
        new[SPIKE, n] = leftover[n] * scale
    for old in range(work.taken_count):
        share = taken[old, shape, at] * scale
        for n in range(WINDOW):
            new[SPIKE, n] -= share * taken[old, SPIKE, n]
    _accumulate(new)
    for n in range(WINDOW):
        for each in range(3):
            residual[each, n] -= match * new[each, n]
            energy[each, n] -= new[each, n] ** 2
        energy[STEP_BY_RAMP, n] -= new[STEP, n] * new[RAMP, n]
    work.taken_count += 1
    return float(match**2)


@step_kernel
def _accumulate(overlaps: Floats) -> None:
    """From a sequence's overlap with each spike, which is itself, to that with each step and each ramp."""
    step = ramp = 0.0
    for n in range(WINDOW - 1, -1, -1):
        step += overlaps[SPIKE, n]
        ramp += step
        overlaps[STEP, n], overlaps[RAMP, n] = step, ramp


@step_kernel
def _multiply(matrix: Floats, signal: Floats, product: Floats) -> float:
    """Returns the product's overlap with `signal`. Four rows at a time share each load of it."""
    for n in range(0, WINDOW, 4):
        a = b = c = d = 0.0
        for m in range(WINDOW):
            a, b = a + matrix[n, m] * signal[m], b + matrix[n + 1, m] * signal[m]
            c, d = c + matrix[n + 2, m] * signal[m], d + matrix[n + 3, m] * signal[m]
        product[n], product[n + 1], product[n + 2], product[n + 3] = a, b, c, d
    total = 0.0
    for n in range(WINDOW):
        total += product[n] * signal[n]
    return float(total)
