"""Fits a sine together with its harmonics. Over a few cycles, or with gaps, each would bias the others."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from nodes.dsp.analysis.sines import MOST_STEPS, Record, Sine, aliased, has_converged
from nodes.dsp.jit import Flags, Floats

ORDERS = np.arange(1, 11)  # the sine, and the harmonics that IEEE 1241 counts as distortion
MOST_NOISE_GAIN = 20  # a column is left out if its likeness to others multiplies its variance by more


@dataclass(frozen=True, eq=False)
class Periodic:
    """One waveform, at a level and a phase of its own in each stretch. The first three run over `ORDERS`.

    frequencies: as aliased.
    powers: zero for a harmonic that aliases onto DC or onto a lower one.
    noise_gains: white noise of variance 1 adds this much to the powers.
    angle: the sine's phase at each sample.
    misfit: the samples, less the waveform and the levels.
    """

    frequencies: Floats
    powers: Floats
    noise_gains: Floats
    angle: Floats
    misfit: Floats


def fit_harmonics(record: Record, sine: Sine) -> Periodic:
    """Gauss-Newton steps from `sine`, in the frequency, each stretch's phase and the harmonics' weights."""
    y, frequency, phases = record.centred(record.values), sine.frequency, sine.phases
    weights = np.zeros((len(ORDERS), 2))  # of each harmonic's cosine and sine
    weights[0, 0] = 1
    # The columns are most of a measurement's memory, so there is one copy, changed in place a row at a time.
    columns, squares = np.empty((weights.size, len(y))), np.empty(weights.size)
    leans = np.empty((weights.size, len(record.sizes)))  # how much of the slope each column holds
    for _ in range(MOST_STEPS):
        angle = 2 * np.pi * frequency * record.times + record.spread(phases)
        for at, turn in enumerate(accumulate([np.exp(1j * angle)] * len(ORDERS), np.multiply)):
            columns[2 * at], columns[2 * at + 1] = turn.real, turn.imag
        slope = (weights[:, ::-1] * [1, -1] * ORDERS[:, None] / weights[0, 0]).ravel() @ columns
        # The phases make the fundamental's sine column redundant, so it holds the frequency's instead.
        columns[1] = slope * record.times / record.times.std()
        slope = record.centred(slope)
        for at, column in enumerate(map(record.centred, columns)):
            squares[at], leans[at] = column @ column / len(y), record.along(column, slope)
            columns[at] = column - record.spread(leans[at]) * slope
        gram = columns @ columns.T
        kept = _distinct(gram / (len(y) / 2))
        inverse = np.linalg.pinv(gram * np.outer(kept, kept), hermitian=True) * np.outer(kept, kept)
        solution = inverse @ (columns @ y)

        drift, weights = solution[1], solution.reshape(-1, 2).copy()
        weights[0, 1] = 0
        shifts = record.along(y, slope) - solution @ leans
        move = drift * columns[1] + record.spread(shifts + drift * leans[1]) * slope
        misfit = record.without(y, slope) - solution @ columns
        if has_converged(move @ move, misfit, y):
            break
        frequency += drift / weights[0, 0] / (2 * np.pi * record.times.std())
        phases = phases + shifts / weights[0, 0]

    # At Nyquist a harmonic has only one column, and only its samples tell its power.
    is_whole = kept.reshape(-1, 2).all(axis=1).repeat(2)
    means = np.where(is_whole, 0.5, squares).reshape(-1, 2)
    powers, gains = ((means * each).sum(axis=1) for each in (weights**2, inverse.diagonal().reshape(-1, 2)))
    return Periodic(aliased(frequency * ORDERS), powers, gains, angle, misfit)


def overlaps(periodic: Periodic, span: int) -> dict[int, int]:
    """For each harmonic within half a bin of a lower one, the lowest such. Order 1 is the sine, and 0 DC."""
    frequencies = np.append(0, periodic.frequencies)
    is_near = np.abs(np.subtract.outer(frequencies, frequencies)) * span < 0.5
    return {order: int(lowest) for order, lowest in enumerate(is_near.argmax(axis=1)) if lowest < order}


def _distinct(gram: Floats) -> Flags:
    """The fundamental's two columns, and each other one that those before it do not explain."""
    kept, left = np.zeros(len(gram), bool), gram.copy()
    for column in range(len(gram)):
        kept[column] = column < 2 or left[column, column] > 1 / MOST_NOISE_GAIN
        if kept[column] and left[column, column] > 0:
            left -= np.outer(left[column], left[column]) / left[column, column]
    return kept
