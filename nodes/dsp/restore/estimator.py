"""Estimates the board's input a block at a time, and learns the board from the same fit.

A round finds the spoilt samples, updates the flaws, fills the samples in and fits the spectrum again. Each
of these sharpens the others, so rounds go on until the spectrum stays put. Once it is learnt, one is enough.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.restore import feedback, fill, spectrum, spoilt
from nodes.dsp.restore.crossings import expected_counts
from nodes.dsp.restore.feedback import DECAY, STEP, Evidence
from nodes.dsp.tape import GUARD, Band

BLOCK, MARGIN = 512, 64  # samples estimated at a time, and seen on either side of them
MEMORY = 2048.0  # folds over which the flaws are averaged
HABIT_KEPT = 0.6  # of the tally of spoilt samples, from one block to the next
MOST_ROUNDS = 8
STEADY = 1.5  # the ratio within which a spectrum's level has stayed put
NOISY = 0.01  # fold steps; more noise than this sets off enough folds to bias least squares
CAUGHT = 0.1  # fold steps; a sample that was mended by more says nothing
NEAR_A_FOLD = 0.35  # fold steps from the centre
VAGUE = 0.02  # fold steps of deviation; a sample that is filled in no better is untrusted


class Block(NamedTuple):
    phase: Floats  # as it came
    mends: Floats  # what the mender took off
    folds: Integers
    clipped: Flags
    trusted: Flags
    breaks: Flags


class Layout(NamedTuple):
    """Where a block's stretches and folds lie."""

    ages: Integers  # in its unbroken stretch; 0 for a sample that is left as it is
    since_fold: Integers  # up to `spoilt.SETTLING`
    suspects: Flags  # near enough to a fold to be spoilt by one
    folds: int


class Estimator:
    def __init__(self, band: Band | None, memory: float = MEMORY) -> None:
        self._band, self._memory = band, memory
        self._taps, self._tally = np.empty((0, 0)), spoilt.no_tally()
        self.evidence, self.flaws = feedback.no_evidence(), np.zeros(feedback.SIZE)
        self.folds = self.lateness = 0.0  # lately, with `feedback.lateness` summed over them

    def estimate(self, block: Block) -> tuple[Floats, Flags]:
        """The input, and where it was filled in from too little."""
        layout = _lay_out(block)
        ages, keep = layout.ages, np.exp(-layout.folds / self._memory)
        old = Evidence(keep * self.evidence.information, keep * self.evidence.score)
        old_tally, errors = HABIT_KEPT * self._tally, block.mends
        if not self._taps.size:
            mended = _levelled(block, self.flaws) - block.mends
            self._taps = spectrum.fit_taps(mended, ages, np.ones(ages.size))
        if not (self._taps.size and ages.any()):
            return _levelled(block, self.flaws) - errors, np.abs(errors) > CAUGHT

        for _ in range(MOST_ROUNDS):
            habits, taps = spoilt.habits_in(self._tally), self._taps
            signal = _signal(block, self.flaws)
            filling, misfit, gains = _find_spoilt(block, layout, signal, taps, habits)
            self._tally = old_tally + spoilt.tally_of(misfit, layout.since_fold, (ages > 0) & ~block.clipped)
            self._learn(block, signal, filling, misfit, old, has_tails=habits.any())

            signal = _signal(block, self.flaws)
            errors = fill.errors_in(filling, signal)
            filled = signal - errors
            self._taps = spectrum.refitted(taps, filled, filling, gains, misfit.noise)
            change = np.linalg.norm(self._taps[-1]) / np.linalg.norm(taps[-1])
            has_same_habits = np.array_equal(spoilt.habits_in(self._tally) > 0, habits > 0)
            if max(change, 1 / change, misfit.scale) < STEADY and has_same_habits:
                break

        transients = feedback.with_tails(errors * ~block.clipped, ages, self.flaws[DECAY])
        self.folds = keep * self.folds + layout.folds
        self.lateness = keep * self.lateness + feedback.lateness(transients)
        errors += spectrum.noise_in(filled, fill.Whitener(self._taps, ages, gains), self._band)
        errors = np.where(ages, feedback.with_tails(errors, ages, self.flaws[DECAY]), block.mends)
        is_vague = fill.uncertainty(filling) > VAGUE**2 + (2 * misfit.noise) ** 2
        return _levelled(block, self.flaws) - errors, is_vague

    def _learn(
        self,
        block: Block,
        signal: Floats,
        filling: fill.Fill,
        misfit: spoilt.Misfit,
        old: Evidence,
        has_tails: bool,
    ) -> None:
        ages, counts = filling.whitener.ages, block.folds.astype(float)
        transients = feedback.with_tails(fill.errors_in(filling, signal), ages, self.flaws[DECAY])
        if misfit.noise > NOISY:  # then the counts that the neighbours imply serve as instrumental variables
            own_noise = misfit.errors.copy()
            own_noise[filling.at] = 0
            smooth = (_levelled(block, self.flaws) - transients - own_noise) / (1 + self.flaws[STEP])
            counts = expected_counts(smooth, block.folds, ages > 0, misfit.noise)
        new = feedback.weigh(filling, signal, block.phase, counts, transients * has_tails, self.flaws)
        self.evidence = feedback.combine(old, new)
        self.flaws = feedback.proven(self.evidence)


