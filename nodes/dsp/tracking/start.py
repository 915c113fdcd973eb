"""Gaining lock with nothing known but the band: round to a lattice, then prove it on what follows."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.decoder import Observed
from nodes.dsp.tracking.aliases import alias_in, aliases_are_ruled_out
from nodes.dsp.tracking.follower import Follower
from nodes.dsp.tracking.lattice import Lattice, round_to_lattice
from nodes.dsp.tracking.path import DOUBT_REACH, JUMP, Path, blank_path, part, paste
from nodes.dsp.tracking.predictor import ORDER
from nodes.dsp.tracking.priors import Priors
from nodes.jit import Floats, kernel

WINDOW = 64  # samples rounded at once
LEAST_EVIDENCE = 9.0  # nats, to try a start
PROOF_EVIDENCE = 40.0  # and to accept it
SHOCK = 3.5  # nats for one sample
USUAL_PROOF = 1024  # samples; a loud signal needs more
LONGEST_PROOF = 4096


class Guess(NamedTuple):
    at: int
    prior: int  # -1 if nothing fits
    evidence: float
    folds: Floats


def guess_start(priors: Priors, phase: Floats, first: int, last: int, stride: int) -> Guess:
    """The first window, of those that start from `first` to `last`, that some prior explains."""
    return Guess(*_scan(priors.lattices, phase, first, last, stride))


@kernel
def _scan(
    lattices: Lattice, phase: Floats, at: int, last: int, stride: int
) -> tuple[int, int, float, Floats]:
    count, size, _ = lattices.mix.shape
    folds, best_folds = np.empty(size), np.empty(size)
    while at <= last:
        best, most = -1, LEAST_EVIDENCE
        for prior in range(count):
            lattice = Lattice(lattices.mix[prior], lattices.unmix[prior], lattices.lower[prior])
            evidence = round_to_lattice(lattice, phase[at : at + size], folds)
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
    path.folds[:end], path.value[:end] = guess.folds, observed.phase[:end] + guess.folds
    while True:
        alias = alias_in(path.value[:end], band)
        shocks = np.flatnonzero(path.cost[:end] > SHOCK)
        if shocks.size and np.ptp(alias):  # the alias may have begun at the shock, and not at the start
            end, broken = int(shocks[0]), True
            continue
        path.folds[:end] -= alias
        path.value[:end] -= alias
        follower.expect(priors, guess.prior)
        follower.learn(path, ORDER, end)
        last = broken or end == size
        clear = (last or end >= USUAL_PROOF) and aliases_are_ruled_out(path.value[:end], band)
        if last or clear:
            evidence = guess.evidence - path.cost[:end].sum()
            return part(path, slice(end)), clear and evidence > PROOF_EVIDENCE
        rows = slice(end - ORDER, 2 * end + follower.hard_block()[1])
        trial = follower.resolve(part(observed, rows), part(path, rows))
        breaks = np.flatnonzero(trial.path.marks[: trial.reached] & JUMP)
        broken = not trial.complete or breaks.size > 0
        reached = min([trial.reached, *breaks]) - DOUBT_REACH if broken else min(trial.reached, ORDER + end)
        reached = max(reached, ORDER)
        paste(path, end, trial.path, slice(ORDER, reached))
        end += reached - ORDER
