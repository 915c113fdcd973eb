"""Each recovery method as its paper states it: one block of modulo samples in, its integer folds out.

The signal is `y + 2 * threshold * folds`. Nothing here says whether that is right: for a stream, or for
trust, use `unfold`. The arguments that they share are:

y: volts, real and finite, shaped (n,).
threshold: volts; the papers' λ.
rate, bandwidth: samples a second, and the highest frequency in the signal in Hz.

Where a method finds the folds only up to a constant, they come with the one that brings the signal's mean
nearest zero. Inside, everything is in fold steps (volts / 2λ), in which y is `wrapped` and the papers' ε is
the folds.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from nodes.dsp import inputs
from nodes.dsp.jit import Floats, Integers, kernel, one_blas_thread
from nodes.dsp.methods.blocks.stopband import GUARD_BAND, as_basis, remove_fit
from nodes.dsp.methods.usalg import order_for
from nodes.dsp.methods.uslse.dp import (
    MAX_STEP,
    ORDER,
    ROUNDS,
    check_settings,
    dynamic_programme,
    gram_row,
    stopped_differences,
)
from nodes.dsp.model.spectra import toeplitz

__all__ = ["b2r2", "fourier_prony", "lp", "usalg", "uslse"]

MOMENTUM = 0.9  # of B2R2's descent, as in its authors' code
TOLERANCE = 1e-3  # fold steps an iteration: with that momentum, 1 % of a step is still to go
MOST_ITERATIONS = 1_000  # which bounds the cost of each pair of samples


def usalg(
    y: ArrayLike, threshold: float, rate: float, bandwidth: float, bound: float, order: int | None = None
) -> Integers:
    """Bhandari, Krahmer and Raskar, "On unlimited sampling and reconstruction" (2020).

    It must be told the bandwidth, and a `bound` on the signal's peak in volts (the paper's β). These set the
    `order` of the differences. It is exact without noise, from 2πe times oversampling.
    """
    wrapped = _as_wrapped(y, threshold)
    gain = 2 * math.pi * math.e * _band_edge(bandwidth, rate)  # πe / oversampling
    inputs.check_positive("bound", bound)
    peak = math.ceil(bound / (2 * threshold))
    if order is None and gain >= 1:
        raise ValueError("below πe = 8.54 times oversampling the paper's bound gives no order: give one")
    order = inputs.as_whole("order", order_for(gain, peak) if order is None else order, 1)
    if order >= len(wrapped):
        raise ValueError(f"{len(wrapped)} samples are too few for differences of order {order}")

    folds = -np.rint(np.diff(wrapped, order))  # the differences of ε are M(Δy) - Δy
    for _ in range(order - 1):
        folds = _summed(folds)
        folds -= np.rint(folds[: 12 * peak].mean())  # κ: over 6β/λ samples, a difference averages about zero
    return _zero_mean(wrapped, _summed(folds))


def lp(y: ArrayLike, threshold: float, covariance: ArrayLike, first: ArrayLike) -> Integers:
    """Ordentlich, Tabak, Hanumolu, Singer and Wornell, "A modulo-based architecture for ADC" (2018).

    It must be told the noisy, zero-mean signal's `covariance` at lags 0 to P in square volts, and its
    `first` P samples, unfolded. It is exact until a prediction misses by a threshold.
    """
    wrapped = _as_wrapped(y, threshold)
    covariance, first = _row("covariance", covariance), _row("first", first)
    if not 0 < first.size == covariance.size - 1:
        raise ValueError(f"{first.size} first samples need the covariance at lags 0 to {first.size}")

    signal, known = wrapped.copy(), slice(min(first.size, wrapped.size))
    signal[known] += np.rint(first[known] / (2 * threshold) - wrapped[known])
    _snap_to_predictions(signal, prediction_taps(covariance))
    return _as_integers(signal - wrapped)


def uslse(
    y: ArrayLike,
    threshold: float,
    rate: float,
    bandwidth: float,
    guard: float = GUARD_BAND,
    order: int = ORDER,
    max_step: int = MAX_STEP,
    rounds: int = ROUNDS,
) -> Integers:
    """Zhang, Zhu, Qu and Soh, "Line spectral estimation via unlimited sampling" (2024): the first stage.

    It must be told only the bandwidth. The stop band S begins `guard` cycles a sample above it. Each round
    lowers ‖F_S (Δy + Δε)‖², first by a DP over `order` neighbours (p) and changes of up to `max_step` (V),
    and then by OMP. The second stage is `nodes.dsp.tones`.
    """
    wrapped = _as_wrapped(y, threshold)
    order, max_step, rounds = check_settings(guard, order, max_step, rounds)
    gram = gram_row(max(len(wrapped) - 1, 1), _band_edge(bandwidth, rate) + guard)  # a row of F_S^H F_S
    if not gram[0]:
        raise ValueError(f"{len(wrapped)} samples have no DFT bin above the bandwidth and the guard")

    jumps = np.zeros(len(gram))
    for _ in range(rounds):
        jumps += dynamic_programme(gram, stopped_differences(wrapped + _summed(jumps), gram), order, max_step)
        match = stopped_differences(wrapped + _summed(jumps), gram)
        for _ in range(len(jumps)):
            best = np.abs(match).argmax()
            if not (size := np.rint(match[best] / gram[0])):
                break
            jumps[best] -= size
            match -= size * np.roll(gram, best)
    return _zero_mean(wrapped, _summed(jumps))


def b2r2(y: ArrayLike, threshold: float, rate: float, bandwidth: float, support: tuple[int, int]) -> Integers:
    """Azar, Mulleti and Eldar, "Residual recovery algorithm for modulo sampling" (2022).

    It must be told the bandwidth, and the `support` (start, stop): outside y[start:stop] nothing is folded.
    So it is for a pulse, which dies away towards both ends of the block.

    Projected gradient descent finds the ε on the support that leaves the least energy above the band. That
    is reliable only at the support's two ends, so those are rounded and kept, and the support shrinks.
    """
    wrapped = _as_wrapped(y, threshold)
    if np.shape(support) != (2,):
        raise ValueError(f"the support must be a pair of indices (start, stop), not {support}")
    start = inputs.as_whole("the support's start", support[0], 0, len(wrapped))
    stop = inputs.as_whole("the support's stop", support[1], start, len(wrapped))
    in_band = _fourier_basis(len(wrapped), _top_bin(len(wrapped), bandwidth, rate))

    folds = np.zeros(len(wrapped))
    while start < stop:
        _descend(wrapped, folds, in_band, start, stop)
        ends = [start, stop - 1]
        folds[ends] = np.rint(folds[ends])
        start, stop = start + 1, stop - 1
    return _as_integers(folds)


def fourier_prony(y: ArrayLike, threshold: float, rate: float, bandwidth: float, jumps: int) -> Integers:
    """Bhandari, Krahmer and Poskitt, "Unlimited sampling from theory to practice" (2021).

    It must be told the bandwidth, and the number of `jumps` (M): the places where the fold changes. The block
    is taken for one period of the signal. With P harmonics in the band and no noise, it is exact from
    2 (P + M + 1) samples.

    Δε is M spikes, so above the band its DFT is M exponentials. Their frequencies say where the jumps are,
    and their weights how large. Prony's problem is solved as a matrix pencil, which withstands noise.
    """
    wrapped, length = _as_wrapped(y, threshold), np.size(y)
    top = _top_bin(length, bandwidth, rate)
    bins = np.arange(top + 1, length - top)
    half = len(bins) // 2
    if inputs.as_whole("jumps", jumps, 0) > half:
        raise ValueError(f"{jumps} jumps need {2 * jumps} DFT bins above the band, and there are {len(bins)}")
    spikes = min(int(jumps) + 1, half)  # one more may stand where the block's end meets its start

    spectrum = -np.fft.fft(np.roll(wrapped, -1) - wrapped)[bins]
    with one_blas_thread():
        modes = np.linalg.svd(sliding_window_view(spectrum, half + 1).T, full_matrices=False)[0][:, :spikes]
        roots = np.linalg.eigvals(np.linalg.lstsq(modes[:-1], modes[1:])[0])
        places = np.unique(np.rint(-np.angle(roots) * length / (2 * np.pi)).astype(int) % length)
        sizes = np.linalg.lstsq(np.exp(-2j * np.pi * np.outer(bins, places) / length), spectrum)[0]
    changes = np.zeros(length)
    changes[places] = np.rint(sizes.real)
    return _zero_mean(wrapped, _summed(changes[:-1]))


def prediction_taps(covariance: Floats) -> Floats:
    """The weights of the P samples before the next, oldest first: the Yule-Walker equations."""
    return np.asarray(np.linalg.lstsq(toeplitz(covariance[:-1]), covariance[:0:-1])[0], float)


@kernel
def _snap_to_predictions(signal: Floats, taps: Floats) -> None:
    """g[n] = prediction + M(y[n] - prediction), in place."""
    for n in range(taps.size, signal.size):
        predicted = 0.0
        for tap in range(taps.size):
            predicted += taps[tap] * signal[n - taps.size + tap]
        signal[n] += np.rint(predicted - signal[n])


@kernel
def _descend(wrapped: Floats, folds: Floats, in_band: Floats, start: int, stop: int) -> None:
    """Moves folds[start:stop] down the gradient of the energy above the band, until both ends stop."""
    gradient, velocity = np.empty(len(wrapped)), np.zeros(len(wrapped))
    for _ in range(MOST_ITERATIONS):
        remove_fit(wrapped, folds, in_band, gradient)
        for n in range(start, stop):
            velocity[n] = MOMENTUM * velocity[n] - gradient[n]
            folds[n] += velocity[n]
        speed = max(abs(velocity[start]), abs(velocity[stop - 1]))
        if max(speed, abs(gradient[start]), abs(gradient[stop - 1])) < TOLERANCE:
            break


def _fourier_basis(length: int, top: int) -> Floats:
    """Orthonormal rows that span the DFT's bins from -top to top."""
    angles = 2 * np.pi * np.outer(np.arange(-top, top + 1), np.arange(length)) / length
    return as_basis((np.cos(angles) + np.sin(angles)) / np.sqrt(length))


