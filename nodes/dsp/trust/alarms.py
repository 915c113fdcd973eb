"""A filter that listens for steps on every sample. It is cheap, and says only where to look closer."""

from typing import Any

import numpy as np

from nodes.dsp.jit import Bytes, Floats, inline_kernel, step_kernel
from nodes.dsp.pipeline.tape import LARGE_GLITCH, Tape
from nodes.dsp.trust.models import SPIKE, STEP, TAPS
from nodes.dsp.trust.rails import find_on_rail

BLOCK = 64  # samples
HALF = TAPS // 2
ALARM = 4.0  # deviations; noise sets it off once in 16,000 samples, which costs only time

WORK = [
    ("signal", np.float32, BLOCK + TAPS),
    ("on_rail", np.uint8, BLOCK + TAPS),
    ("loudness", np.float32, BLOCK),
]


@inline_kernel
def listen(tape: Tape, first: int, state: Any, folding: Any, filters: Floats) -> tuple[float, int]:
    """Fills in how much each sample looks like a step. Returns the mean square, and how many are loud."""
    signal, unknown = state.signal[:], state.on_rail[:]
    read(tape, first - HALF, signal)
    limit, loudness = np.float32(ALARM * state.noise), state.loudness[:]
    power, alarms = _filter(signal, filters[STEP], limit, loudness)
    if alarms and find_on_rail(tape, first - HALF, state, folding, unknown):
        _fill_in(tape, first - HALF, unknown, filters[SPIKE], signal)
        return _filter(signal, filters[STEP], limit, loudness)
    return power, alarms


@step_kernel
def next_above(loudness: Floats, limit: float, n: int) -> int:
    while n < loudness.size and not abs(loudness[np.uint64(n)]) > limit:
        n += 1
    return n


@inline_kernel
def read(tape: Tape, first: int, signal: Floats) -> None:
    """The unfolded samples, on the level of the first, so that a loud signal loses no precision."""
    phase, folds = tape.phase[first:], tape.folds[first:]
    level = folds[0]
    for n in range(signal.size):
        signal[n] = phase[n] + np.int32(folds[n] - level)  # which vectorises, unlike 64 bits


@step_kernel
def _filter(signal: Floats, taps: Floats, limit: np.float32, loudness: Floats) -> tuple[float, int]:
    power = alarms = np.float32(0)
    for n in range(BLOCK):
        total = np.float32(0)
        for tap in range(TAPS):
            total += taps[tap] * signal[n + tap]
        loudness[n], power, alarms = total, power + total * total, alarms + np.float32(abs(total) > limit)
    return float(power / loudness.size), int(alarms)


@step_kernel
def _fill_in(tape: Tape, first: int, unknown: Bytes, taps: Floats, signal: Floats) -> None:
    """Puts what their neighbours suggest in place of the samples on a rail, unless that is far off."""
    phase, folds, size = tape.phase, tape.folds, signal.size
    for n in range(max(HALF - first, 0), min(size, phase.size - HALF - first + 1)):
        if unknown[n]:
            error = 0.0
            for m in range(n - HALF, n + HALF):
                beyond = phase[first + m] + folds[first + m] - folds[first]
                error += taps[m - n + HALF] * (signal[m] if 0 <= m < size else beyond)
            signal[n] -= error * (abs(error) < LARGE_GLITCH)