@kernel
def _levelled(block: Block, flaws: Floats) -> Floats:
    return block.phase + feedback.levels_of(block.folds, flaws)


@kernel
def _signal(block: Block, flaws: Floats) -> Floats:
    return feedback.without_tails(_levelled(block, flaws), flaws[DECAY])


@kernel
def _find_spoilt(
    block: Block, layout: Layout, signal: Floats, taps: Floats, habits: Floats
) -> tuple[fill.Fill, spoilt.Misfit, Floats]:
    """Returns their fill, the misfit, and the gains that keep wild stretches from counting for too much."""
    variances = np.zeros(signal.size)
    for n in np.flatnonzero(layout.ages):
        is_lost = block.clipped[n] or abs(block.mends[n]) > CAUGHT
        variances[n] = spoilt.LOST if is_lost else habits[layout.since_fold[n]]
    proof = spoilt.IN_COMPANY if habits.any() or block.mends.any() else spoilt.ALONE
    whitener = fill.Whitener(taps, layout.ages, np.ones(signal.size))
    misfit = spoilt.search(whitener, signal, variances, layout.suspects, proof)
    gains = spoilt.gains_for(misfit)
    whitener = fill.Whitener(taps, layout.ages, gains / max(misfit.scale, 1.0))
    return fill.prepare(whitener, variances), misfit, gains


@kernel
def _lay_out(block: Block) -> Layout:
    size, doubted = block.phase.size, 0
    starts = np.zeros(size, np.bool_)
    for n in range(size):
        doubted = 0 if block.trusted[n] else doubted + 1
        if n == 0 or block.breaks[n]:
            starts[n : n + 2] = True  # the filter for tails reaches one sample back
        if doubted >= 2 * GUARD:  # more than a glitch
            starts[n - 2 * GUARD + 1 : n + 3] = True
    ages = fill.ages_of(starts, spectrum.TAPS - 1)
    since_fold, suspects, folds = np.full(size, spoilt.SETTLING), np.zeros(size, np.bool_), 0
    for n in np.flatnonzero(ages):
        moved = abs(block.folds[n] - block.folds[n - 1])
        since_fold[n], folds = 0 if moved else min(since_fold[n - 1] + 1, spoilt.SETTLING), folds + moved
        if moved or abs(block.phase[n]) > NEAR_A_FOLD or not block.trusted[n]:
            suspects[n - 1 : n + 2] = True
    return Layout(ages, since_fold, suspects & (ages > 0), folds)
