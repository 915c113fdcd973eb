"""Tries a reading on the signal: a right one gives samples that unfold."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from nodes.board.recognition.reading import MOST_CHANNELS, bits_for, bits_for_errors
from nodes.dsp import Unfolder

Values = NDArray[Any]

TRUSTED, SAMPLES_A_BREAK = 0.97, 4_000  # what "unfolds" means
ORDER = 8  # of the predictor
CLEAR_BITS = 0.5  # a sample, by which one reading is clearly better than another
FEWEST_STEPS = 64  # that a signal spans: more than an idle input's noise
SIGNAL_BITS = 4  # by which its span exceeds the description of its noise: about 40 dB
SWAPPED = "the samples come swapped in pairs"
ODD_ENDS = "each burst begins or ends with something that is no sample"
FEWEST_FOR_PATTERN = 500
BROKEN_JOIN = 3  # times the usual error of prediction


class Unfolding(NamedTuple):
    """Of one channel. `step`, `middle` and `resolution` are in the samples' units. `bits` is for one.

    Unless it `holds`, the `stretches` are still folded.
    """

    stretches: list[Values]
    step: float
    middle: float
    resolution: float
    bits: float
    has_folds: bool
    holds: bool

    @property
    def has_signal(self) -> bool:
        """Whether it spans far more than its own noise, and than an idle input's."""
        span = np.ptp(np.concatenate(self.stretches)) / self.resolution
        return bool(span > max(FEWEST_STEPS, 2 ** (self.bits + SIGNAL_BITS)))


def unfolding(stretches: Sequence[Values], stated_step: float, resolution: float) -> Unfolding:
    """At the fold step that suits best: the stated one, their span, or one that the unfolder measures."""
    low, high = np.quantile(np.concatenate(stretches), [0.001, 0.999])
    steps, found = [stated_step, 1.02 * (high - low) or stated_step], []
    for tries, step in enumerate(steps):
        unfolder, parts = Unfolder(step / 2, rate=1.0), []
        for values in stretches:
            parts.append([unfolder.push(values - (low + high) / 2), unfolder.flush()])
        trusted, breaks, folds = (
            np.concatenate([getattr(half, name) for part in parts for half in part])
            for name in ("trusted", "breaks", "folds")
        )
        unfolded = [np.concatenate([half.samples for half in part]) for part in parts]
        holds = trusted.mean() >= TRUSTED and breaks.sum() < len(parts) + len(trusted) / SAMPLES_A_BREAK
        unfolded = unfolded if holds else list(stretches)
        errors = np.concatenate(list(map(_predictor(unfolded), unfolded)))
        bits = float(bits_for_errors(errors / resolution))
        found.append(
            Unfolding(unfolded, step, (low + high) / 2, resolution, bits, bool(np.ptp(folds)), bool(holds))
        )
        if tries < 2 and (likely := unfolder.likely_thresholds[0]):
            steps.append(2 * likely)
    return min(found, key=lambda each: (not each.holds, each.bits - CLEAR_BITS * (each.step == stated_step)))


def joins_are_broken(found: Unfolding) -> bool:
    """Whether the signal mostly fails to run on from one stretch into the next, at any number of folds."""
    errors_of, errors = _predictor(found.stretches), []
    for before, after in pairwise(found.stretches):
        levels = np.rint((2 * before[-1] - before[-2] - after[0]) / found.step) + np.arange(-1, 2)
        joins = (np.append(before[-ORDER - 1 :], after[:ORDER] + level * found.step) for level in levels)
        errors.append(min(np.std(errors_of(join)) for join in joins))
    usual = np.median([np.std(errors_of(values)) for values in found.stretches])
    return bool(np.quantile(errors, 0.25, method="lower") > BROKEN_JOIN * usual)


def rearranged(channels: Sequence[Unfolding]) -> tuple[Values, str] | None:
    """If the longest stretch is clearly smoother in another order: that order, and what it means."""
    codes = np.column_stack([max(each.stretches, key=len) / each.resolution for each in channels])
    flat, places = codes.ravel(), np.arange(codes.size)
    rivals = [
        (places[first : first + (len(flat) - first) // 2 * 2].reshape(-1, 2)[:, ::-1].reshape(-1, 1), SWAPPED)
        for first in (0, 1)
    ]
    for count in range(2, MOST_CHANNELS + 1):
        apart = places[: len(codes) // count * count * codes.shape[1]].reshape(len(codes) // count, -1)
        if (
            np.ptp(flat[apart], axis=0).max() > np.ptp(codes, axis=0).max() / 2
        ):  # or it is the signal's period
            rivals.append((apart, f"the samples fall into groups of {count}, as channels do"))
    best = min(rivals, key=lambda rival: bits_for(flat[rival[0]]))
    return best if bits_for(flat[best[0]]) < min(bits_for(codes), bits_for(flat)) - CLEAR_BITS else None


def flaw_in(codes: Values, found: Unfolding) -> str | None:
    """In one channel of binary samples, in whole steps: a sign that the bytes mean something else."""
    unfolded = np.concatenate(found.stretches) / found.resolution
    if any(_has_pattern(codes, bits) for bits in range(4, int(found.bits), 4)):
        return "the samples' low bits are not part of the same number"
    if len(found.stretches) > 2 and _has_odd_ends(found.stretches):
        return ODD_ENDS
    return "a marker recurs among the samples" if _has_marker(codes, unfolded) else None


def _has_pattern(codes: Values, bits: int) -> bool:
    """In low bits that lie under a number's noise. Random ones would take a little more than `bits`."""
    low = codes % (1 << bits)
    return len(low) > FEWEST_FOR_PATTERN and bool(np.ptp(low)) and bits_for(low) < bits - 0.3


def _has_odd_ends(stretches: Sequence[Values]) -> bool:
    bends = [abs(np.diff(values, 4)) for values in stretches]
    ends = np.median([each[[0, -1]] for each in bends], axis=0)
    return bool(ends.max() > 2 * np.quantile(np.concatenate(bends), 0.95))


def _has_marker(codes: Values, unfolded: Values) -> bool:
    """A header that is read as a sample makes a spike, and always to the same value."""
    off = abs(unfolded[2:-2] - (unfolded[1:-3] + unfolded[3:-1]) / 2)
    is_peak = (off >= np.roll(off, 1)) & (off >= np.roll(off, -1))
    spikes = codes[2:-2][is_peak & (off > 20 * np.quantile(off, 0.75))]
    most = np.unique(spikes, return_counts=True)[1].max(initial=0)
    return bool(most > 4 + len(spikes) / 4)


def _predictor(stretches: Sequence[Values]) -> Callable[[Values], Values]:
    """Gives the errors of a linear prediction of each step, which is fitted to these stretches."""
    known = np.concatenate([sliding_window_view(np.diff(values), ORDER + 1) for values in stretches])
    weights = np.linalg.lstsq(known[:, :-1], known[:, -1])[0]
    return lambda values: np.correlate(np.diff(values), np.append(-weights, 1))
