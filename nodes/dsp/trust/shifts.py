"""A step of nearly whole folds can pass for a corner. Only the mean then shows it."""

from typing import Any

import numpy as np

from nodes.dsp.jit import Floats, step_kernel
from nodes.dsp.pipeline.tape import AT_JUMP, BREAK, GUARD, SUSPECT, Tape, add_break, marks_in, next_marked

SPAN = 512  # samples on each side
TOLERANCE = 0.1  # fold steps, within which two means are the same
RARE = 6.0  # times the usual shift, which a keyed signal has at every corner
KEYED = 16  # harmless corners, which make them a trait of the signal

STATE = [
    ("cleared", np.int64),  # corners that hid nothing
    ("usual_shift", float),  # the mean square of their shifts
]
_TAPER, _SHORT_TAPER = (each / each.sum() for each in map(np.hanning, (SPAN, SPAN - SPAN // 3)))


@step_kernel
def mark_shifts(tape: Tape, first: int, end: int, decoded: int, final: bool, state: Any) -> int:
    """Breaks at each suspect sample where a steady mean moves by whole folds. Returns how far it has got."""
    limit = min(end + GUARD, decoded)
    at = next_marked(tape.marks, SUSPECT, first, limit)
    while at < limit:
        if at + SPAN > end and not final:
            return at - GUARD
        if marks_in(tape.marks, at, min(at + SPAN, end)) & BREAK:
            # No mean can clear this corner. It has only the record of those before it.
            follows_edge = state.edginess > 0 and marks_in(tape.marks, at - 4 * SPAN, at) & BREAK
            if state.cleared < KEYED or follows_edge:
                add_break(tape.marks, at, AT_JUMP)
        elif SPAN <= at <= decoded - SPAN:
            shift = _mean(tape, at, _TAPER) - _mean(tape, at - SPAN, _TAPER)
            is_whole = abs(shift) > 0.5 and abs(shift - np.rint(shift)) < TOLERANCE
            is_rare = shift**2 > RARE**2 * state.usual_shift
            is_ramp = abs(shift) > SPAN / 4
            if is_ramp or (is_whole and is_rare and _is_steady(tape, at - SPAN) and _is_steady(tape, at)):
                add_break(tape.marks, at, AT_JUMP)
            else:
                state.usual_shift += (min(shift**2, 0.25) - state.usual_shift) / KEYED
                state.cleared += 1
        tape.marks[at] &= ~SUSPECT
        at = next_marked(tape.marks, SUSPECT, at + 1, limit)
    return end


@step_kernel
def _is_steady(tape: Tape, first: int) -> bool:
    third = SPAN // 3
    return abs(_mean(tape, first, _SHORT_TAPER) - _mean(tape, first + third, _SHORT_TAPER)) < TOLERANCE


@step_kernel
def _mean(tape: Tape, first: int, taper: Floats) -> float:
    phase, folds = tape.phase[first:], tape.folds[first:]
    total = 0.0
    for n in range(taper.size):
        total += taper[n] * (phase[n] + folds[n])
    return total
