"""Measures how a board folds, from its raw samples.

High differences of a smooth signal are small, so those of its folded samples lie near whole fold steps.
The step that they lie nearest is the board's, whatever the stated one.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.tape import Band
from nodes.dsp.tracking.priors import ladder
from nodes.dsp.tracking.start import WINDOW, guess_start

ORDERS = (2, 3, 4)  # of the differences; the first difference at a fold is a step less the signal's slope
STEPS = np.geomspace(1.25, 0.2, 96)  # shares of the samples' span, which hysteresis and overshoot widen
LEAST_FIT = 0.3  # the most that a fast tone reaches without folding: the second peak of the Bessel J0
FEWEST_FOLDS = 4
TRIED_WINDOWS = 12
ROUGH_BIAS, ROUGH_ERROR = 0.03, 0.08  # of the step that fits best, which noise and late samples shorten
NOISE_BIAS = 2.0  # times the folds' scatter; noise sets folds off, which makes them look shorter
OUTSIDE = 0.12  # fold steps past the trip level: more than any board is off

_BINS_PER_SPAN = 128
_SIZES = (np.arange(8 * _BINS_PER_SPAN) + 0.5) / _BINS_PER_SPAN
_COSINES, _IS_JUMP = np.cos(2 * np.pi * _SIZES / STEPS[:, None]), STEPS[:, None] / 3 < _SIZES
_SUMS = np.concatenate([_COSINES, _COSINES * _IS_JUMP, _IS_JUMP]).astype(np.float32)


class Folding(NamedTuple):
    step: float  # volts. The others are in these steps.
    centre: float = 0.0
    trip: float = 0.5  # from the centre to where the board folds. With hysteresis it is larger.
    resolution: float = 0.0  # one code of the ADC, or 0 if none shows
    is_proven: bool = False  # folds have shown all this


class Measured(NamedTuple):
    """In volts."""

    step: float
    error: float  # the most by which it may be off
    low: float  # where the board folds down,
    high: float  # and up
    strays: float  # the share of the samples that linger outside those two, where a board would fold


def measure(volts: Floats, resolution: float) -> Measured | None:
    """None if the samples show no folds."""
    if volts.size < 4 * FEWEST_FOLDS or not (rough := _rough_step(volts)):
        return None
    changes = np.diff(volts)
    refined = [_refine(np.diff(volts, order), rough, resolution) for order in ORDERS[1:]]
    error, step = min((ROUGH_ERROR * rough + resolution, (1 + ROUGH_BIAS) * rough), *refined)
    low, high = _trip(volts, changes, step, -1), _trip(volts, changes, step, 1)
    if np.isnan(high - low) or not _fills(volts, step, resolution):  # a sawtooth jumps only one way
        return None
    beyond = np.abs(volts[1:] - (low + high) / 2) - max(high - low, step) / 2
    strays = (beyond > OUTSIDE * step) & (np.abs(changes) < OUTSIDE * step)
    return Measured(step, error, low, high, float(strays.mean()))


def fits(volts: Floats, step: float) -> bool:
    """A quick check that the samples do not speak against a step."""
    steps = np.diff(volts, ORDERS[0]) / step
    misses = np.abs(steps - np.rint(steps))[np.abs(steps) > STEPS[-1]]
    return not misses.size or bool(1 - 4 * misses.mean() > LEAST_FIT)


def evidence_for(step: float, volts: Floats, band: Band | None) -> float:
    """Nats by which the most jagged windows beat chance, once they are unfolded with that step.

    The differences of a fast tone crowd at a few values, which false steps fit too. Those do not unfold it.
    """
    windows = volts[: volts.size // WINDOW * WINDOW].reshape(-1, WINDOW) / step
    jagged = np.argsort(np.abs(np.diff(windows, 2)).max(axis=1), kind="stable")[-TRIED_WINDOWS:]
    guesses = [guess_start(ladder(band, WINDOW), phase, 0, 0, 1) for phase in windows[jagged]]
    return sum(guess.evidence for guess in guesses if np.ptp(guess.folds))


def resolution_of(volts: Floats) -> float:
    """The volts of one code, if the samples lie on a grid of several."""
    gaps = np.diff(np.unique(volts))
    if gaps.size < FEWEST_FOLDS:
        return 0.0
    codes = gaps / gaps.min()
    return float(gaps.min()) if np.abs(codes - np.rint(codes)).max() < 0.1 else 0.0


def _rough_step(volts: Floats) -> float:
    """The step that some order of differences fits best, or 0 if none fits."""
    ends = [volts.size // 1000, volts.size - 1 - volts.size // 1000]  # which leaves out wild samples
    if not (span := float(np.ptp(np.partition(volts, ends)[ends]))):
        return 0.0
    fit = np.max([_fit(np.diff(volts, order) / span) for order in ORDERS], axis=0)
    # A half or a third of the step fits about as well, so take the largest that comes near the best.
    is_peak = (fit >= np.append(fit[1:], 1)) & (fit >= np.append(0, fit[:-1]))
    fit *= span * STEPS < 1.85 * np.abs(np.diff(volts)).max()  # a fold is a jump of half a step or more
    return span * float(STEPS[is_peak & (fit > max(LEAST_FIT, 0.8 * fit.max()))].max(initial=0))


def _fit(differences: Floats) -> Floats:
    """For each of STEPS: 1 if the differences are all whole steps, and 0 if they lie anywhere.

    Small ones fit any large step, so the jumps among them must also fit by themselves, beyond chance.
    """
    bins = np.minimum(np.abs(differences) * _BINS_PER_SPAN, _SIZES.size).astype(np.intp)
    tally = np.bincount(bins, minlength=_SIZES.size)[: _SIZES.size].astype(np.float32)
    of_all, of_jumps, jumps = np.einsum("ij,j", _SUMS, tally).reshape(3, -1)
    return np.asarray(np.minimum(of_all / differences.size, of_jumps / (jumps + 4 * FEWEST_FOLDS)))


def _refine(differences: Floats, step: float, resolution: float) -> tuple[float, float]:
    """The commonest size of a fold, after the volts by which it may be off.

    Late and unsettled samples shorten many folds, so a mean would not do. This is the middle of the
    narrowest range that holds a third of the sizes.
    """
    whole = np.rint(differences / step)
    sizes = np.sort(differences[whole != 0] / whole[whole != 0])
    if (third := sizes.size // 3) < FEWEST_FOLDS:
        return np.inf, step
    widths = sizes[third:] - sizes[:-third]
    commonest = sizes[widths.argmin() :][: third + 1].mean()
    return NOISE_BIAS * float(widths.min()) + resolution, float(commonest)


def _trip(volts: Floats, changes: Floats, step: float, direction: int) -> float:
    """Where the board folds that way, or NaN. The gentlest folds overshoot the least."""
    at = 1 + np.flatnonzero(-direction * changes[1:-1] > step / 2)
    slopes = np.abs(changes[at - 1]) + np.abs(changes[at] + direction * step) + np.abs(changes[at + 1])
    gentlest = np.argsort(slopes)[: (at.size + 7) // 8]
    if not at.size or slopes[gentlest[-1]] > step:  # on so steep a signal, any change may pass for a fold
        return float(direction * np.max(direction * volts)) if at.size else np.nan
    return float(np.median((volts[:-1] + changes / 2)[at[gentlest]]) + direction * step / 2)


def _fills(volts: Floats, step: float, resolution: float) -> bool:
    """Whether the signal moves smoothly across most of a step. A square wave only jumps across it."""
    bends = np.diff(volts, 2) / step
    is_smooth = np.abs(bends - np.rint(bends)) < 0.25
    smooth = volts[2:-2][is_smooth[:-2] & is_smooth[1:-1] & is_smooth[2:]]
    eighths = np.bincount(np.floor(8 * smooth / step).astype(np.int64) & 7)
    return bool(np.count_nonzero(eighths > smooth.size // 500) >= 6 - 8 * resolution / step)
