"""Estimates the board's input a block at a time, and learns the board from the same fit.

A round finds the spoilt samples, updates the flaws, fills the samples in and fits the spectrum again. Each
of these sharpens the others, so rounds go on until the spectrum stays put. Once it is learnt, one is enough.

When a signal repeats in step with the sampling, so do the board's errors. They are then harmonics, which the
spectrum takes in and hides. So tones beyond the band start a trial: a fresh fit that may not learn them, and
that is kept only if the board's flaws turn out to explain them.

A correction must explain the samples. Levels must explain a few samples' misfit for each fold, since
late or unsettled samples can mimic that much. A fill must be pinned down by its neighbours. Where either
fails, the samples are left as they were unfolded.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import GUARD
from nodes.dsp.restore import feedback, fill, spectrum, spoilt
from nodes.dsp.restore.algebra import assign
from nodes.dsp.restore.crossings import expected_counts
from nodes.dsp.restore.feedback import DECAY, STEP, Evidence

LONGEST, MARGIN = 1280, 64  # samples: the most in a block, and those that it also sees on either side
MEMORY = 256.0  # folds over which the flaws are averaged, for each count either side of 0
FEWEST_COUNTS = 8  # that are allowed for there
HABIT_KEPT = 0.5  # of the tally of spoilt samples, from one block to the next
MOST_ROUNDS = 8
STEADY, TRIAL_STEADY = 1.5, 1.1  # the ratio within which a spectrum's level has stayed put
NOISY = 0.01  # fold steps; more noise than this sets off enough folds to bias least squares
SPOILT_A_FOLD = 3.0  # samples that one fold can spoil unnoticed
CAUGHT = 0.1  # fold steps; a sample that was mended by more says nothing
MENDED = 0.01  # fold steps; a mend is about this good, so a smaller corner is not worth falling back on one
NEAR_A_FOLD = 0.35  # fold steps from the centre
VAGUE = 0.02  # fold steps of deviation; a sample that can be filled in no better is left as it is
FURTHEST = 1.5  # fold steps; no sample is spoilt by more, so such a fill has lost the signal
DISPUTE = 0.4  # fold steps; a sample is untrusted if its fill lies so far from what the trust stage passed,
UNSETTLED = 0.3  # or if it is near a fold and lies so far from what its neighbours say
EXPLAINED = 1.5  # times, by which a trial must shrink what lies beyond the band
REST = 8  # blocks, after a trial that did not


class Block(NamedTuple):
    phase: Floats  # as it came
    mends: Floats  # what the mender took off
    folds: Integers
    clipped: Flags
    trusted: Flags
    breaks: Flags


class Given(NamedTuple):
    band_stop: Floats
    memory: float
    rounding: float = 0.0  # the variance of the ADC's rounding error


class Layout(NamedTuple):
    """Where a block's stretches and folds lie."""

    ages: Integers  # in its unbroken stretch; 0 for a sample that is left as it is
    since_fold: Integers  # up to `spoilt.SETTLING`
    suspects: Flags  # near enough to a fold to be spoilt by one
    folds: int


class Fit(NamedTuple):
    errors: Floats  # of the spoilt samples. These two are behind the filter for tails.
    noisy: Floats  # with noise lent to the filled samples
    gains: Floats
    is_vague: Flags  # could not be filled in
    is_odd: Flags  # still lies far from its neighbours
    stray: float  # the deviation of what lies beyond the band


class Estimate(NamedTuple):
    values: Floats
    is_doubted: Flags
    stray: float  # 0 if the block could not be fitted


class Undone(NamedTuple):
    """What the latest block had to go without."""

    fit: bool = False
    levels: bool = False


class Learnt(NamedTuple):
    taps: Floats  # of the whitener; all 0 until there is one
    tally: Floats
    information: Floats
    score: Floats
    flaws: Floats  # those that noise cannot account for
    sure: Floats  # and nor can errors at the folds. Only these are corrected.
    totals: Floats  # recent folds, and `feedback.lateness` summed over them


