"""Finding folds with no history: the closest vector in the lattice of a Gaussian prior.

Integer forcing (Ordentlich and Erez): whole-number combinations of samples fold just as the samples do,
and LLL reduction finds combinations so small that they do not fold at all.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, kernel, step_kernel
from nodes.dsp.methods.tracking.predictor import cholesky

HOPELESS = -6.0  # nats of evidence at which rounding stops early
LOVASZ = 0.99
UNINFORMATIVE_SPREAD = 0.4  # fold steps; a Gaussian this wide is flat once folded


class Lattice(NamedTuple):
    mix: Floats  # whole numbers, with a whole inverse
    unmix: Floats  # that inverse, transposed
    lower: Floats  # the Cholesky factor of the mixed samples' covariance


def reduced_lattice(covariance: Floats) -> Lattice:
    lattice = Lattice(np.eye(len(covariance)), np.eye(len(covariance)), cholesky(covariance))
    _reduce(lattice)
    return lattice


@kernel
def _reduce(lattice: Lattice) -> None:
    """Lenstra, Lenstra and Lovász, on a triangular basis."""
    mix, unmix, lower = lattice
    size, k = len(lower), 1
    while k < size:
        for j in range(k - 1, -1, -1):
            times = np.rint(lower[k, j] / lower[j, j])
            if times:
                for i in range(size):
                    lower[k, i] -= times * lower[j, i]
                    mix[k, i] -= times * mix[j, i]
                    unmix[j, i] += times * unmix[k, i]
        length = np.hypot(lower[k, k - 1], lower[k, k])
        if length**2 >= LOVASZ * lower[k - 1, k - 1] ** 2:
            k += 1
            continue
        cosine, sine = lower[k, k - 1] / length, lower[k, k] / length
        for rows in (mix, unmix, lower):
            for i in range(size):
                rows[k - 1, i], rows[k, i] = rows[k, i], rows[k - 1, i]
        for i in range(k - 1, size):  # a rotation makes the basis triangular again
            left, right = lower[i, k - 1], lower[i, k]
            lower[i, k - 1], lower[i, k] = cosine * left + sine * right, sine * left - cosine * right
        k = max(k - 1, 1)


@step_kernel
def round_to_lattice(lattice: Lattice, phase: Floats, mixed_folds: Floats, innovations: Floats) -> float:
    """Babai's nearest plane. Returns how much likelier than chance the folds are, in nats."""
    mix, _, lower = lattice
    evidence = 0.0
    for i in range(phase.size):
        error = 0.0
        for j in range(phase.size):
            error += mix[i, j] * phase[j]
        for j in range(i):
            error -= lower[i, j] * innovations[j]
        mixed_folds[i] = -np.rint(error)
        innovations[i] = (error + mixed_folds[i]) / lower[i, i]
        if lower[i, i] < UNINFORMATIVE_SPREAD:
            evidence -= innovations[i] ** 2 / 2 + np.log(lower[i, i] * np.sqrt(2 * np.pi))
        if evidence < HOPELESS:
            break
    return evidence
