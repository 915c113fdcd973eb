"""What can interrupt a smooth signal, and which of those things may hide a step."""

from typing import Any

import numpy as np

from nodes.dsp.jit import Records, step_kernel
from nodes.dsp.tape import GUARD

# A glitch is one sample that is off. The others are kinks between two samples: the two sides meet at a
# corner, and at an edge they do not.
GLITCH, CORNER, EDGE = range(3)
EVENT = np.dtype([("kind", np.int64), ("at", np.int64), ("size", float), ("energy", float)])

PROOF = 6.5  # deviations; noise passes for an event about once in a billion samples
LEAST_SIZE = 0.03  # fold steps; a board's own levels are this uneven
LEAST_WIGGLE = 0.15  # fold steps
LARGE_GLITCH = 0.25  # fold steps: halfway to the next fold
SHARPEST_CORNER = 0.87  # folds a sample; one of a whole fold may be the method's own slip


@step_kernel
def is_heard(event: Any, noise: float) -> bool:
    return bool(event.energy > (PROOF * noise) ** 2)


@step_kernel
def is_proven(event: Any, noise: float) -> bool:
    return bool(abs(event.size) > LEAST_SIZE and is_heard(event, noise))


@step_kernel
def is_break(events: Records, index: int, noise: float) -> bool:
    """An edge is one. So is a wiggle, which is all that a quick edge may leave, or a crowd of garbage."""
    event, crowd = events[index], 0
    if not is_proven(event, noise):
        return False
    for twin in events:
        apart = abs(twin.at - event.at)
        crowd += apart < 4 * GUARD and min(abs(event.size), abs(twin.size)) > LARGE_GLITCH
        is_back = event.kind == GLITCH or twin.size * event.size < 0
        is_wiggle = 0 < apart < 2 * GUARD and (is_back if twin.kind == event.kind else apart > 1)
        if is_wiggle and min(abs(event.size), abs(twin.size)) > LEAST_WIGGLE and is_proven(twin, noise):
            return True
    return bool(
        event.kind == EDGE or crowd > 2 or (event.kind == CORNER and abs(event.size) > SHARPEST_CORNER)
    )
