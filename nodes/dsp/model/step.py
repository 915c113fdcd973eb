"""Measures a board's fold step from its raw samples.

High differences of a smooth signal are small, so those of its folded samples lie near whole fold steps.
If the stated step fails that test, the steps that pass it best compete at unfolding short windows.
"""

import numpy as np

from nodes.dsp.jit import Floats, Integers
from nodes.dsp.model.band import Band
from nodes.dsp.model.lattice import likeliest_folds
from nodes.dsp.model.priors import WINDOW, priors_for
from nodes.dsp.odds import SURE_NATS

MOST_ERROR = 0.12  # of the step: a board this far off still unfolds
SHARES = np.geomspace(1.25, 0.2, 96)  # of the samples' span, which hysteresis widens to four steps at most
CHANCE_FIT = 0.3  # the most that a fast tone reaches without folding: the second peak of the Bessel J0
FEWEST_JUMPS = 12  # the mean of so many random cosines has a deviation of 0.2, which is under CHANCE_FIT
TRIED_WINDOWS = 12  # each costs about 0.05 ms for each step that is tried
NEAR_BEST = 0.8  # of the best score, which the true step reaches even where its half scores more


def likeliest_step(volts: Floats, stated: float, resolution: float, band: Band | None) -> float | None:
    """In volts: `stated`, unless the samples contradict it. None if they show no folds."""
    if not (rough := _rough_step(volts, stated, resolution, band)):
        return None
    sizes = [_fold_sizes(volts, order, rough) for order in (3, 4)]
    modes = [_mode(each) for each in sizes if each.size >= FEWEST_JUMPS]
    error, size = min([(MOST_ERROR * rough, rough), *modes])
    if abs(size - stated) <= error + resolution:
        return stated
    if sizes[0].size and 0 < stated - size < 2 * np.median(np.abs(sizes[0] - size)):
        return stated  # late and unsettled samples scatter the sizes, and shorten them as much
    # A fast tone's differences crowd at a few values, which false steps fit too. Those unfold it worse.
    needed = _evidence(volts, stated, band) * (NEAR_BEST if size > stated else 1) + TRIED_WINDOWS * SURE_NATS
    return size if _evidence(volts, size, band) > needed else stated


def fit_of(volts: Floats, step: float) -> float:
    """1 if the jumps in the second differences are all one step, and 0 if they lie anywhere.

    Jumps of several steps count for nothing, since a half or a third of the true step would fit those.
    """
    bends = np.abs(np.diff(volts, 2)) / step
    return float(_fit(np.minimum(bends[bends > 1 / 3], 1.25), np.ones(1)))


def _fit(sizes: Floats, times: Floats | Integers) -> Floats:
    """The mean of cos(2 pi size) over the jumps among `sizes`, in steps, which occur so many `times`."""
    jumps = times * (sizes > 1 / 3)
    cosines = np.cos(2 * np.pi * sizes.astype(np.float32))
    return np.asarray((jumps * cosines).sum(axis=-1) / (jumps.sum(axis=-1) + FEWEST_JUMPS))


def _rough_step(volts: Floats, stated: float, resolution: float, band: Band | None) -> float:
    """To within MOST_ERROR, or 0. Each test is dearer than the last."""
    if fit_of(volts, stated) > 2 * CHANCE_FIT:
        return stated
    steps, fits = _candidates(volts, resolution)
    if abs((rough := _largest_near_best(steps, fits, CHANCE_FIT)) / stated - 1) < MOST_ERROR:
        return rough
    steps = np.append(steps, stated)
    evidence = np.array([_evidence(volts, step, band) for step in steps])
    return _largest_near_best(steps, evidence, TRIED_WINDOWS * SURE_NATS)


def _candidates(volts: Floats, resolution: float) -> tuple[Floats, Floats]:
    """The four steps that the second to fourth differences fit best, and how well."""
    wild = volts.size // 1000  # samples at each extreme, which may be corrupt
    if volts.size < FEWEST_JUMPS or not (span := np.ptp(np.sort(volts)[wild : volts.size - wild])):
        return np.empty(0), np.empty(0)
    steps, fits = span * SHARES, np.zeros(SHARES.size)
    for order in (2, 3, 4):
        sizes, times = np.unique(np.rint(np.abs(np.diff(volts, order)) * (128 / span)), return_counts=True)
        fits = np.maximum(fits, _fit(sizes / 128 / SHARES[:, None], times))
    is_peak = (fits >= np.append(fits[1:], 1)) & (fits > np.append(0, fits[:-1]))
    # Any samples fit a step of a few codes, and a fold moves a sample by over half a step.
    is_possible = (steps > 3.5 * resolution) & (steps < 2 * np.abs(np.diff(volts)).max())
    peaks = np.flatnonzero(is_peak & is_possible)
    peaks = peaks[np.argsort(-fits[peaks])[:4]]
    return steps[peaks], fits[peaks]


def _largest_near_best(steps: Floats, scores: Floats, least: float) -> float:
    """Of the steps that score over `least`, or 0."""
    return float(steps[scores > max(least, NEAR_BEST * scores.max(initial=0))].max(initial=0))


def _evidence(volts: Floats, step: float, band: Band | None) -> float:
    """Nats by which the most jagged windows beat chance, where that step unfolds them and finds folds."""
    windows = volts[: volts.size // WINDOW * WINDOW].reshape(-1, WINDOW) / step
    jagged = np.argsort(np.abs(np.diff(windows, 2)).max(axis=1), kind="stable")[-TRIED_WINDOWS:]
    guesses = [likeliest_folds(priors_for(band).lattices, wrapped) for wrapped in windows[jagged]]
    return sum(max(evidence, 0) for _, evidence, folds in guesses if np.ptp(folds))


def _fold_sizes(volts: Floats, order: int, step: float) -> Floats:
    """The step that each jump in the differences of that order implies, sorted."""
    differences = np.diff(volts, order)
    jumps = differences[np.abs(differences) > step / 2]
    return np.sort(jumps / np.rint(jumps / step))


def _mode(sizes: Floats) -> tuple[float, float]:
    """The error and the value of the commonest size, from the narrowest range that holds a third of them.

    Late and unsettled samples shorten many folds, so a mean of all would not do.
    """
    count = sizes.size // 3
    middle = sizes[np.argmin(sizes[count:] - sizes[:-count]) :][: count + 1]
    return 2 * float(middle[-1] - middle[0]), float(middle.mean())
