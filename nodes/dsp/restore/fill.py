"""Least squares for spoilt samples: the errors whose removal leaves the likeliest signal.

With A the filter that whitens the signal, S the columns that pick the spoilt samples and V their errors'
variances, the errors of x are (S'A'AS + 1/V)^-1 S'A'A x. A is short, so the matrix is banded.
A is held by columns, as `responses`: responses[n, lag] = A[n + lag, n].
"""

import numpy as np
from scipy.linalg import lapack

from nodes.dsp.jit import Floats, Integers, inline_kernel, kernel


class Fill:
    """For samples whose errors have these `variances`, which are 0 for the sound ones."""

    def __init__(self, responses: Floats, variances: Floats) -> None:
        self.responses, self.at = responses, np.flatnonzero(variances > 0)
        self._lower = lapack.dpbtrf(_band(responses, self.at, variances).T, lower=1)[0]

    def explained(self, white: Floats) -> Floats:
        """The part of each whitened row that the spoilt samples can explain, in an orthonormal basis."""
        pulls = pulls_on(self.responses, self.at, white)
        return np.asarray(lapack.dtbtrs(self._lower, pulls.T, "L")[0].T) if self.at.size else pulls

    def errors_in(self, values: Floats) -> Floats:
        """What to take off each sample."""
        errors = np.zeros(values.size)
        if self.at.size:
            parts = self.explained(whiten(self.responses, values[None]))
            errors[self.at] = lapack.dtbtrs(self._lower, parts.T, "L", "T")[0][:, 0]
        return errors


@kernel
def responses_of(taps: Floats, ages: Integers, gains: Floats) -> Floats:
    """A, whose row n whitens sample n given the ages[n] before it, and is scaled by gains[n]."""
    responses = np.zeros((ages.size, len(taps)))
    for n in range(ages.size):
        for lag in range(ages[n] + 1):
            responses[np.uint64(n - lag), lag] = gains[n] * taps[np.uint64(ages[n]), np.uint64(ages[n] - lag)]
    return responses


@kernel
def whiten(responses: Floats, rows: Floats) -> Floats:
    """A x for each row x. It is quick where x is 0."""
    white = np.zeros(rows.shape)
    for row, n in np.ndindex(rows.shape):
        value = rows[row, n]
        if value:
            reached = white[row, n : n + responses.shape[1]]
            for lag in range(reached.size):
                reached[lag] += value * responses[n, lag]
    return white


@kernel
def pulls_on(responses: Floats, at: Integers, white: Floats) -> Floats:
    """A' w for each row w, at those samples."""
    pulls = np.empty((len(white), at.size))
    for row, i in np.ndindex(pulls.shape):
        pulls[row, i] = _dot(responses[at[i]], white[row, at[i] :])
    return pulls


@kernel
def _band(responses: Floats, at: Integers, variances: Floats) -> Floats:
    """S'A'AS + 1/V. Each row starts on the diagonal."""
    band, width = np.zeros((at.size, responses.shape[1])), 1
    for i in range(at.size):
        k = 0
        while i + k < at.size and at[i + k] - at[i] < responses.shape[1]:
            band[i, k] = _dot(responses[at[i], at[i + k] - at[i] :], responses[at[i + k]])
            k += 1
        width = max(width, k)
        band[i, 0] += 1 / variances[at[i]]
    return band[:, :width]


@inline_kernel
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for n in range(min(one.size, other.size)):
        total += one[n] * other[n]
    return total
