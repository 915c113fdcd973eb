"""Estimates the board's input a block at a time, and learns the board from the same fit."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.restore import feedback, fill, spectrum, spoilt
from nodes.dsp.restore.crossings import expected_counts
from nodes.dsp.restore.feedback import DECAY, STEP
from nodes.dsp.tape import GUARD, Band

MEMORY = 2048.0  # folds over which the levels are averaged
HABIT = 0.6  # of the tally of spoilt samples is kept from block to block
MOST_ROUNDS = 8
SETTLED = 1.5  # the misfit that is left, against the fit's own, at which the rounds stop
STALE = 4.0
DITHER = np.random.default_rng(0).normal(size=2048)
NOISY = 0.01  # fold steps; more noise than this sets off enough folds to bias least squares
NEAR_A_FOLD = 0.35  # fold steps from the centre
VAGUE = 0.02  # fold steps of deviation; a sample filled in no better, and worse than the noise, is untrusted


class Block(NamedTuple):
    phase: Floats
    folds: Integers
    clipped: Flags
    trusted: Flags
    breaks: Flags


class Estimator:
    def __init__(self, band: Band | None, memory: float = MEMORY) -> None:
        self._band, self._memory = band, memory
        self._taps = np.empty((0, 0))
        self._tally = np.zeros((spoilt.SETTLING + 1, 3))
        self.evidence = feedback.no_evidence()
        self.flaws = np.zeros(feedback.SIZE)
        self.folds_seen = self.unsettledness = 0.0
        self._noise = 0.0

    def estimate(self, block: Block) -> tuple[Floats, Flags]:
        """The input, and where it was filled in from too little."""
        ages, moves = _stretches(block)
        usable, since_fold = ages > 0, fill.ages_of(moves != 0, spoilt.SETTLING)
        since_fold[: spoilt.SETTLING] = spoilt.SETTLING
        is_near = (np.abs(block.phase) > NEAR_A_FOLD) | (moves != 0) | ~block.trusted
        suspects = usable & (np.convolve(is_near, np.ones(3), "same") > 0)
        keep = np.exp(-np.abs(moves).sum() / self._memory)
        flaws, tally, ones = self.flaws, self._tally, np.ones(ages.size)
        levelled, signal = _corrected(block, ages, flaws)
        taps = self._taps if self._taps.size else spectrum.fit_taps(signal, ages, ones)
        if not taps.size or not usable.any():
            return levelled, np.zeros(ages.size, bool)
        for self.rounds in range(MOST_ROUNDS):
            habits = spoilt.habits_in(tally)
            variances = np.where(block.clipped, spoilt.LOST, habits[since_fold]) * usable
            proof = spoilt.IN_COMPANY if habits.any() else spoilt.ALONE
            whitener = fill.Whitener(taps, ages, ones)
            filling, misfit = spoilt.search(whitener, signal, variances, suspects, proof)
            tally = HABIT * self._tally + spoilt.tally_of(misfit, since_fold, usable & ~block.clipped)
            gains = spoilt.gains_for(misfit)
            whitener = fill.Whitener(taps, ages, gains / max(misfit.scale, 1))
            filling = fill.prepare(whitener, variances)

            transients = feedback.with_tails(fill.errors_in(filling, signal), ages, flaws[DECAY])
            counts = block.folds.astype(float)
            if misfit.noise > NOISY:
                smooth = levelled - transients - np.where(variances, 0, misfit.errors)
                counts = expected_counts(smooth / (1 + flaws[STEP]), block.folds, usable, misfit.noise)
            new = feedback.weigh(filling, signal, counts, transients * habits.any(), flaws)
            evidence = feedback.combine(self.evidence, new, keep)
            flaws = feedback.likeliest(evidence)
            levelled, signal = _corrected(block, ages, flaws)
            errors = fill.errors_in(filling, signal)
            filled = signal - errors

            noisy = filled + min(misfit.scale, 1) * fill.as_errors(filling, DITHER)
            old = taps
            if (refitted := spectrum.fit_taps(noisy, ages, gains)).size:
                taps = refitted
            change = np.sqrt(np.sum(taps[-1] ** 2) / np.sum(old[-1] ** 2))
            if (
                1 / SETTLED < change < SETTLED
                and misfit.scale < SETTLED
                and np.array_equal(spoilt.habits_in(tally) > 0, habits > 0)
            ):
                break
        self._taps, self._tally = taps, tally
        self.evidence, self.flaws = evidence, flaws
        noise, left = misfit.noise, fill.uncertainty(filling)
        self.debug = dict(ratio=(tally[:,1]/tally[:,0]).round(1), noise=noise, habits=habits, lost=(variances == 1).sum(), rounds=self.rounds, gains=gains.mean(), change=change, scale=misfit.scale)
        transients = np.abs(feedback.with_tails(errors * ~block.clipped, ages, flaws[DECAY]))
        self.folds_seen = keep * self.folds_seen + np.abs(moves).sum()
        self.unsettledness = keep * self.unsettledness + np.sum((transients * (1 - transients)) ** 2)
        errors += spectrum.noise_in(filled, fill.Whitener(taps, ages, gains), self._band) * usable
        return levelled - feedback.with_tails(errors, ages, flaws[DECAY]), left > VAGUE**2 + 4 * noise**2


@kernel
def _corrected(block: Block, ages: Integers, flaws: Floats) -> tuple[Floats, Floats]:
    levelled = block.phase + feedback.levels_of(block.folds, flaws)
    return levelled, feedback.without_tails(levelled, ages, flaws[DECAY])


@kernel
def _stretches(block: Block) -> tuple[Integers, Integers]:
    """Each sample's age in its unbroken stretch, or 0 outside any, and the folds that led to it."""
    starts, run = block.breaks.copy(), 0
    starts[0] = True
    for n in range(starts.size):
        run = 0 if block.trusted[n] else run + 1
        if run >= 2 * GUARD:
            starts[n - 2 * GUARD + 1 : n + 2] = True
    starts[1:] |= starts[:-1].copy()  # the tail filter reaches one sample back
    ages = fill.ages_of(starts, spectrum.TAPS - 1)
    moves = np.zeros(starts.size, np.int64)
    moves[1:] = np.diff(block.folds) * (ages[1:] > 0)
    return ages, moves