def _nothing_learnt() -> Learnt:
    taps, flaws = np.zeros((spectrum.TAPS, spectrum.TAPS)), np.zeros(feedback.LEVELS + 1)
    return Learnt(taps, spoilt.no_tally(), np.diag(flaws), flaws.copy(), flaws.copy(), flaws, np.zeros(2))


def _with_room(learnt: Learnt, block: Block) -> Learnt:
    """With a level for each count that this block reaches, or that has been seen lately."""
    counts = np.append(
        feedback.counts_seen(Evidence(learnt.information, learnt.score)), block.folds[block.trusted]
    )
    most, room = (
        min(np.abs(counts).max(initial=0) + 1, feedback.MOST_COUNT),
        feedback.most_count(learnt.flaws),
    )
    if most <= room <= 2 * most:
        return learnt
    information, score, flaws, sure = (feedback.resized(each, most) for each in learnt[2:6])
    return learnt._replace(information=information, score=score, flaws=flaws, sure=sure)


class Estimator:
    def __init__(self, band: Band | None, memory: float = MEMORY) -> None:
        self._given, self._rest = Given(spectrum.band_stop(band), memory), 0
        self.learnt, self.undone = _nothing_learnt(), Undone()

    def estimate(self, rows: Block, first: int, end: int, rounding: float = 0.0) -> tuple[Floats, Flags]:
        """The input from `first` on, and the samples to doubt. Past `end` it is only a draft."""
        self._given, size = self._given._replace(rounding=rounding), len(rows.phase) - first
        values, is_doubted = np.empty(size), np.empty(size, bool)
        blocks = math.ceil((end - first) / LONGEST)
        for since, until in pairwise((end - first) * index // blocks for index in range(blocks + 1)):
            lead = min(first + since, MARGIN)
            block = Block._make(column[first + since - lead : first + until + MARGIN] for column in rows)
            found, own = self._best(block), slice(since, until + MARGIN)
            values[own], is_doubted[own] = found.values[lead:], found.is_doubted[lead:]
            withheld = feedback.levels_of(block.folds, self.learnt.flaws - self.learnt.sure) - block.folds
            if found.stray:
                self.undone = Undone(levels=bool(withheld.std() > CAUGHT))
            else:
                self.undone = Undone(fit=_is_lost(block))
        return values, is_doubted

    def _best(self, block: Block) -> Estimate:
        self.learnt = _with_room(self.learnt, block)
        totals, self._rest = self.learnt.totals.copy(), self._rest - 1
        usual = _estimate(block, self.learnt, self._given, False)
        if self._rest < 0 and usual.stray and spectrum.is_tonal(self.learnt.taps, usual.stray):
            fresh = _with_room(_nothing_learnt()._replace(totals=totals), block)
            trial = _estimate(block, fresh, self._given, True)
            if 0 < trial.stray < usual.stray / EXPLAINED:
                self.learnt = fresh
                return trial
            self._rest = REST
        return usual


@kernel
def _estimate(block: Block, learnt: Learnt, given: Given, is_trial: bool) -> Estimate:
    taps, flaws, cuts = learnt.taps, learnt.flaws, _cuts(block)
    layout = _lay_out(block, cuts)
    if not taps[-1, 0]:
        signal = _levelled(block, flaws) - block.mends
        _fit_spectrum(taps, signal, layout.ages, np.ones(cuts.size), given, is_trial)
    if _is_lost(block) or not (taps[-1, 0] and layout.ages.any()):
        return Estimate(_levelled(block, learnt.sure) - block.mends, np.abs(block.mends) > CAUGHT, 0.0)
    keep = np.exp(-layout.folds / (given.memory * max(feedback.most_count(flaws), FEWEST_COUNTS)))
    learnt.totals[0] = keep * learnt.totals[0] + layout.folds
    old, old_tally = Evidence(keep * learnt.information, keep * learnt.score), HABIT_KEPT * learnt.tally
    for is_cut in (False, True):
        fit = _fit(block, layout, learnt, old, old_tally, given, is_trial)
        if is_cut or not spectrum.cut_at_corners(taps, fit.noisy, cuts, MENDED * block.mends.any()):
            break
        layout = _lay_out(block, cuts)

    if is_trial:  # what tones are left are the signal's own
        spectrum.fit(taps, fit.noisy, layout.ages, fit.gains)
    ages, decay = layout.ages, learnt.sure[DECAY]
    learnt.totals[1] = keep * learnt.totals[1] + feedback.lateness(fit.errors * ~block.clipped, ages, decay)
    errors, is_doubted = feedback.with_tails(fit.errors, ages, decay), fit.is_odd
    for n in range(errors.size):
        if not ages[n] or fit.is_vague[n]:
            errors[n] = block.mends[n]
            is_doubted[n] |= abs(errors[n]) > CAUGHT
        is_doubted[n] |= abs(errors[n] - block.mends[n]) > DISPUTE
    return Estimate(_levelled(block, learnt.sure) - errors, is_doubted, fit.stray)


@kernel
def _fit(
    block: Block,
    layout: Layout,
    learnt: Learnt,
    old: Evidence,
    old_tally: Floats,
    given: Given,
    is_trial: bool,
) -> Fit:
    """Runs the rounds, and leaves in `learnt` the old evidence and tally with this block's added."""
    taps, tally, flaws, ages = learnt.taps, learnt.tally, learnt.flaws, layout.ages
    is_slow = is_trial or bool(block.mends.any())
    for _ in range(MOST_ROUNDS):
        habits, signal = spoilt.habits_in(tally), _signal(block, flaws)
        assumed = habits.copy()  # a trial doubts the sample after each fold from the start
        assumed[0] = max(habits[0], is_trial * (spectrum.COVER * spectrum.loudness(taps)) ** 2)
        filling, left, misfit, gains = _find_spoilt(block, layout, signal, taps.copy(), assumed, is_slow)
        assign(tally, old_tally + spoilt.tally_of(misfit, layout.since_fold, (ages > 0) & ~block.clipped))

        transients = feedback.with_tails(fill.errors_in(filling, signal), ages, flaws[DECAY])
        counts = _instruments(block, ages, flaws, transients, filling, misfit)
        new = feedback.weigh(filling, signal, block.phase, counts, transients * is_slow, flaws)
        evidence = feedback.combine(old, new)
        assign(learnt.information, evidence.information)
        assign(learnt.score, evidence.score)
        candidates = feedback.candidates_in(evidence)
        assign(flaws, feedback.proven(candidates, 0.0))

        signal = _signal(block, flaws)
        errors = fill.errors_in(filling, signal)
        noisy = spectrum.with_noise(signal - errors, filling.at, misfit.noise)
        stray = _fit_spectrum(taps, noisy, ages, gains, given, is_trial)
        change = spectrum.loudness(taps) / spectrum.loudness(filling.whitener.taps)
        has_same_habits = ((spoilt.habits_in(tally) > 0) == (habits > 0)).all()
        if max(change, 1 / change, misfit.scale) < (TRIAL_STEADY if is_trial else STEADY) and has_same_habits:
            break

    tonal = max(stray / spectrum.loudness(taps), 1.0) ** 2  # for misfit that the spectrum took in as tones
    # A slow signal meets each fold on the same codes, so undithered rounding can mimic a step error.
    mimicked = given.rounding * min(given.rounding / (stray**2 + 1e-30), 1.0)
    assign(learnt.sure, feedback.proven(candidates, _doubt(evidence, learnt.totals[0], tonal, mimicked)))
    errors = fill.errors_in(filling, _signal(block, learnt.sure))
    is_vague = left > VAGUE**2 + (2 * misfit.noise) ** 2
    for n in filling.at:
        if abs(errors[n]) > FURTHEST:
            is_vague[max(n - GUARD, 0) : n + GUARD + 1] = True
    is_odd = layout.suspects & (np.abs(misfit.errors - errors) > UNSETTLED)
    return Fit(errors, noisy, gains, is_vague, is_odd, stray)


@kernel
def _doubt(evidence: Evidence, folds: float, tonal: float, mimicked: float) -> float:
    """The chi-squared that errors at the folds could account for: a few samples' misfit for each.

    It is less where one fold shows the step finely, since a spoilt sample then stands out and is filled in.
    """
    information = evidence.information[STEP, STEP]
    by_one_fold = folds / max(information, 1.0)  # the variance of the step that it shows
    return float(max(folds * tonal * min(by_one_fold / NOISY**2, SPOILT_A_FOLD), mimicked * information))


@kernel
def _fit_spectrum(
    taps: Floats, signal: Floats, ages: Integers, gains: Floats, given: Given, is_trial: bool
) -> float:
    """Returns the deviation of what lies beyond the band."""
    moments = spectrum.fit(taps, signal, ages, gains)
    stray = spectrum.stray_in(moments, given.band_stop)
    if is_trial:
        spectrum.drown(taps, moments, stray)
    return stray


@kernel
def _is_lost(block: Block) -> bool:
    """The misfit is judged by its median, which needs most of the samples to be sound."""
    return bool(2 * np.count_nonzero(block.trusted) <= block.trusted.size)


@kernel
def _levelled(block: Block, flaws: Floats) -> Floats:
    return block.phase + feedback.levels_of(block.folds, flaws)


@kernel
def _signal(block: Block, flaws: Floats) -> Floats:
    return feedback.without_tails(_levelled(block, flaws), flaws[DECAY])


@kernel
def _find_spoilt(
    block: Block, layout: Layout, signal: Floats, taps: Floats, habits: Floats, is_slow: bool
) -> tuple[fill.Fill, Floats, spoilt.Misfit, Floats]:
    """Their fill, its uncertainty, the misfit, and gains that keep wild stretches from counting too much."""
    variances = np.zeros(signal.size)
    for n in range(signal.size):
        is_lost = block.clipped[n] or abs(block.mends[n]) > CAUGHT
        variances[n] = (spoilt.LOST if is_lost else habits[layout.since_fold[n]]) * (layout.ages[n] > 0)
    proof = spoilt.IN_COMPANY if is_slow else spoilt.ALONE
    whitener = fill.Whitener(taps, layout.ages, np.ones(signal.size))
    filling, left, misfit = spoilt.search(whitener, signal, variances, layout.suspects, proof)
    gains = spoilt.gains_for(misfit)
    if gains.min() < 1 or misfit.scale > STEADY:
        filling = fill.prepare(fill.Whitener(taps, layout.ages, gains / max(misfit.scale, 1.0)), variances)
        left = fill.uncertainty(filling)
    return filling, left, misfit, gains


@kernel
def _instruments(
    block: Block, ages: Integers, flaws: Floats, transients: Floats, filling: fill.Fill, misfit: spoilt.Misfit
) -> Floats:
    """The counts to regress on. In noise, those that each sample's neighbours imply stand in for its own."""
    if misfit.noise < NOISY:
        return block.folds.astype(np.float64)
    own_noise = misfit.errors.copy()
    own_noise[filling.at] = 0
    smooth = (_levelled(block, flaws) - transients - own_noise) / (1 + flaws[STEP])
    return expected_counts(smooth, block.folds, ages > 0, misfit.noise)


@kernel
def _cuts(block: Block) -> Flags:
    """The samples across which the signal is not to be followed."""
    cuts, doubted = block.breaks.copy(), 0
    for n in range(cuts.size):
        doubted = 0 if block.trusted[n] else doubted + 1
        if doubted >= 2 * GUARD:  # more than a glitch
            cuts[n - 2 * GUARD + 1 : n + 2] = True
    return cuts


@kernel
def _lay_out(block: Block, cuts: Flags) -> Layout:
    size, ages = cuts.size, spectrum.ages_after(cuts)
    since_fold, is_near, folds = np.full(size, spoilt.SETTLING), np.zeros(size + 1, np.bool_), 0
    for n in range(size):
        if ages[n]:
            moved = abs(block.folds[n] - block.folds[n - 1])
            since_fold[n], folds = 0 if moved else min(since_fold[n - 1] + 1, spoilt.SETTLING), folds + moved
            is_near[n] = (moved != 0) | (abs(block.phase[n]) > NEAR_A_FOLD) | (not block.trusted[n])
    suspects = np.zeros(size, np.bool_)
    for n in range(1, size):
        suspects[n] = (is_near[n - 1] | is_near[n] | is_near[n + 1]) & (ages[n] > 0)
    return Layout(ages, since_fold, suspects, folds)
