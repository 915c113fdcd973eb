"""Tells the samples that a fold has spoilt from the signal's own corners.

Both leave a burst in the whitened signal. A spoilt sample explains most of its burst by itself, and is filled
in. Any other burst is the signal's, and its rows are given less weight.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import ndtri

from nodes.dsp.jit import Flags, Floats, Integers
from nodes.dsp.model.feedback import PROOF
from nodes.dsp.restore.fill import Fill, pulls_on, responses_of, whiten

UNIFORM = 1 / 12  # the variance of a spoilt sample's error, which may lie anywhere in a fold step
STEADY = 1.5  # the ratio within which a deviation has stopped changing; a weight that far off costs little
MOST_PASSES = 8  # of any loop that waits for that, to bound a block's time


class Findings(NamedTuple):
    fill: Fill
    gains: Floats  # of the whitened signal's rows
    misses: Floats  # each sample less what the others say
    scores: Floats  # the squares of those, in variances of a sound sample's
    noise: float  # the usual miss's deviation


def search(
    taps: Floats, ages: Integers, signal: Floats, variances: Floats, suspects: Flags, is_prone: bool
) -> Findings:
    """Fills in the samples whose errors have `variances`, and those `suspects` that prove to be spoilt."""
    gains, usual = np.ones(signal.size), 1.0  # the usual deviation of the whitened signal, before the gains
    for passes_left in reversed(range(MOST_PASSES)):
        fill = Fill(responses_of(taps, ages, gains), variances)
        errors = fill.errors_in(signal)
        white = whiten(fill.responses, (signal - errors)[None])[0]
        precisions = np.einsum("ij,ij->i", fill.responses, fill.responses) + UNIFORM  # which is never 0
        misses = pulls_on(fill.responses, np.arange(signal.size), white[None])[0] / precisions
        scale = deviation((misses * np.sqrt(precisions))[(variances == 0) & (ages > 0)]) or 1.0
        scale = max(scale, min(2 * scale, 1.0))  # fills take up as much as half of the noise around them
        scores = (misses / scale) ** 2 * precisions * (variances < UNIFORM)
        outliers = suspects & _stand_alone(scores, (white / scale) ** 2, len(taps), is_prone)
        # Over half the filter's length, noise has twice its mean power once in a hundred times.
        local = uniform_filter1d((white / gains) ** 2, len(taps) // 2) / 2
        better = 1 / np.sqrt(np.maximum(local, max(usual * scale, 1.0) ** 2))
        if not passes_left or not (outliers.any() or has_changed(gains, better)):
            break
        if outliers.any():
            variances = np.where(outliers, UNIFORM, variances)
        else:
            gains, usual = better, max(usual * scale, 1.0)
    misses[fill.at] = errors[fill.at]
    return Findings(fill, gains, misses, (misses / scale) ** 2 * precisions, usual * scale * noise_for(taps))


def _stand_alone(scores: Floats, power: Floats, span: int, is_prone: bool) -> Flags:
    """The samples that explain enough of the burst of whitened `power` around them.

    On a board that is prone to spoil samples, up to four may share a burst. On any other, a sample must
    explain most of one, and its score must be PROOF times greater.
    """
    least, share = (PROOF, 1 / 4) if is_prone else (PROOF**2, 3 / 4)
    burst = 2 * span * (uniform_filter1d(power, 2 * span, origin=-span // 2) - 1)
    is_worst = scores == maximum_filter1d(scores, 5)  # a spoilt sample drags two either side along
    return np.asarray(is_worst & (scores > np.maximum(least, share * burst)))


def habits_of(places: Flags, found: Findings) -> Floats:
    """For each row of `places`, the variance of its samples' errors if they are spoilt as a rule, or else 0.

    They are if they score twice what sound samples do. The scores are capped, so that one cannot decide it.
    """
    samples = np.maximum(places.sum(axis=1), 1)
    is_spoilt = places @ np.minimum(found.scores, PROOF) > 2 * samples + PROOF
    return np.asarray(is_spoilt * (places @ np.minimum(found.misses**2, UNIFORM)) / samples)


def noise_for(taps: Floats) -> float:
    """The deviation of a sample from what its neighbours say, if these taps are right."""
    return float(1 / np.linalg.norm(taps[-1]))


def has_changed(old: Floats | float, new: Floats | float) -> bool:
    return bool(np.any(np.maximum(old, new) > STEADY * np.minimum(old, new)))


def deviation(values: Floats) -> float:
    """Of zero-mean Gaussian values, whatever outliers are among them. It is 0 if there are none."""
    middle = values.size // 2
    return float(np.partition(np.abs(values), middle)[middle] / ndtri(0.75)) if values.size else 0.0
