"""Where the board folds, as its raw samples show it.

Differences of a smooth signal are small, so those of its folded samples lie near whole fold steps. The
step that they lie nearest is the board's, whatever the stated one.
"""

from typing import Any

import numpy as np

from nodes.dsp.jit import Counts, Floats, Records, kernel, step_kernel
from nodes.dsp.tape import HISTORY, UNKNOWN_COUNT

WINDOW = HISTORY  # samples
MOST_ERROR = 0.12  # of the step; a board this far off still unfolds
MOST_ORDER = 4  # of the differences
STEPS = np.geomspace(0.58, 1.1, 32)  # shares of the samples' span; a board overshoots by up to 65 %
LEAST_FIT = 0.3  # the most that a fast tone reaches without folding
FEWEST_FOLDS = 4
NOISE_BIAS = 1.8  # scatters; noise sets folds off, which makes them look shorter by up to 1.3
BINS = 8  # across one step, all of which a signal that folds must visit

_FOLDING = np.dtype(
    [
        ("step", float),
        ("centre", float),
        ("borne_out", bool),  # folds have shown the step right
        ("unevenness", float),  # an edge at a fold that is no larger than this is the board's own
    ],
    align=True,
)


def new_folding() -> Records:
    """What is known of how the board folds, in stated fold steps."""
    return np.array([(1.0, 0.0, False, 0.0)], _FOLDING)


@step_kernel
def is_wrong(folding: Any) -> bool:
    return bool(abs(folding.step - 1) > MOST_ERROR)


@kernel
def measure(phase: Floats, counts: Counts, folding: Any) -> None:
    """Updates `folding`, if these samples show any."""
    differences, jumps, span = phase.copy(), np.empty(phase.size), phase.max() - phase.min()
    best, stated, step, scatter = LEAST_FIT, 0.0, 0.0, 0.0
    for order in range(1, min(MOST_ORDER + 1, phase.size)):
        size, large = phase.size - order, 0
        for n in range(size):
            jumps[large] = differences[n] = differences[n + 1] - differences[n]
            large += abs(differences[n]) > span / 4
        for share in STEPS:  # first differences are a step less the signal's slope
            fit = _fit(jumps[:large], share * span) if large and order > 1 else 0.0
            if fit > best and LEAST_FIT < _fit(differences[:size], share * span) < fit + LEAST_FIT:
                best, stated = fit, _fit(jumps[:large], 1.0)
                step, scatter = _refine(jumps[:large], share * span)
    # Too wide a span speaks against the stated step, which fits its multiples too. But an outlier may be why.
    margin = LEAST_FIT if span < 1 / STEPS[0] else -LEAST_FIT
    if not step or (abs(step - 1) > MOST_ERROR and best < stated + margin):
        return
    folds, centre = _find_folds(phase, counts, step)
    if best > LEAST_FIT + (0.9 - LEAST_FIT) * FEWEST_FOLDS / folds and _fills(phase, centre, step):
        folding.step, folding.centre = step if abs(step - 1) > NOISE_BIAS * scatter else 1.0, centre
        folding.borne_out = not is_wrong(folding)


@step_kernel
def _fit(differences: Floats, step: float) -> float:
    """1 if all are whole steps, and 0 if they lie anywhere."""
    total, scale = 0.0, 1 / step
    for n in range(differences.size):
        total += abs(scale * differences[n] - np.rint(scale * differences[n]))
    return 1 - 4 * total / differences.size


@step_kernel
def _refine(jumps: Floats, step: float) -> tuple[float, float]:
    """The least-squares step, and the deviation from it, judged so that glitches hardly count."""
    match = norm = misfit = 0.0
    for jump in jumps:
        whole = np.rint(jump / step)
        if abs(jump / step - whole) < 0.25:
            match, norm = match + whole * jump, norm + whole**2
    step = match / norm if norm else step
    for jump in jumps:
        misfit += abs(jump - step * np.rint(jump / step))
    return step, np.sqrt(np.pi / 2) * misfit / jumps.size


@step_kernel
def _find_folds(phase: Floats, counts: Counts, step: float) -> tuple[int, float]:
    """How many there are, and the value midway across them. None, if all go one way, as a sawtooth's do."""
    up = down = 0
    middles = 0.0
    for n in range(1, phase.size - 1):
        uncounted = counts[n] != UNKNOWN_COUNT and counts[max(n - 2, 0)] == counts[n - 1] == counts[n]
        if abs(phase[n] - phase[n - 1]) > step / 2 and not uncounted:
            up, down = up + (phase[n] < phase[n - 1]), down + (phase[n] > phase[n - 1])
            middles += (phase[n] + phase[n - 1]) / 2
    return (up + down, middles / (up + down)) if up and down else (0, 0.0)


@step_kernel
def _fills(phase: Floats, centre: float, step: float) -> bool:
    """A square wave also jumps by its whole span, but is never seen in between."""
    visited = 0
    for value in phase:
        place = int(np.floor(((value - centre) / step + 0.5) * BINS))
        visited |= 1 << place if 0 <= place < BINS else 0
    return visited == (1 << BINS) - 1
