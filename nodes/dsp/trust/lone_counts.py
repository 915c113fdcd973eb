"""What the board's counts are worth by themselves, where no method bears them out."""

import numpy as np

from nodes.dsp.jit import inline_kernel, step_kernel
from nodes.dsp.pipeline.tape import Tape
from nodes.tracks import UNKNOWN_COUNT

LONGEST_CYCLE = 24  # samples; a slower tone is smooth from sample to sample
REACH = 16  # samples either side that must be mostly smooth, since noise is smooth only briefly


@inline_kernel
def may_be_early(tape: Tape, n: int, lead: int) -> bool:
    """Whether a count that is `lead` above the fold may have been read just after the next fold.

    That takes a sample that has tripped a comparator. A clipped one says too little to dispute any count.
    """
    return bool(tape.clipped[n] or np.sign(lead) * tape.wrapped[n] > 0.48)


@step_kernel
def is_evident(tape: Tape, at: int) -> bool:
    """Whether a count makes the signal smooth, from sample to sample or from cycle to cycle."""
    counts = tape.counts
    if not at or may_be_early(tape, at, int(counts[at]) - counts[at - 1]):
        return False
    first, end, moves = max(at - REACH, 0), min(at + REACH + 1, counts.size), 0
    for n in range(first + 1, end):
        moves += counts[n] != counts[n - 1]
    # An early count, or a stuck counter, would repeat with every cycle too.
    may_repeat = may_be_early(tape, at, 1) or may_be_early(tape, at, -1) or not moves
    # On a steep signal a late sample can be over half a step off, and so can its neighbours.
    since, last = max(at - 4, first), min(at + 4, end - 1)
    most = 0.5 / 3 if abs(_value(tape, last) - _value(tape, since)) > 0.6 * (last - since) else 0.5
    for lag in range(1, 2 if may_repeat else LONGEST_CYCLE + 1):
        smooth = 0
        for n in range(first, end):
            smooth += _bend(tape, n, lag) < most
        if smooth > 0.6 * (end - first):
            # A wrong count bends the signal by two steps on itself, and by one on each neighbour.
            beside = max(_bend(tape, at - 1, lag), _bend(tape, at + 1, lag))
            is_beside_wrong = lag == 1 and abs(beside - 2) < most and abs(_bend(tape, at, lag) - 1) < most / 2
            return _bend(tape, at, lag + is_beside_wrong) < most
    return False


@inline_kernel
def _bend(tape: Tape, n: int, lag: int) -> float:
    counts = tape.counts
    if not lag <= n < counts.size - lag or min(counts[n - lag], counts[n], counts[n + lag]) == UNKNOWN_COUNT:
        return np.inf
    return abs(_value(tape, n - lag) - 2 * _value(tape, n) + _value(tape, n + lag))


@inline_kernel
def _value(tape: Tape, n: int) -> float:
    return float(tape.wrapped[n] + tape.counts[n])
