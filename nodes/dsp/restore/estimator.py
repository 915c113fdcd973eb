"""Estimates the board's input a block at a time, and learns the board from the same fit.

The signal is an autoregression, so the right filter turns it into white noise. Whatever else is left behind
that filter is the board's doing. A pass finds the spoilt samples, updates the feedback and fits the filter
again. Each sharpens the others, so the first block takes several passes, and later ones mostly take one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from nodes.dsp.jit import Flags, Floats, Integers
from nodes.dsp.model.aliases import taper
from nodes.dsp.model.band import Band
from nodes.dsp.model.feedback import UNEVENNESS, Feedback
from nodes.dsp.model.whitening import whitener_for
from nodes.dsp.restore import spoilt
from nodes.dsp.restore.crossings import expected_counts
from nodes.dsp.restore.fill import Fill, whiten

ORDER = 32  # of the autoregression: room for 16 tones, at a cost that grows as its square
FLOOR = 1e-12  # the least noise power that a fit assumes: 120 dB down, and well above rounding error
NOISY = 0.01  # fold steps; noise of deviation s sets off folds that bias the step by 12 s², here 0.1 %
FOLDS_KEPT = 200  # folds of evidence for each count, which average its offset's error down by 23 dB
REST = 3  # blocks between two that are learnt from, after which more would save little


class Rows(NamedTuple):
    wrapped: Floats
    folds: Integers  # the whole number that brings `wrapped` nearest the signal
    errors: Floats  # roughly wrapped + folds - signal where the method set a sample aside, and 0 elsewhere
    clipped: Flags
    trusted: Flags  # False where the fold or the level is in doubt, other than by the sample being spoilt
    breaks: Flags
    near_fold: Flags  # so the next may be caught in a fold that is undone at once


class Restored(NamedTuple):
    values: Floats  # the best estimate of the input
    moved: Integers  # whole folds to add to `folds`
    doubted: Flags  # a spoilt sample that could not be filled in, or that its neighbours contradict


class Estimator:
    def __init__(self, band: Band | None, memory: float = FOLDS_KEPT) -> None:
        self.feedback = self.proven = Feedback()  # the likeliest, and the part of it that is corrected
        self.is_skipped = self.is_withheld = False  # why the latest block was not corrected, or not in full
        self._band, self._memory, self._is_slow, self._rests = band, memory, False, 0
        self._taps, self._random = np.zeros(0), np.random.default_rng(0)
        # The variances of the samples just after and just before a fold. The first starts as lost, except
        # in a wide band, which has too few samples to spare.
        self._habits = np.array([0.0 if band and band.is_wide else spoilt.UNIFORM, 0.0])

    def estimate(self, rows: Rows) -> Restored:
        ages, is_aside = _ages(rows.breaks), rows.errors != 0
        self.is_skipped, self.is_withheld = bool(rows.trusted.mean() <= 0.5), False  # medians need a majority
        if self.is_skipped or not _can_fit(ages):
            values = rows.wrapped + self.proven.at(rows.folds) - rows.errors
            return Restored(values, np.zeros_like(rows.folds), is_aside)
        if found := self._without_learning(rows, ages):
            return self._restored(rows, found)[0]
        folds = np.abs(np.diff(rows.folds))[ages[1:] > 0].sum()
        old = self.feedback.carried_to(rows.folds[rows.trusted], folds, self._memory)
        if not self._taps.size:
            self._begin(rows, ages, old)
        feedback, found = self._fit(rows, ages, old)
        self.proven = feedback.proven(_doubt(feedback))
        restored, errors = self._restored(rows, found)
        # An error is t = exp(-time / constant), or t - 1 if its sample is counted to the other side of the
        # fold. Either way, 12 (t (1 - t))² integrates over time to the constant.
        sizes = np.abs(errors[~rows.clipped])
        settling = old.settling + 12 * float(np.sum((sizes * (1 - sizes)) ** 2))
        self.feedback = replace(feedback, settling=settling, noise=found.noise)
        withheld = float(np.std(feedback.at(rows.folds) - self.proven.at(rows.folds)))
        self.is_withheld = withheld > 4 * UNEVENNESS  # four deviations: more than any ladder's
        is_mature = feedback.folds > self._memory and withheld < found.noise
        has_corners = found.gains.min() < found.gains.max() / 2
        self._rests = REST * (is_mature and not has_corners)
        return restored

    def _without_learning(self, rows: Rows, ages: Integers) -> spoilt.Findings | None:
        """Learning is half of the work, so a mature estimator rests while the blocks are as it expects."""
        self._rests -= 1
        if self._rests < 0 or not self.feedback.knows(np.array([rows.folds.min(), rows.folds.max()])):
            return None
        found = self._search(rows, ages, _signal(rows, self.feedback))[0]
        return None if spoilt.has_changed(found.noise, spoilt.noise_for(self._taps)) else found

    def _restored(self, rows: Rows, found: spoilt.Findings) -> tuple[Restored, Floats]:
        """With the errors that were taken off."""
        own, is_aside = found.fill.errors_in(_signal(rows, self.proven)), rows.errors != 0
        errors = _with_tails(rows.errors + own, self.proven)
        # If the neighbours pin the fills down, they undo nearly all of an error that is common to them.
        is_vague = is_aside & (found.fill.errors_in(1.0 * is_aside) < 0.95) if is_aside.any() else is_aside
        values = rows.wrapped + self.proven.at(rows.folds) - errors
        return Restored(values, -np.rint(errors).astype(np.int64), is_vague | (np.abs(own) > 0.5)), errors

    def _search(self, rows: Rows, ages: Integers, signal: Floats) -> tuple[spoilt.Findings, Flags]:
        """Finds the spoilt samples. Returns them, and the places beside folds that were open to question."""
        is_aside = rows.errors != 0
        lost = spoilt.UNIFORM * ((is_aside | rows.clipped) & (ages > 0))
        is_open = (ages > 0) & (lost == 0)
        places = _beside_folds(rows) & is_open
        suspects = places.any(axis=0) | (np.append(False, rows.near_fold[:-1]) & is_open)
        is_prone = bool(self._habits.any() or is_aside.any())
        variances = lost + self._habits @ places
        return spoilt.search(self._taps, ages, signal, variances, suspects, is_prone), places

    def _begin(self, rows: Rows, ages: Integers, old: Feedback) -> None:
        """Fits the first filter. Errors that repeat with the signal would be learnt as its harmonics.

        So it first supposes that all that lies far outside the band is the board's, and sees if that holds.
        """
        signal, weights, habits = _signal(rows, old), (ages > ORDER).astype(float), self._habits
        if self._band and not self._band.is_wide:
            outside, self._is_slow = _far_outside(signal, self._band), True
            self._taps = _taps_for(signal - outside + self._random.normal(0, NOISY, signal.size), weights)
            feedback, found = self._fit(rows, ages, old)
            mended = _signal(rows, feedback) - found.fill.errors_in(_signal(rows, feedback))
            before, after = (
                _far_outside(taper(each.size) * each, self._band).std() for each in (signal, mended)
            )
            if after < before / 10:
                return
        self._taps, self._habits, self._is_slow = _taps_for(signal, weights), habits, False

    def _fit(self, rows: Rows, ages: Integers, old: Feedback) -> tuple[Feedback, spoilt.Findings]:
        """Runs passes until the filter and the habits stay put."""
        feedback, signal = old, _signal(rows, old)
        for _ in range(spoilt.MOST_PASSES):
            taps, habits = self._taps, self._habits
            found, places = self._search(rows, ages, signal)
            # Only samples that are known to be spoilt show the decay, since any other error may be a corner.
            is_caught = (rows.errors != 0) | (places.any(axis=0) & self._is_slow)
            self._habits = spoilt.habits_of(places, found)
            feedback = old.with_evidence(*_evidence(rows, signal, feedback, found, is_caught))
            signal = _signal(rows, feedback)
            # Filled samples have no noise of their own, and would make the filter expect too little.
            filled = signal - found.fill.errors_in(signal)
            filled[found.fill.at] += self._random.normal(0, found.noise, found.fill.at.size)
            self._taps = _taps_for(filled, found.gains * (ages > ORDER))
            expected, fitted = spoilt.noise_for(taps), spoilt.noise_for(self._taps)
            is_steady = not spoilt.has_changed(expected, fitted) and found.noise < spoilt.STEADY * expected
            if is_steady and np.array_equal(habits > 0, self._habits > 0):
                break
        return feedback, found


def _ages(breaks: Flags) -> Integers:
    """How many earlier samples each may be predicted from. The filter for tails uses up one."""
    index = np.arange(breaks.size)
    return np.clip(index - np.maximum.accumulate(index * breaks) - 1, 0, ORDER + 1)


def _beside_folds(rows: Rows) -> Flags:
    """Two rows: the samples just after a fold, and those just before one."""
    has_jumped = np.diff(rows.folds, prepend=rows.folds[0]) != 0
    # A sample that was set aside with no jump was caught early in a fold, even if that was undone at once.
    is_after = has_jumped | np.append(False, ((rows.errors != 0) & ~has_jumped)[:-1])
    return np.array([is_after, np.append(has_jumped[1:], False) & ~is_after])


def _can_fit(ages: Integers) -> bool:
    """With three rows for each tap, a fitted filter's error has 1.5 times the least power."""
    return bool(np.count_nonzero(ages > ORDER) >= 3 * ORDER)


