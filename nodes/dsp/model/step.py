"""Measures a board's fold step from its raw samples, whatever the stated one.

High differences of a smooth signal are small, so those of its folded samples lie near whole fold steps.
That gives a few candidates. If the best is not the stated step, the one that unfolds short windows best wins.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.model.lattice import likeliest_folds
from nodes.dsp.model.priors import WINDOW, priors_for

PROOF_EVIDENCE = 40.0
from nodes.dsp.model.band import Band

SHARES = np.geomspace(1.25, 0.2, 96)  # of the samples' span, which hysteresis and overshoot widen
MOST_ERROR = 0.12  # of the step; a board this far off still unfolds
LEAST_FIT = 0.3  # the most that a fast tone reaches without folding: the second peak of the Bessel J0
NEAR_BEST = 0.8  # of the best score
FEWEST_FOLDS = 4
FEWEST_CODES = 3.5  # in a step, since any samples fit a step of one code
TRIED_STEPS, TRIED_WINDOWS = 4, 12

_BINS_PER_SPAN = 128
_SIZES = (np.arange(8 * _BINS_PER_SPAN) + 0.5) / _BINS_PER_SPAN
_COSINES, _IS_JUMP = np.cos(2 * np.pi * _SIZES / SHARES[:, None]), SHARES[:, None] / 3 < _SIZES
_SUMS = np.concatenate([_COSINES, _COSINES * _IS_JUMP, _IS_JUMP]).astype(np.float32)


class Step(NamedTuple):
    """In volts."""

    error: float  # by which it may be off either way
    size: float
    shortfall: float  # by which late and unsettled samples may have shortened it


def likeliest_step(volts: Floats, stated: float, resolution: float, band: Band | None) -> float | None:
    """In volts: `stated`, unless the samples contradict it. None if they show no folds."""
    steps, fit = _candidates(volts, resolution)
    rough = _largest_near_best(steps, fit, LEAST_FIT)
    if abs(rough / stated - 1) > MOST_ERROR:
        evidence = np.array([_evidence(volts, step, band) for step in steps])
        rough = _largest_near_best(steps, evidence, PROOF_EVIDENCE)
    if not rough:
        return None
    unrefined = Step(MOST_ERROR * rough, rough, 0.8 * rough * (1 - fit[steps == rough].item()))
    found = min(unrefined, *(_refine(np.diff(volts, order), rough, resolution) for order in (3, 4)))
    error = max(found.error, 4 / 3 * resolution)
    most = min(found.size + max(error, found.shortfall), np.ptp(volts) + 2 * error)  # folds span a step
    if found.size - error <= stated <= most:
        return stated
    # A fast tone's differences crowd at a few values, which false steps fit too. Those unfold it worse.
    needed = NEAR_BEST * _evidence(volts, stated, band) + PROOF_EVIDENCE
    return found.size if _evidence(volts, found.size, band) > needed else stated


def fit_of(volts: Floats, step: float) -> float:
    """A quick check: 1 if the samples' jumps are all whole steps, and 0 if they lie anywhere."""
    steps = np.diff(volts, 2) / step
    misses = np.abs(steps - np.rint(steps))[np.abs(steps) > SHARES[-1]]
    return float(1 - 4 * misses.mean()) if misses.size else 1.0


def _candidates(volts: Floats, resolution: float) -> tuple[Floats, Floats]:
    """The steps that differences fit best, and how well. A first difference is a step less the slope."""
    ends = [volts.size // 1000, volts.size - 1 - volts.size // 1000]  # which leaves out wild samples
    if volts.size < 4 * FEWEST_FOLDS or not (span := float(np.ptp(np.partition(volts, ends)[ends]))):
        return np.empty(0), np.empty(0)
    steps, fit = span * SHARES, np.max([_fit(np.diff(volts, order) / span) for order in (2, 3, 4)], axis=0)
    is_peak = (fit >= np.append(fit[1:], 1)) & (fit >= np.append(0, fit[:-1])) & (fit > 0)
    is_possible = (steps > FEWEST_CODES * resolution) & (steps < 2 * np.abs(np.diff(volts)).max())
    peaks = np.flatnonzero(is_peak & is_possible)
    peaks = peaks[np.argsort(-fit[peaks])[:TRIED_STEPS]]
    return steps[peaks], fit[peaks]


def _fit(differences: Floats) -> Floats:
    """For each of SHARES: 1 if the differences are all whole steps, and 0 if they lie anywhere.

    Small ones fit any large step, so the jumps among them must also fit by themselves, beyond chance.
    """
    bins = np.minimum(np.abs(differences) * _BINS_PER_SPAN, _SIZES.size).astype(np.intp)
    tally = np.bincount(bins, minlength=_SIZES.size)[: _SIZES.size].astype(np.float32)
    of_all, of_jumps, jumps = np.einsum("ij,j", _SUMS, tally).reshape(3, -1)
    return np.asarray(np.minimum(of_all / differences.size, of_jumps / (jumps + 4 * FEWEST_FOLDS)))


def _largest_near_best(steps: Floats, scores: Floats, least: float) -> float:
    """Or 0. A half or a third of the true step scores about as well as it does."""
    return float(steps[scores > max(least, NEAR_BEST * scores.max(initial=0))].max(initial=0))


def _evidence(volts: Floats, step: float, band: Band | None) -> float:
    """Nats by which the most jagged windows beat chance, once they are unfolded with that step."""
    windows = volts[: volts.size // WINDOW * WINDOW].reshape(-1, WINDOW) / step
    jagged = np.argsort(np.abs(np.diff(windows, 2)).max(axis=1), kind="stable")[-TRIED_WINDOWS:]
    guesses = [likeliest_folds(priors_for(band).lattices, wrapped) for wrapped in windows[jagged]]
    return sum(evidence for _, evidence, folds in guesses if evidence > 9 and np.ptp(folds))


def _refine(differences: Floats, step: float, resolution: float) -> Step:
    """The commonest size of a fold: the middle of the narrowest range that holds a third of the sizes.

    Late and unsettled samples shorten many folds, so a mean would not do.
    """
    whole = np.rint(differences / step)
    sizes = np.sort(differences[whole != 0] / whole[whole != 0])
    if (third := sizes.size // 3) < FEWEST_FOLDS:
        return Step(np.inf, step, np.inf)
    middle = sizes[np.argmin(sizes[third:] - sizes[:-third]) :][: third + 1]
    size = float(middle.mean())
    return Step(2 * float(np.ptp(middle)) + resolution, size, 2 * float(np.median(np.abs(sizes - size))))
