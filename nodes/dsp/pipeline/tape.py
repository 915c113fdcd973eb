"""What the stages work on: one channel's samples since its last gap, a column for each thing known of them.

    samples -> survey -> folds (a method) -> trust and breaks -> level -> Unfolded

With `restore`, one more stage comes before the method and one after the level: see restore/.

Everything is in the fold steps that the survey found, so the signal is `phase + fold`. Each stage follows
the one before it along the tape, and decides each sample once, however the input was split.
"""

from typing import NamedTuple, Protocol

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats, Integers, Marks, step_kernel
from nodes.dsp.reasons import Reason

UNKNOWN_COUNT = -128
HISTORY = 4096  # samples that stay on the tape behind the last stage
FRAME = 256  # samples that a board usually sends at once; the tape is dropped in whole ones
GUARD = 3  # samples either side of an edge that may belong to it
LARGE_GLITCH = 0.25  # fold steps: halfway to where another fold would be nearer
STEEP = 0.85  # fold steps a sample; on a steeper signal a late sample can be over half a step off

# A sample's marks. The low bits are flags of `Reason`: a doubt or break with none is STEEP_OR_NOISY.
REASONS = 0xFF
DOUBT = 1 << 8  # this sample's fold may be wrong
BREAK = 1 << 9  # nothing ties the level from here on to the level before
OVER_RANGE = 1 << 10  # the board could not follow the signal
ANCHORED = 1 << 11  # the level is known, and not assumed
SUSPECT = 1 << 12  # a corner, which the trust stage has yet to clear of hiding a step
SPOILT = 1 << 13  # the board is known to spoil such samples, and to leave their neighbours sound
OWN_MARKS = (1 << 14, 1 << 15)  # for a method's notes to itself
UNTRUSTED = DOUBT | OVER_RANGE
AT_RAIL, AT_JUMP = int(Reason.OVER_RANGE), int(Reason.JUMP)
IS_OVERDRIVEN, IS_AMBIGUOUS = int(Reason.OVERDRIVEN), int(Reason.AMBIGUOUS)


class Tape(NamedTuple):
    volts: Floats
    counts: Counts  # the board's fold counts, or UNKNOWN_COUNT
    clipped: Flags  # the ADC was at an end of its range
    phase: Floats  # finite; within about ±0.5, but a real board overshoots

    # The method's columns. The trust stage adds to its marks.
    value: Floats  # these two are the method's to use as it likes
    cost: Floats
    folds: Integers  # right up to a constant, which may change at each BREAK
    marks: Marks

    # The level stage's columns: the two above, with that constant settled.
    final_folds: Integers
    final_marks: Marks


DTYPES = (float, np.int8, bool, float, float, float, np.int64, np.uint16, np.int64, np.uint16)


class Method(Protocol):
    """A method. After a gap, a new one takes over."""

    def decode(self, tape: Tape, first: int, final: bool) -> int:
        """Sets `folds` and `marks` from `first` on, and returns how far it got: to the end, if `final`."""


@step_kernel
def marks_in(marks: Marks, first: int, end: int) -> int:
    """Every mark that stands in marks[first:end]."""
    seen = np.uint16(0)
    for n in range(np.uint64(max(first, 0)), np.uint64(max(end, 0))):
        seen = np.uint16(seen | marks[n])
    return int(np.int64(seen))


@step_kernel
def next_marked(marks: Marks, mark: int, first: int, end: int) -> int:
    """Where `mark` first stands in marks[first:end], or else `end`."""
    for stride in (256, 32):  # `marks_in` vectorises, and a search does not
        while first < end and not marks_in(marks, first, min(first + stride, end)) & mark:
            first += stride
    while first < end and not marks[first] & mark:
        first += 1
    return min(first, end)


@step_kernel
def add_mark(marks: Marks, mark: int, first: int, end: int) -> None:
    for n in range(np.uint64(max(first, 0)), np.uint64(min(end, marks.size))):
        marks[n] |= mark


@step_kernel
def add_break(marks: Marks, at: int, reason: int) -> None:
    marks[at] |= BREAK
    add_mark(marks, DOUBT | reason, at - GUARD, at + GUARD)


@step_kernel
def count_unmarked(marks: Marks, mark: int, first: int, end: int) -> int:
    count = 0
    for n in range(np.uint64(first), np.uint64(end)):
        count += not marks[n] & mark
    return count
