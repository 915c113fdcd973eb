"""Gaining lock with nothing known but the band: round to a lattice, then prove it on what follows."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Floats, Integers, kernel
from nodes.dsp.level.mean import tapered_mean
from nodes.dsp.level.votes import TRIPPED
from nodes.dsp.methods.tracking.checks import run_away
from nodes.dsp.methods.tracking.follower import WORK_PER_TRIAL, Follower
from nodes.dsp.methods.tracking.lattice import Lattice, round_to_lattice
from nodes.dsp.methods.tracking.path import DOUBT_REACH, JUMP, SHOCK, Observed, Path, blank_path
from nodes.dsp.methods.tracking.predictor import ORDER
from nodes.dsp.methods.tracking.priors import Priors
from nodes.dsp.model.aliases import BAND_SLACK, DEGREE, alias_in, is_ambiguous
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import UNKNOWN_COUNT

WINDOW = 64  # samples rounded at once
LEAST_EVIDENCE = 9.0  # nats, to try a start
PROOF_EVIDENCE = 40.0  # and to accept it
PERIODIC_SHARPNESS = 8.0  # a fit so much better than the prior means a line spectrum
LOUD = 4.0  # fold steps of deviation; the start of a louder signal may look like a ramp
USUAL_PROOF = 1024  # samples; a loud signal needs more
LONGEST_PROOF = 4096
MOST_PERIODIC_SPREAD = 0.14  # fold steps of prediction error (Kolmogorov's formula), were the lines noise


class Guess(NamedTuple):
    at: int
    prior: int  # -1 if nothing fits
    evidence: float
    folds: Floats


def guess_start(priors: Priors, phase: Floats, first: int, last: int, stride: int) -> Guess:
    """The first window, of those that start from `first` to `last`, that some prior explains."""
    at, prior, evidence, mixed_folds = _scan(priors.lattices, phase, first, last, stride)
    return Guess(at, prior, evidence, mixed_folds @ priors.lattices.unmix[prior])


def best_nearby(guess: Guess, priors: Priors, phase: Floats) -> Guess:
    """A weak guess is often one whose window holds a glitch or an edge, so the next few are tried too."""
    if guess.evidence > PROOF_EVIDENCE:
        return guess
    last = min(guess.at + 3 * WINDOW, phase.size - 3 * WINDOW)
    others = (guess_start(priors, phase, at, at, 1) for at in range(guess.at + WINDOW, last + 1, WINDOW))
    return max([guess, *others], key=lambda each: each.evidence)


@kernel
def _scan(
    lattices: Lattice, phase: Floats, at: int, last: int, stride: int
) -> tuple[int, int, float, Floats]:
    count, size, _ = lattices.mix.shape
    folds, best_folds, scratch = np.zeros(size), np.zeros(size), np.zeros(size)
    while at <= last:
        best, most = -1, LEAST_EVIDENCE
        for prior in range(count):
            lattice = Lattice(lattices.mix[prior], lattices.unmix[prior], lattices.lower[prior])
            evidence = round_to_lattice(lattice, phase[at : at + size], folds, scratch)
            if evidence > most:
                best, most, folds, best_folds = prior, evidence, best_folds, folds
        if best >= 0:
            return at, best, most, best_folds
        at += stride
    return at, -1, 0.0, best_folds


def prove(guess: Guess, priors: Priors, observed: Observed, follower: Follower) -> tuple[Path, bool]:
    """Decodes on from a guess at the head of `observed`. Returns the unbroken path, and whether it is lock.

    A guess may be off by an alias, which grows until it breaks the fit. So the path is doubled in
    length step by step, and at each step the alias that now shows is taken out.
    """
    size, band = len(observed.phase), priors.bands[guess.prior]
    path, end, broken = blank_path(size), len(guess.folds), False
    path.folds[:end] = guess.folds - round(tapered_mean(observed.phase[:end] + guess.folds))
    path.value[:end] = observed.phase[:end] + path.folds[:end]
    while True:
        follower.saved_work -= 3 * WORK_PER_TRIAL
        follower.expect(priors, guess.prior)
        follower.learn(path, ORDER, end)
        last = broken or end == size
        if last or end >= USUAL_PROOF:
            sharpness = priors.predictors.spread[guess.prior, ORDER] / follower.predictor.spread[ORDER]
            signal, is_periodic = path.value[:end], sharpness > PERIODIC_SHARPNESS
            clear = is_counted(observed.counts[:end]) or not (
                is_ambiguous(signal, band) or (is_periodic and _has_stray_lines(signal, band))
            )
            if last or clear:
                proof = path.part(slice(end))
                confirmed = (
                    end > min(WINDOW + ORDER, size - 1) and guess.evidence - proof.cost.sum() > PROOF_EVIDENCE
                )
                return proof, clear and confirmed and not _is_outbid(guess, priors, observed, proof)
        end, broken = _double(observed, path, end, follower)
        alias = _alias(observed, path, end, band)
        shocks = (path.cost[:end] > SHOCK).nonzero()[0]
        if shocks.size and np.ptp(alias):  # the alias may have begun at the shock, and not at the start
            end, broken = int(shocks[0]), True
            alias = _alias(observed, path, end, band)
        path.folds[:end] -= alias
        path.value[:end] -= alias


def is_counted(counts: Counts) -> bool:
    return bool(np.all(counts != UNKNOWN_COUNT))


def _alias(observed: Observed, path: Path, end: int, band: Band) -> Integers:
    """What parts path[:end] from the board's counts or, with none, from the smallest signal that fits."""
    phase, counts, _ = observed.part(slice(end))
    if is_counted(counts):
        return alias_in((path.folds[:end] - counts).astype(float), band, np.abs(phase) < TRIPPED)
    return alias_in(path.value[:end], band)


