"""What the stages work on: one channel's samples since its last gap, with a column for each thing known.

Everything is in the board's fold steps, so the signal is `wrapped + folds`. Each stage follows the one before
it along the tape, and decides each sample once, however the input was split.
"""

from typing import NamedTuple, Protocol

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats, Integers, Marks, inline_kernel, step_kernel
from nodes.dsp.model.board import Board
from nodes.dsp.reasons import Reason

GUARD = 3  # samples by which the place of a sudden event is uncertain
RUN = 64  # samples that a stage takes between its tests, which then cost little. Runs begin at its multiples.
LARGE_ERROR = 0.25  # fold steps: halfway to where another fold would be nearer

# A sample's marks
REASONS = 0xFF  # the flags of `Reason`. A doubt with none is STEEP_OR_NOISY.
AT_RAIL, AT_JUMP = int(Reason.OVER_RANGE), int(Reason.JUMP)
OVERDRIVEN, AMBIGUOUS = int(Reason.OVERDRIVEN), int(Reason.AMBIGUOUS)
SPOILT = 1 << 8  # the sample is off the signal by more than noise, but its neighbours are sound
FAR_OFF = 1 << 9  # so far that it is not trusted. This casts no doubt on the level.
RESTART = 1 << 10  # the samples before do not predict this one
DOUBT = 1 << 11  # the fold may be wrong
OVER_RANGE = 1 << 12  # the board could not follow the signal
BREAK = 1 << 13  # nothing ties the level from here on to the level before
ANCHORED = 1 << 14  # the level is known, and not assumed
UNTRUSTED = FAR_OFF | DOUBT | OVER_RANGE


class Tape(NamedTuple):
    wrapped: Floats  # finite; within about ±0.5, but a real board overshoots
    counts: Counts  # the board's, or UNKNOWN_COUNT
    clipped: Flags  # the ADC was at an end of its range
    marks: Marks  # each stage adds its own
    folds: Integers  # the method's: right up to a constant, which may change at each break
    signal: Floats  # wrapped + folds, or the method's estimate where the sample is spoilt

    @property
    def size(self) -> int:
        return self.wrapped.size

    def view(self, rows: slice) -> "Tape":
        return Tape._make([column[rows] for column in self])

    def copy(self, rows: slice = slice(None)) -> "Tape":
        return Tape._make([column[rows].copy() for column in self])

    def paste(self, at: int, source: "Tape") -> None:
        """Takes over the method's columns, from `at` on."""
        rows = slice(at, at + source.size)
        self.marks[rows], self.folds[rows], self.signal[rows] = source.marks, source.folds, source.signal

    def add_folds(self, folds: Integers | int) -> None:
        self.folds[:] += folds
        self.signal[:] += folds


class Method(Protocol):
    """After a gap, a new one takes over."""

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        """Sets `folds` and `signal` from `first` on, and marks doubts. Returns how far: all, if `final`."""


@step_kernel
def marks_in(marks: Marks, first: int, end: int) -> int:
    """Every mark that stands in marks[first:end]."""
    seen = np.uint16(0)
    for n in range(np.uint64(max(first, 0)), np.uint64(max(end, 0))):
        seen = np.uint16(seen | marks[n])
    return int(np.int64(seen))


@step_kernel
def add_mark(marks: Marks, mark: int, first: int, end: int) -> None:
    for n in range(max(first, 0), min(end, marks.size)):
        marks[n] |= mark


@inline_kernel
def doubt_around(marks: Marks, n: int, reason: int, decoded: int) -> None:
    """For a sudden event at about n. Samples from `decoded` on are not yet the checks' to mark."""
    add_mark(marks, DOUBT | reason, n - GUARD, min(n + GUARD, decoded))
