"""Small pieces of linear algebra for kernels. numba's own would load SciPy's BLAS, and its threads."""

import numpy as np

from nodes.dsp.jit import Flags, Floats, inline_kernel, kernel, step_kernel

AT_ONCE = 8  # taps in each pass of a convolution, which is bound by its stores
TILE = 64  # columns that are multiplied at once


@step_kernel
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for n in range(one.size):
        total += one[n] * other[n]
    return total


@inline_kernel
def add_to(target: Floats, factor: float, values: Floats) -> None:
    for n in range(target.size):
        target[n] += factor * values[n]


@step_kernel
def assign(target: Floats, source: Floats) -> None:
    """target[:] = source, which numba takes seconds to compile."""
    for index in np.ndindex(target.shape):
        target[index] = source[index]


@kernel
def quantile(values: Floats, share: float) -> float:
    """Of positive values, to within 1 %, by bisection: numba's own takes long to compile."""
    low, high = 1e-30, 1e6
    for _ in range(13):
        middle, below = np.sqrt(low * high), 0
        for n in range(values.size):
            below += values[n] < middle
        low, high = (middle, high) if below < share * values.size else (low, middle)
    return high


@kernel
def deviation(values: Floats, counted: Flags) -> float:
    """The standard deviation of zero-mean Gaussian values, whatever outliers are among them."""
    sizes, count = np.empty(values.size), 0
    for n in range(values.size):
        sizes[count], count = abs(values[n]), count + counted[n]
    return 1.4826 * quantile(sizes[:count], 0.5)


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
def solve(matrix: Floats, vector: Floats) -> tuple[Floats, float]:
    """For normal equations: the solution, and the sum of squares that it explains.

    It reads the lower triangle. The Cholesky factor keeps the zeros with which each row begins, so a
    banded matrix is quick.
    """
    lower, parts = matrix.copy(), vector.copy()
    for i in range(parts.size):
        row, first = lower[i], 0
        while not row[first]:
            first += 1
        for j in range(first, i):
            row[j] = (row[j] - dot(row[first:j], lower[j, first:j])) / lower[j, j]
        row[i] = np.sqrt(max(row[i] - dot(row[first:i], row[first:i]), 1e-13 * row[i]))
        parts[i] = (parts[i] - dot(row[:i], parts[:i])) / row[i]
    explained = dot(parts, parts)
    for i in range(parts.size - 1, -1, -1):
        parts[i] /= lower[i, i]
        add_to(parts[:i], -parts[i], lower[i, :i])
    return parts, explained


@kernel
def add_products(products: Floats, factor: float, rows: Floats) -> None:
    """products += factor * rows @ rows.T, quickly where most of the rows are zero at any one time."""
    for first in range(0, rows.shape[1], TILE):
        tile = rows[:, first : first + TILE].copy()
        live = [i for i in range(len(tile)) if dot(tile[i], tile[i]) > 1e-12]
        for i in live:
            for j in live:
                if j <= i:
                    products[i, j] = products[j, i] = products[i, j] + factor * dot(tile[i], tile[j])
