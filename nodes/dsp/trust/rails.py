"""Samples that may be on the ADC's rail, whether or not they came marked as clipped.

They say only that the signal lay further out, so they are estimated from their neighbours.
"""

from typing import Any

import numpy as np

from nodes.dsp.jit import Bytes, Floats, inline_kernel, step_kernel
from nodes.dsp.model.folding import OUTSIDE, Folding
from nodes.dsp.pipeline.tape import HISTORY, Tape

LOOK_BACK = 1024  # samples; one that went further out shows that the rail is not here
FURTHEST = 0.5  # fold steps past the trip level; a sample beyond it is garbage, and shows nothing
SOFTNESS = 0.005  # fold steps, over which an amplifier saturates

STATE = [("low_rail", float), ("high_rail", float), ("rails_known_for", np.int64)]


@inline_kernel
def find_on_rail(tape: Tape, first: int, state: Any, folding: Folding, found: Bytes) -> bool:
    """Fills in `found` for the samples from `first` on, and returns whether there are any."""
    if state.rails_known_for <= 0:
        recent = tape.phase[max(first - LOOK_BACK, 0) : first + found.size]
        state.low_rail, state.high_rail = _furthest(recent, folding)
        state.rails_known_for = min(4 * first, HISTORY)
    low, high = (state.low_rail, state.high_rail) if folding.is_proven else (-np.inf, np.inf)
    phase, clipped, count = tape.phase[first:], tape.clipped[first:], 0
    for n in range(found.size):
        found[n] = is_on = clipped[n] | (phase[n] > high) | (phase[n] < low)
        count += is_on
    return count > 0


@step_kernel
def _furthest(phase: Floats, folding: Folding) -> tuple[float, float]:
    trip = folding.trip if folding.trip > 0.5 + OUTSIDE else 0.5  # a lower one may be only overshoot
    centre, high = folding.centre, trip + OUTSIDE + SOFTNESS
    low = -high
    for n in range(phase.size):
        if abs(phase[n] - centre) < folding.trip + FURTHEST:
            low, high = min(low, phase[n] - centre), max(high, phase[n] - centre)
    return centre + low + SOFTNESS, centre + high - SOFTNESS
