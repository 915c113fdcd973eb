"""The board's own fold counts, outliers and all: the baseline that the other methods improve on."""

import numpy as np

from nodes.dsp.decoder import UNKNOWN_COUNT, Decided, Observed, nothing_decided
from nodes.dsp.jit import Counts, Flags, Floats, Integers, kernel

MOST_BEND = 0.5  # fold steps; a wrong count bends the signal by one step either side of it, and two on it


class BoardCounts:
    """A `Decoder` whose folds are absolute. It holds one sample back, to see both neighbours of each.

    The first and last samples of a stretch have only one, and are not trusted.
    """

    def __init__(self) -> None:
        # The last two samples: the one that is held back, and the one before it.
        self._signal = np.empty(0)
        self._folds = np.empty(0, np.int64)
        self._known = np.empty(0, np.bool_)

    def push(self, observed: Observed) -> Decided:
        if not len(observed.phase):
            return nothing_decided()
        first = max(len(self._signal) - 1, 0)
        new = _fill_unknown(observed.phase, observed.counts, self._signal[-1] if len(self._signal) else 0.0)
        signal = np.concatenate([self._signal, observed.phase + new])
        folds = np.concatenate([self._folds, new])
        known = np.concatenate([self._known, observed.counts != UNKNOWN_COUNT])
        smooth = np.zeros(len(signal), np.bool_)
        smooth[1:-1] = np.abs(np.diff(signal, 2)) < MOST_BEND
        self._signal, self._folds, self._known = signal[-2:], folds[-2:], known[-2:]
        return _decided(folds[first:-1], (known & smooth)[first:-1])

    def flush(self) -> Decided:
        return _decided(self._folds[-1:], np.zeros_like(self._known[-1:]))


def _decided(folds: Integers, trusted: Flags) -> Decided:
    return Decided(folds, trusted, np.zeros_like(trusted))


@kernel
def _fill_unknown(phase: Floats, counts: Counts, previous: float) -> Integers:
    """The counts, and for each unknown one the fold that lies nearest the sample before."""
    folds = np.empty(len(phase), np.int64)
    for n in range(len(phase)):
        folds[n] = np.rint(previous - phase[n]) if counts[n] == UNKNOWN_COUNT else counts[n]
        previous = phase[n] + folds[n]
    return folds
