"""The closed loop's circuit, stepped through time. Importing this loads numba and compiles it."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from nodes.board.adc import Counts, Volts

F = TypeVar("F", bound=Callable[..., object])

TICKS = 64  # in a sample period
AT_REST = 1e-12  # volts of error, below which the feedback has stopped

_SIGNATURE = "(f8[::1], f8[::1], i8, f8, i8, i8, c16, c16, c16)"
# Lagrange's cubic through four samples: their weights at each tick between the middle two
_WEIGHTS = np.linalg.solve(np.vander([-1, 0, 1, 2]).T, np.vander(np.arange(TICKS) / TICKS, 4).T)


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(_SIGNATURE, nogil=True, cache=True)(function))
    except (RuntimeError, OSError):  # no folder for the cache is writable, or the disk is full
        return cast(F, numba.njit(_SIGNATURE, nogil=True)(function))


@_compiled
def trace(
    volts: Volts,
    levels: Volts,
    count: int,
    trip: float,
    rise: int,
    fall: int,
    decay: complex,
    kick: complex,
    slew: complex,
) -> tuple[Volts, Counts]:
    """The output and the count at each tick from `volts[1]` up to `volts[-2]`, starting at rest on `count`.

    The counter steps once the output has stayed above `trip` for `rise` ticks, or below `-trip` for `fall`.
    `error` is the state of feedback.py. A volt of error adds `kick` to it, and each tick multiplies it by
    `decay`, unless that is too fast. `slew` is the state after one tick at top speed from no error.
    """
    inputs = np.zeros((len(volts) - 3, TICKS))
    for n in range(len(inputs)):
        for near in range(4):
            sample = volts[n + near]
            for tick in range(TICKS):
                inputs[n, tick] += sample * _WEIGHTS[near, tick]

    outputs, counts = inputs.ravel(), np.empty(inputs.size, np.int8)  # each output overwrites its input
    top, above, below, error = len(levels) // 2, 0, 0, 0j
    for tick in range(len(outputs)):
        if above >= rise or below >= fall:
            stepped = min(count + 1, top) if above else max(count - 1, -top)
            error -= (levels[top + stepped] - levels[top + count]) * kick
            count, above, below = stepped, 0, 0
        if abs(error.real) + abs(error.imag) > AT_REST:
            move = (error * decay).real - error.real
            error = error * decay if abs(move) <= slew.real else error.real * kick + np.sign(move) * slew
        output = outputs[tick] - levels[top + count] - error.real
        above = above + 1 if output > trip else 0
        below = below + 1 if output < -trip else 0
        outputs[tick], counts[tick] = output, count
    return outputs, counts
