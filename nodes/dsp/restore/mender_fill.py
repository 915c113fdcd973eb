"""Least squares for spoilt samples: the errors whose removal leaves the likeliest signal.

With A the filter that whitens the signal, S the columns that pick the spoilt samples and V their errors'
variances, the errors of x are (S'A'AS + 1/V)^-1 S'A'A x. A is short, so the matrix is banded.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel

AT_ONCE, CAUGHT = 8, 0.1


class Whitener(NamedTuple):
    """The filter A along a block. Its output is white, with unit variance."""

    taps: Floats  # (n, n), newest sample first. Row k uses the k samples before, and row 0 is all zeros.
    ages: Integers  # the row for each sample, so that none reaches back across a break
    gains: Floats  # below 1 where the signal is wilder than the filter expects


class Fill(NamedTuple):
    whitener: Whitener
    at: Integers  # the spoilt samples
    responses: Floats  # A's output from each of them on
    nearest: Integers  # for each, the first one whose response overlaps its own
    lower: Floats  # the Cholesky factor's band; each row ends on the diagonal


@kernel
def ages_of(starts: Flags, oldest: int) -> Integers:
    """How many samples lie between each and the last of `starts`, up to `oldest`."""
    ages = np.zeros(starts.size, np.int64)
    for n in range(1, starts.size):
        ages[n] = 0 if starts[n] else min(ages[n - 1] + 1, oldest)
    return ages


@kernel
def whiten(whitener: Whitener, values: Floats) -> Floats:
    """A x."""
    taps, ages, gains = whitener
    oldest = len(taps) - 1
    white = correlate(values, taps[oldest, ::-1].copy(), oldest)
    for n in range(values.size):
        if ages[n] < oldest:
            white[n] = 0.0
            for lag in range(ages[n] + 1):
                white[n] += taps[ages[n], lag] * values[n - lag]
        white[n] *= gains[n]
    return white


@kernel
def trace_back(whitener: Whitener, white: Floats) -> Floats:
    """A' x: how hard the whitened signal pulls on each sample."""
    taps, ages, gains = whitener
    oldest = len(taps) - 1
    pull = correlate(white * gains * (ages == oldest), taps[oldest], 0)
    for n in range(white.size):
        if ages[n] < oldest:
            for lag in range(ages[n] + 1):
                pull[n - lag] += taps[ages[n], lag] * gains[n] * white[n]
    return pull


@kernel
def prepare(whitener: Whitener, variances: Floats) -> Fill:
    """For samples with errors of these variances. It is 0 for a sound sample."""
    taps, ages, gains = whitener
    at, width = np.flatnonzero(variances), len(taps)
    responses, lower = np.zeros((at.size, width)), np.zeros((at.size, width))
    nearest, first = np.empty(at.size, np.int64), 0
    for i in range(at.size):
        for lag in range(min(width, ages.size - at[i])):
            responses[i, lag] = gains[at[i] + lag] * taps[ages[at[i] + lag], lag]
        while at[i] - at[first] >= width:
            first += 1
        nearest[i] = first
        for j in range(first, i + 1):
            apart, column, shared = at[i] - at[j], width - 1 - (i - j), j - first
            rest = 1 / variances[at[i]] if j == i else 0.0
            for lag in range(np.uint64(width - apart)):
                rest += responses[i, lag] * responses[j, lag + np.uint64(apart)]
            for k in range(shared):
                rest -= lower[i, np.uint64(column - 1 - k)] * lower[j, np.uint64(width - 2 - k)]
            is_pivot = j == i
            lower[i, column] = np.sqrt(max(rest, 1 / variances[at[i]])) if is_pivot else rest / lower[j, -1]
    return Fill(whitener, at, responses, nearest, lower)


@kernel
def explained(fill: Fill, white: Floats) -> Floats:
    """The part of a whitened signal that the spoilt samples can explain, in an orthonormal basis."""
    _, at, responses, nearest, lower = fill
    width, parts = lower.shape[1], np.empty(at.size)
    for i in range(at.size):
        rest = 0.0
        for lag in range(np.uint64(min(width, white.size - at[i]))):
            rest += responses[i, lag] * white[np.uint64(at[i]) + lag]
        for j in range(nearest[i], i):
            rest -= lower[i, np.uint64(width - 1 - i + j)] * parts[np.uint64(j)]
        parts[i] = rest / lower[i, -1]
    return parts


@kernel
def errors_in(fill: Fill, values: Floats) -> Floats:
    """What to take off each sample."""
    whitener, at, _, nearest, lower = fill
    width, errors = lower.shape[1], np.zeros(values.size)
    parts = explained(fill, whiten(whitener, values) if at.size else values)
    for i in range(at.size - 1, -1, -1):
        errors[at[i]] = error = parts[i] / lower[i, -1]
        for j in range(nearest[i], i):
            parts[np.uint64(j)] -= lower[i, np.uint64(width - 1 - i + j)] * error
    return errors


@kernel
def correlate(values: Floats, taps: Floats, lead: int) -> Floats:
    """result[n] = sum(taps[k] * values[n - lead + k]), with zeros beyond the ends."""
    padded, whole = np.zeros(values.size + taps.size + AT_ONCE), np.zeros(taps.size + AT_ONCE)
    inner, result = padded[lead:], np.zeros(values.size)
    for n in range(values.size):
        inner[n] = values[n]
    for k in range(taps.size):
        whole[k] = taps[k]
    for k in range(0, taps.size, AT_ONCE):
        t0, t1, t2, t3, t4, t5, t6, t7 = whole[k : k + AT_ONCE]
        x = padded[k:]
        for n in range(result.size):
            result[n] += (t0 * x[n] + t1 * x[n + 1] + t2 * x[n + 2] + t3 * x[n + 3]) + (
                t4 * x[n + 4] + t5 * x[n + 5] + t6 * x[n + 6] + t7 * x[n + 7]
            )
    return result


@kernel
def without_tails(values: Floats, decay: float) -> Floats:
    """The filter 1 - decay/z, behind which a transient spoils only its first sample."""
    filtered = values.copy()
    for n in range(values.size - 1):
        filtered[n + 1] -= decay * values[n]
    return filtered


@kernel
def with_tails(errors: Floats, ages: Integers, decay: float) -> Floats:
    """Its inverse, within each stretch."""
    filtered = errors.copy()
    for n in range(1, errors.size if decay else 0):
        filtered[n] += decay * filtered[n - 1] if ages[n] else 0.0
    return filtered
