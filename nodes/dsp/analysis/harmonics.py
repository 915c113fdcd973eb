"""Fits a sine together with its harmonics. Over a few cycles, or with gaps, each would bias the others."""

from dataclasses import dataclass

import numpy as np

from nodes.dsp.analysis.sines import MOST_STEPS, Record, Sine, has_converged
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


def aliases(frequency: float) -> Floats:
    """Where each of the `ORDERS` appears."""
    multiples = frequency * ORDERS.astype(float)
    return np.asarray(np.abs(multiples - np.rint(multiples)))


def fit_harmonics(record: Record, sine: Sine) -> Periodic:
    """Gauss-Newton steps from `sine`, in the frequency, each stretch's phase and the harmonics' weights."""
    y, frequency, phases = record.centred(record.values), sine.frequency, sine.phases
    weights = np.zeros((len(ORDERS), 2))  # of each harmonic's cosine and sine
    weights[0, 0] = 1
    for _ in range(MOST_STEPS):
        angle = 2 * np.pi * frequency * record.times + record.spread(phases)
        turns = np.cumprod(np.broadcast_to(np.exp(1j * angle), (len(ORDERS), len(y))), axis=0)
        basis = np.stack([turns.real, turns.imag], axis=1)
        slope = np.tensordot(weights[:, ::-1] * [1, -1] * ORDERS[:, None] / weights[0, 0], basis)
        # The phases make the fundamental's sine column redundant, so it holds the frequency's instead.
        basis[0, 1] = slope * record.times / record.times.std()
        columns, slope = record.centred(basis.reshape(-1, len(y))), record.centred(slope)
        apart = record.without(columns, slope)
        gram = apart @ apart.T
        kept = _distinct(gram / (len(y) / 2))
        inverse = np.linalg.pinv(gram * np.outer(kept, kept), hermitian=True) * np.outer(kept, kept)
        solution = inverse @ (apart @ y)

        drift, weights = solution[1], solution.reshape(-1, 2).copy()
        weights[0, 1] = 0
        shifts = record.along(y - solution @ columns, slope)
        move = drift * columns[1] + record.spread(shifts) * slope
        misfit = y - weights.ravel() @ columns - move
        if has_converged(move @ move, misfit, y):
            break
        frequency += drift / weights[0, 0] / (2 * np.pi * record.times.std())
        phases = phases + shifts / weights[0, 0]

    # At Nyquist a harmonic has only one column, and only its samples tell its power.
    is_whole = kept.reshape(-1, 2).all(axis=1).repeat(2)
    squares = np.where(is_whole, 0.5, np.mean(columns**2, axis=1)).reshape(-1, 2)
    powers, gains = ((squares * each).sum(axis=1) for each in (weights**2, inverse.diagonal().reshape(-1, 2)))
    return Periodic(aliases(frequency), powers, gains, angle, misfit)


def _distinct(gram: Floats) -> Flags:
    """The fundamental's two columns, and each other one that those before it do not explain."""
    kept, left = np.zeros(len(gram), bool), gram.copy()
    for column in range(len(gram)):
        kept[column] = column < 2 or left[column, column] > 1 / MOST_NOISE_GAIN
        if kept[column] and left[column, column] > 0:
            left -= np.outer(left[column], left[column]) / left[column, column]
    return kept