def _top_bin(length: int, bandwidth: float, rate: float) -> int:
    top = math.ceil(round(_band_edge(bandwidth, rate) * length, 9))
    if 2 * top + 1 >= length:
        raise ValueError(f"{length} samples have no DFT bin above the bandwidth")
    return top


def _band_edge(bandwidth: float, rate: float) -> float:
    inputs.check_positive("rate", rate)
    if (band := inputs.as_band(bandwidth, rate)).low:
        raise ValueError("the published methods take no band-pass signal: give the highest frequency alone")
    return band.high


def _as_wrapped(y: ArrayLike, threshold: float) -> Floats:
    inputs.check_positive("threshold", threshold)
    return _row("y", y) / (2 * threshold)


def _row(name: str, values: ArrayLike) -> Floats:
    is_real_row = np.isrealobj(values) and np.ndim(values) == 1
    if not is_real_row or not np.isfinite(row := np.array(values, float)).all():
        raise ValueError(f"{name} must be real, finite and shaped (n,)")
    return row


def _summed(differences: Floats) -> Floats:
    """The anti-difference, from zero."""
    return np.concatenate([[0.0], np.cumsum(differences)])


def _zero_mean(wrapped: Floats, folds: Floats) -> Integers:
    return _as_integers(folds - np.rint(np.mean(wrapped + folds)))


def _as_integers(folds: Floats) -> Integers:
    most = np.iinfo(np.int64).max // 2  # after a slip the folds may grow without bound
    return np.asarray(np.rint(np.nan_to_num(folds).clip(-most, most)), np.int64)
