"""Fits several sines together, on a record of one stretch. Frequencies are in cycles a sample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.analysis.sines import ROUNDING, Record, has_converged
from nodes.dsp.jit import Flags, Floats

Phasors = NDArray[np.complex128]

JOINT_TOLERANCE = 0.1  # standard errors, for each sine. A step costs the square of their number.
MOST_JOINT_STEPS = 10  # which bounds that cost where the signal is not a sum of sines
SLICE = 512  # samples at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Multisine:
    """The sum of `real(phasor * exp(2πi * frequency * record.times))`, and two offsets.

    Even and odd samples each have their own, as an interleaved ADC's do: no sine can fit one at Nyquist.

    energies: for each sine, how much the misfit's energy would grow if the others had to do without it.
        Zero for one that has come too close to a stronger one.
    misfit: the samples, less all that.
    """

    frequencies: Floats
    phasors: Phasors
    energies: Floats
    misfit: Floats

    def __len__(self) -> int:
        return len(self.frequencies)


def fit_together(record: Record, frequencies: Floats, phasors: Phasors) -> Multisine:
    """Gauss-Newton steps from these, in every frequency, amplitude and phase at once."""
    y, count, span = record.centred(record.values), len(frequencies), record.spans[0]
    linear, turning = slice(2 * count + 2), slice(2 * count + 2, None)
    for _ in range(MOST_JOINT_STEPS):
        gram, match, misfit = _normal_equations(record, y, frequencies, phasors)
        gram += ROUNDING * len(y) * np.eye(len(gram))  # gaps can make two columns equal
        scale = 2 * np.pi * span * np.abs(phasors)
        step = np.linalg.solve(gram, match)
        moved = frequencies + (step[turning] / scale).clip(-record.grid, record.grid)
        moved = moved.clip(record.grid, 0.5 - record.grid)
        step[turning] = (moved - frequencies) * scale
        step[linear] = np.linalg.solve(
            gram[linear, linear], match[linear] - gram[linear, turning] @ step[turning]
        )
        frequencies, phasors = moved, phasors + step[:count] + 1j * step[count : 2 * count]
        y -= step[2 * count + record.indices % 2]
        crowded = _crowded(frequencies, np.abs(phasors), record.grid)
        gain = step @ gram @ step / max(count, 1)  # of energy, for each sine
        if not count or crowded.any() or has_converged(gain, misfit, y, JOINT_TOLERANCE):
            break

    for rows, turns in _turns(record, frequencies):
        y[rows] -= (phasors @ turns).real
    own = np.add.outer(np.arange(count), np.array([0, count, 2 * count + 2]))
    precisions = np.linalg.inv(np.linalg.inv(gram)[own[:, :, None], own[:, None, :]])[:, :2, :2]
    weights = np.column_stack([phasors.real, phasors.imag])
    energies = np.einsum("ki,kij,kj->k", weights, precisions, weights)  # Wald's statistic
    return Multisine(frequencies, phasors, np.where(crowded, 0, energies), y)


def fit_at(record: Record, frequencies: Floats) -> tuple[Phasors, Floats]:
    """The phasors of sines whose frequencies are known and distinct, and the misfit."""
    count, phasors = len(frequencies), np.ones(len(frequencies), complex)
    y, linear = record.centred(record.values), slice(2 * count + 2)
    gram, match, _ = _normal_equations(record, y, frequencies, phasors)
    step = np.linalg.lstsq(gram[linear, linear], match[linear], rcond=None)[0]
    phasors += step[:count] + 1j * step[count : 2 * count]
    y -= step[2 * count + record.indices % 2]
    return phasors, _normal_equations(record, y, frequencies, phasors)[2]


def _normal_equations(
    record: Record, y: Floats, frequencies: Floats, phasors: Phasors
) -> tuple[Floats, Floats, Floats]:
    """J'J, J'r and the misfit r. The unknowns: the phasors' two parts, the offsets, the frequencies."""
    size = 3 * len(frequencies) + 2
    gram, match, misfit = np.zeros((size, size)), np.zeros(size), y.copy()
    for rows, turns in _turns(record, frequencies):
        misfit[rows] -= (phasors @ turns).real
        # A frequency's column is scaled to be like the others, whatever its sine's amplitude.
        slopes = ((phasors / np.abs(phasors))[:, None] * turns).imag * (record.times[rows] / -record.spans[0])
        is_odd = record.indices[rows] % 2
        columns = np.vstack([turns.real, -turns.imag, 1 - is_odd, is_odd, slopes])
        gram += columns @ columns.T
        match += columns @ misfit[rows]
    return gram, match, misfit


def _turns(record: Record, frequencies: Floats) -> Iterator[tuple[slice, Phasors]]:
    """exp(2πi * frequency * time), a slice at a time. Rotating one table costs less than each exp."""
    speeds = 2j * np.pi * frequencies[:, None]
    table, first = np.exp(speeds * np.arange(min(SLICE, record.spans[0]))), 0
    while first < len(record):
        rows = slice(first, int(np.searchsorted(record.indices, record.indices[first] + SLICE)))
        offsets = record.indices[rows] - record.indices[first]
        yield rows, table.take(offsets, axis=1) * np.exp(speeds * record.times[first])
        first = rows.stop


def _crowded(frequencies: Floats, amplitudes: Floats, closest: float) -> Flags:
    """The weaker of two sines that are too close. They would fit one that drifts, by nearly cancelling."""
    is_near = np.abs(np.subtract.outer(frequencies, frequencies)) < closest
    return np.asarray(np.any(is_near & np.less.outer(amplitudes, amplitudes), axis=1))
