"""What can interrupt a smooth signal, and which of those things may hide a step."""

from typing import Any

import numpy as np

from nodes.dsp.jit import Records, step_kernel
from nodes.dsp.pipeline.tape import GUARD

# A glitch is one sample that is off. The others are kinks between two samples: the two sides meet at a
# corner, and at an edge they do not.
GLITCH, CORNER, EDGE = range(3)
EVENT = np.dtype([("kind", np.int64), ("at", np.int64), ("size", float), ("energy", float)])

PROOF = 6.5  # deviations; noise passes for an event about once in a billion samples
LEAST_SIZE = 0.03  # fold steps; a board's own levels are this uneven
LARGE = 0.15  # fold steps, or folds a sample
SIDE_EFFECT = 0.2  # of an event's size, which a smooth model may leave beside it
SHARPEST_BEND = 0.7  # folds a sample, in each part of a rounded corner
SHARPEST_CORNER = 0.87  # folds a sample; one of a whole fold may be the method's own slip


@step_kernel
def is_heard(event: Any, noise: float) -> bool:
    return bool(event.energy > (PROOF * noise) ** 2)


@step_kernel
def is_proven(event: Any, noise: float) -> bool:
    return bool(abs(event.size) > LEAST_SIZE and is_heard(event, noise))


@step_kernel
def is_break(events: Records, index: int, noise: float) -> bool:
    """Whether an event may hide a step: it is an edge, or it is large and does not come alone.

    A quick edge of whole folds leaves only a few such events. Corners that turn one way are one rounded one.
    """
    event = events[index]
    if not is_proven(event, noise):
        return False
    for other in range(events.size if abs(event.size) > LARGE else 0):
        twin = events[other]
        is_near = other != index and abs(twin.at - event.at) < 2 * GUARD and is_heard(twin, noise)
        is_rounded = event.kind == twin.kind == CORNER and twin.size * event.size > 0
        is_rounded &= abs(event.size) < SHARPEST_BEND
        if is_near and abs(twin.size) > SIDE_EFFECT * abs(event.size) and not is_rounded:
            return True
    return bool(event.kind == EDGE or (event.kind == CORNER and abs(event.size) > SHARPEST_CORNER))
