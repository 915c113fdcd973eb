"""Which samples are spoilt, judged by how far each lies from what its neighbours say."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.pipeline.tape import GUARD
from nodes.dsp.restore.algebra import deviation
from nodes.dsp.restore.fill import Fill, Whitener, errors_in, prepare, trace_back, uncertainty, whiten
from nodes.dsp.restore.spectrum import TAPS, loudness

LOST = 1.0  # the variance of a sample that says nothing
OUTLIER = 5.0  # deviations
MOST_SWEEPS = 5  # of the search for outliers
NEARBY = TAPS + GUARD  # samples of the whitened signal that one event reaches
WILD = 4.0  # times the usual misfit, past which a stretch counts for less

# A tally shows whether a board spoils the samples after a fold as a rule. It has a row for the first, the
# second, and all others.
SETTLING = 2
SAMPLES, MISFIT, ERROR = range(3)  # its columns
UNSETTLED = 2.0  # times the misfit of the best row, at which a row is spoilt
CHANCE = 20.0  # samples' worth of belief that it is not


class Proof(NamedTuple):
    """What it takes to be an outlier."""

    deviations: float
    share: float  # of the misfit nearby


IN_COMPANY = Proof(OUTLIER, 0.15)  # on a board that is known to spoil samples
ALONE = Proof(20.0, 0.4)  # on any other, where it must be told from a keyed signal's corner


class Misfit(NamedTuple):
    errors: Floats  # each sample less what the others say
    scores: Floats  # the squares of those, in their variances
    nearby: Floats  # the whitened signal's energy in the rows up to each, in the same unit
    noise: float  # the usual error's deviation
    scale: float  # that, against what the whitener expects


@kernel
def search(
    whitener: Whitener, signal: Floats, variances: Floats, suspects: Flags, proof: Proof
) -> tuple[Fill, Floats, Misfit]:
    """Fills in the samples that have `variances`, and adds to them the `suspects` that are outliers."""
    for sweep in range(MOST_SWEEPS):
        fill = prepare(whitener, variances)
        errors = errors_in(fill, signal)
        misfit = _misfit(whitener, signal - errors, variances)
        if sweep == MOST_SWEEPS - 1 or not _add_outliers(misfit, variances, suspects, proof):
            break
    left = uncertainty(fill)
    for n in fill.at:
        heeded = max(1 - left[n] / variances[n], 1e-6)  # the neighbours, against the sample itself
        misfit.errors[n] = errors[n] / heeded
        misfit.scores[n] = misfit.errors[n] ** 2 * heeded / (left[n] * misfit.scale**2)
    return fill, left, misfit


@kernel
def _misfit(whitener: Whitener, filled: Floats, variances: Floats) -> Misfit:
    white, expected = whiten(whitener, filled), loudness(whitener.taps)
    errors = trace_back(whitener, white) * expected**2
    noise = max(deviation(errors, (variances == 0) & (whitener.ages > 0)), 0.01 * expected)
    noise = max(noise, min(2 * noise, expected))  # fills take up some of the noise around them
    running, nearby = np.cumsum(white**2) * (expected / noise) ** 2, np.empty(white.size)
    for n in range(white.size):
        nearby[n] = running[min(n + GUARD, white.size - 1)] - running[max(n + GUARD - NEARBY, 0)]
    return Misfit(errors, (errors / noise) ** 2, nearby, noise, noise / expected)


@kernel
def _add_outliers(misfit: Misfit, variances: Floats, suspects: Flags, proof: Proof) -> bool:
    """Returns whether there are any. Each drags its neighbours, so only the worst of them counts."""
    scores, is_any = misfit.scores * (variances == 0), False
    for n in range(scores.size):
        if (
            suspects[n]
            and scores[n] > proof.deviations**2
            and scores[n] == scores[max(n - 2, 0) : n + 3].max()
        ):
            excess = misfit.nearby[min(n + NEARBY // 2, scores.size - 1)] - NEARBY
            if scores[n] > proof.share * excess:
                variances[n], is_any = LOST, True
    return is_any


@kernel
def gains_for(misfit: Misfit) -> Floats:
    """How far to heed each row of the whitened signal."""
    return np.sqrt(np.minimum(WILD * NEARBY / (misfit.nearby + 1e-9), 1.0))


def no_tally() -> Floats:
    return np.zeros((SETTLING + 1, 3))


@kernel
def tally_of(misfit: Misfit, since_fold: Integers, counted: Flags) -> Floats:
    """A misfit counts against that around it. A burst after silence misfits all over, and not at folds."""
    tally = np.zeros((SETTLING + 1, 3))
    for n in range(counted.size):
        if counted[n]:
            around = max(misfit.nearby[min(n + NEARBY // 2, counted.size - 1)] / NEARBY, 1.0)
            tally[since_fold[n], SAMPLES] += 1
            tally[since_fold[n], MISFIT] += min(misfit.scores[n] / around, OUTLIER**2)
            tally[since_fold[n], ERROR] += misfit.errors[n] ** 2
    return tally


@kernel
def habits_in(tally: Floats) -> Floats:
    """For each row, the variance of its samples' errors if they are spoilt as a rule, and otherwise 0."""
    overall = tally[:, MISFIT].sum() / max(tally[:, SAMPLES].sum(), 1.0)
    misfits = (tally[:, MISFIT] + CHANCE * overall) / (tally[:, SAMPLES] + CHANCE)
    is_spoilt = misfits > UNSETTLED * max(misfits.min(), 1.0)
    is_spoilt[SETTLING] = False
    return np.where(is_spoilt, np.minimum(tally[:, ERROR] / np.maximum(tally[:, SAMPLES], 1.0), LOST), 0.0)