def _has_stray_lines(signal: Floats, band: Band) -> bool:
    """With little oversampling, a periodic signal has near-aliases, which leave lines past the band."""
    if band.low or not band.is_wide:
        return False
    taper, share = np.hanning(signal.size) ** 2, 2 * band.high
    power = np.abs(np.fft.rfft(taper * signal)) ** 2
    outside = power[round(min((1 + BAND_SLACK) * band.high, 0.45) * signal.size) :]
    lines, inside = np.sqrt(outside.mean() / (taper @ taper)), signal.std() / np.sqrt(share)
    return bool(inside**share * lines ** (1 - share) > MOST_PERIODIC_SPREAD)


def _is_outbid(guess: Guess, priors: Priors, observed: Observed, proof: Path) -> bool:
    """Whether the proof's last window has a far likelier reading.

    A start in garbage can add a loud tone that is nearly whole at every sample, which a fit then learns.
    """
    at = len(proof.folds) - len(guess.folds)
    second = guess_start(priors, observed.phase, at, at, 1)
    disputed = np.count_nonzero(np.diff(second.folds - proof.folds[at:], DEGREE + 1))
    return bool(second.evidence > guess.evidence + PROOF_EVIDENCE and disputed > len(guess.folds) / 4)


def _double(observed: Observed, path: Path, end: int, follower: Follower) -> tuple[int, bool]:
    """Extends path[:end] to twice its length. Returns its new end, and whether a break came first."""
    rows = slice(end - ORDER, 2 * end + follower.hard_block[1])
    trial = follower.resolve(observed.part(rows), path.part(rows))
    if follower.fitted and follower.predictor.spread[0] < LOUD:
        trial = run_away(trial, follower.predictor)
    breaks = [*trial.marked(JUMP), *([] if trial.complete else [trial.reached])]
    sound = max(min(breaks) - DOUBT_REACH, ORDER) if breaks else trial.reached
    path.paste(end, trial.path, slice(ORDER, min(sound, ORDER + end)))
    return end + int(min(sound - ORDER, end)), bool(breaks) and sound < ORDER + end