def _signal(rows: Rows, feedback: Feedback) -> Floats:
    return feedback.without_tails(rows.wrapped + feedback.at(rows.folds)) - rows.errors


def _far_outside(signal: Floats, band: Band) -> Floats:
    """What lies more than an octave above the band."""
    return np.asarray(fft.idct(fft.dct(signal) * (np.arange(signal.size) > 4 * band.high * signal.size)))


def _with_tails(errors: Floats, feedback: Feedback) -> Floats:
    return np.convolve(errors, feedback.decay ** np.arange(ORDER))[: errors.size]


def _taps_for(signal: Floats, gains: Floats) -> Floats:
    """Row k whitens a sample given the k before it. They are fitted to differences, so no level matters."""
    lagged = sliding_window_view(np.diff(signal), signal.size - ORDER - 1) * gains[ORDER + 1 :]
    covariance = lagged @ lagged.T / (gains @ gains)
    whitener = whitener_for(covariance + FLOOR * (1 + covariance[0, 0]) * np.eye(ORDER + 1))
    taps = np.zeros((ORDER + 2, ORDER + 2))
    taps[1:, 1:] = whitener
    taps[1:, :-1] -= whitener
    return taps


def _evidence(
    rows: Rows, signal: Floats, feedback: Feedback, found: spoilt.Findings, is_caught: Flags
) -> tuple[Floats, ...]:
    """The normal equations for the flaws and for the bend, with the spoilt samples' errors eliminated."""
    # Their errors lie to one side, so any weight that was left on them would bias the step.
    variances = np.zeros(signal.size)
    variances[found.fill.at] = spoilt.UNIFORM
    fill, counts = Fill(found.fill.responses, variances), rows.folds.astype(float)
    if found.noise > NOISY:  # a count that its own sample's noise set off would bias the fit
        smooth = rows.wrapped + feedback.at(rows.folds) - rows.errors - found.misses
        counts = expected_counts(smooth / feedback.step, rows.folds, ~rows.breaks, found.noise)
    errors = _with_tails((rows.errors + found.misses) * is_caught, feedback)
    clean = (rows.wrapped - found.misses + 0.5) % 1 - 0.5  # or noise, and its folds, would pass for a bend
    bends = clean**2, (4 * clean**2 - 1) * clean  # neither jumps at a fold
    white = whiten(fill.responses, np.vstack([feedback.effects(counts, errors), *bends, signal]))
    explained = fill.explained(white)
    products = white @ white.T - explained @ explained.T
    information, of_bends = products[:-3, :-3], np.array([products.diagonal()[-3:-1], products[-1, -3:-1]])
    return information, information @ feedback.flaws - products[-1, :-3], of_bends


def _doubt(feedback: Feedback) -> float:
    """The chi-squared that errors at the folds could feign, since those do not average out.

    A fold can spoil three samples by a deviation each, unnoticed. It hides less where it shows the step
    finely, since a spoilt sample then stands out.
    """
    by_one_fold = feedback.folds / feedback.step_information  # the variance of the step that it shows
    return feedback.folds * min(by_one_fold / NOISY**2, 3) + feedback.step_blur**2 * feedback.step_information
