"""The board's fold counts as votes on the level. A few percent are wrong, and most may be missing."""

import numpy as np

from nodes.dsp.decoder import UNKNOWN_COUNT
from nodes.dsp.jit import Counts, Flags, Integers, kernel

QUORUM = 256  # votes
LONGEST_VOTE = 2048  # samples
LONE_VOTE = 4  # what a count weighs that has no neighbours, with which it would share its errors
DISPUTE_LEAD = 8  # counts that dispute the level by this many votes cast doubt on it
OVERRULE_LEAD = 16  # and by this many, if they agree on another, replace it


@kernel
def count_offset(counts: Counts, folds: Integers) -> tuple[int, float]:
    """The value of counts - folds that has a majority, if any has (Boyer and Moore's vote), and its share.

    The share is NaN where no count is known.
    """
    leader = lead = known = support = 0
    for n in range(counts.size):
        if counts[n] != UNKNOWN_COUNT:
            if lead == 0:
                leader = counts[n] - folds[n]
            lead, known = lead + (1 if counts[n] - folds[n] == leader else -1), known + 1
    for n in range(counts.size if known else 0):
        support += counts[n] != UNKNOWN_COUNT and counts[n] - folds[n] == leader
    return leader, support / known if known else np.nan


@kernel
def quorum_at(counts: Counts) -> int:
    """How many samples a vote needs. More than there are, if it must wait."""
    votes = 0
    for n in range(min(counts.size, LONGEST_VOTE)):
        votes += counts[n] != UNKNOWN_COUNT
        if votes == QUORUM:
            return n + 1
    return LONGEST_VOTE


@kernel
def follow_counts(
    counts: Counts, folds: Integers, trusted: Flags, offset: int, closed: bool
) -> tuple[int, int]:
    """Adds `offset` to `folds`, but lets the counts overrule it. Returns how far it got, and the offset.

    Unless the stretch is `closed`, it stops at a dispute that later counts have yet to settle.
    """
    first = 0
    while True:
        agreed = _agreement(counts, folds, first, offset)
        for n in range(np.uint64(first), np.uint64(agreed)):
            folds[n] += offset
        if agreed == folds.size:
            return agreed, offset
        heard, verdict = _hear_dispute(counts, folds, agreed, offset)
        if heard > folds.size and not closed:
            return agreed, offset
        first = agreed + 1
        while first < folds.size and counts[first] == UNKNOWN_COUNT and verdict == _DOUBTFUL:
            first += 1
        if verdict == _OVERRULED:
            offset = counts[agreed] - folds[agreed]
            trusted[agreed : agreed + 4] = False
        for n in range(agreed, first):
            folds[n] += offset
            trusted[n] &= verdict == _OUTLIER


_OUTLIER, _DOUBTFUL, _OVERRULED = range(3)


@kernel
def _agreement(counts: Counts, folds: Integers, first: int, offset: int) -> int:
    """The first count from `first` on that disputes `offset`, or the end."""
    for block in range(first, folds.size, 32):
        disputes, end = 0, min(block + 32, folds.size)
        for n in range(np.uint64(block), np.uint64(end)):  # counting vectorises, and searching does not
            disputes += (counts[n] != UNKNOWN_COUNT) & (counts[n] != folds[n] + offset)
        for n in range(block, end if disputes else block):
            if counts[n] != UNKNOWN_COUNT and counts[n] != folds[n] + offset:
                return n
    return folds.size


@kernel
def _hear_dispute(counts: Counts, folds: Integers, first: int, offset: int) -> tuple[int, int]:
    """How far the counts after a dissenting one had to be heard, and what they say."""
    rival, last, moved = counts[first] - folds[first], first - 1, False
    votes = against = most_against = rival_lead = 0
    for n in range(first, min(first + LONGEST_VOTE, folds.size)):
        if counts[n] == UNKNOWN_COUNT:
            continue
        weight, last, votes = min(n - last, LONE_VOTE), n, votes + 1
        against += -weight if counts[n] == folds[n] + offset else weight
        rival_lead += weight if counts[n] == folds[n] + rival else -weight
        most_against = max(most_against, against)
        moved |= counts[n] != counts[first]  # a stuck counter overrules nothing
        if against <= 0:
            return n, _DOUBTFUL if most_against >= DISPUTE_LEAD else _OUTLIER
        if rival_lead >= OVERRULE_LEAD and moved:
            return n, _OVERRULED
        if votes == QUORUM:
            return n, _DOUBTFUL
    return first + LONGEST_VOTE, _DOUBTFUL if votes > 1 else _OUTLIER
