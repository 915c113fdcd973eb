"""Finding folds with no history: the closest vector in the lattice of a Gaussian prior.

Integer forcing (Ordentlich and Erez): whole-number combinations of samples fold just as the samples do,
and LLL reduction finds combinations so small that they do not fold at all.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, step_kernel
from nodes.dsp.odds import SURE_NATS

LOVASZ = 0.99  # the usual choice: nearer to 1 reduces further, and takes longer


class Lattice(NamedTuple):
    mix: Floats  # whole numbers, with a whole inverse
    unmix: Floats  # that inverse, transposed
    lower: Floats  # the Cholesky factor of the mixed samples' covariance


def reduced_lattice(covariance: Floats) -> Lattice:
    lattice = Lattice(np.eye(len(covariance)), np.eye(len(covariance)), np.linalg.cholesky(covariance))
    _reduce(lattice)
    return lattice


@step_kernel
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


def likeliest_folds(lattices: Lattice, wrapped: Floats) -> tuple[int, float, Floats]:
    """Of a stack of lattices: the best one, the nats by which it beats chance, and its folds."""
    mixed_folds, evidence = np.zeros((len(lattices.mix), wrapped.size)), np.empty(len(lattices.mix))
    _round(lattices.mix, lattices.lower, wrapped, mixed_folds, evidence, np.empty(wrapped.size))
    best = int(evidence.argmax())
    return best, evidence[best], mixed_folds[best] @ lattices.unmix[best]


@step_kernel
def _round(
    mix: Floats, lower: Floats, values: Floats, folds: Floats, evidence: Floats, errors: Floats
) -> None:
    """Babai's nearest plane, in each lattice. It stops early where the evidence is against it."""
    for prior in range(evidence.size):
        total = 0.0
        for i in range(values.size):
            error, spread = 0.0, lower[prior, i, i]
            for j in range(values.size):
                error += mix[prior, i, j] * values[j]
            for j in range(i):
                error -= lower[prior, i, j] * errors[j]
            folds[prior, i] = -np.rint(error)
            errors[i] = (error + folds[prior, i]) / spread
            if 2 * np.pi * spread**2 < 1:  # a wider Gaussian is flat once it is folded
                total -= (errors[i] ** 2 + np.log(2 * np.pi * spread**2)) / 2
            if total < -SURE_NATS:
                break
        evidence[prior] = total
