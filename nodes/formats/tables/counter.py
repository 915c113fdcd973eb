"""Turns a counter's voltage, as a circuit simulator gives it, into fold counts."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from nodes.formats.capture import Array, FileError, Notes
from nodes.formats.tables.table import Rows

LEARNT_ROWS = 1 << 20  # the scale is learnt from the first so many samples
STRIDES = (1, 4, 16)  # a slow edge stands out from the noise only if samples are skipped
ON_LEVEL = 0.2  # counts: a value further from every level is on an edge, and its count is unknown
LEAST_SHARE = 0.7  # of the values on a level, and of the counter's steps that go with a fold
NO_LEVELS = "the --counts column does not step between evenly spaced levels, as a counter does"


def counted(
    batches: Iterator[Rows], signal: int, counter: int, zero: float | None, notes: Notes
) -> Iterator[Rows]:
    """The rows, with counts or NaN in column `counter`. Column `signal` has the folded samples."""
    head = []
    for batch in batches:
        head.append(batch)
        if sum(len(each.columns[0]) for each in head) >= LEARNT_ROWS:
            break
    if not head:
        return
    y, volts = (
        np.concatenate([batch.columns[place] for batch in head]).real * 1.0 for place in (signal, counter)
    )
    is_known = np.isfinite(y) & np.isfinite(volts)
    size, zero = _scale(y[is_known], volts[is_known], zero)
    taken = f"count 0 is taken at {round(zero, 4) + 0.0:g}: --counts-zero sets that"
    notes.add(f"the counter moves by {size:+.4g} a count, and {taken}")
    for (*columns,), progress in chain(head, batches):
        columns[counter] = _whole((columns[counter].real - zero) / size)
        yield Rows(columns, progress)


def _scale(y: Array, volts: Array, zero: float | None) -> tuple[float, float]:
    """The volts for each count, with their sign, and those at count 0."""
    if not np.diff(volts).any():
        raise FileError("the --counts column never changes: leave that option out")
    if not (guesses := [found for stride in STRIDES if (found := _levels(volts[::stride]))]):
        raise FileError(NO_LEVELS)
    # Half of the true size fits the levels too, and the edges better, so a larger size is given a lead.
    fits = [np.cos(2 * np.pi * (volts - at) / size).mean() + 0.1 * np.log2(size) for size, at in guesses]
    size, offset = guesses[np.argmax(fits)]
    counts = _whole((volts - offset) / size)
    if (seen := counts[np.isfinite(counts)]).size < LEAST_SHARE * counts.size:
        raise FileError(NO_LEVELS)
    level = _whole(np.array(((zero or 0.0) - offset) / size))
    if zero is None and not (seen[0] == level or seen.min() < level < seen.max()):
        likely = offset + size * np.rint(seen.mean())  # only a guess, and the counts anchor the level
        raise FileError(
            f"the counter neither starts on 0 V nor crosses it: give its value at count 0, "
            f"as in --counts-zero {likely:.4g}, which is the level nearest its mean"
        )
    if np.isnan(level):
        raise FileError(f"--counts-zero {zero:g} is no level: they are {size:.4g} apart, from {offset:.4g}")
    return size * _sign(y, counts), offset + size * float(level)


def _levels(volts: Array) -> tuple[float, float] | None:
    """The distance between the levels that it rests on, and one of them."""
    moves = np.abs(np.diff(volts))
    if not moves.any():
        return None
    weights = (moves / moves.max()) ** 3  # which leave out the many small moves of noise
    edge = np.percentile(moves, 25, weights=weights, method="inverted_cdf")
    is_rest = moves < edge / 10
    rests = volts[1:][is_rest] if is_rest.mean() > 0.5 else volts  # a steep signal leaves it no time to rest
    settled = rests[np.abs(np.diff(rests, append=np.inf)) > edge / 3]  # the last value on each level
    jumps = np.abs(np.diff(settled))
    if not (jumps := jumps[jumps > edge / 3]).size:
        return None
    size, middle = np.median(jumps[jumps < 1.5 * np.percentile(jumps, 25)]), np.median(settled)
    phase = np.angle(np.exp(2j * np.pi * (settled - middle) / size).sum()) / (2 * np.pi)
    counts = _whole((settled - middle) / size - phase)
    if np.unique(counts[is_level := np.isfinite(counts)]).size < 2:
        return None
    size, offset = np.polyfit(counts[is_level], settled[is_level], 1)
    return float(size), float(offset)


def _sign(y: Array, counts: Array) -> int:
    """A fold up drops the output. That is its largest move nearby, whichever of the two comes first."""
    at = np.flatnonzero(np.isfinite(counts))
    reach = int(np.median(np.diff(np.flatnonzero(np.diff(counts[at])), prepend=0))) // 3
    order = 1 if reach else 2  # a steep signal moves the output as much as a fold does, but bends it less
    steps, moves = np.diff(counts[at], order), np.diff(y[at], order)
    changes = np.flatnonzero(steps)
    near = moves[np.clip(changes[:, None] + np.arange(-reach, reach + 1), 0, len(moves) - 1)]
    votes = -np.sign(steps[changes] * near[np.arange(len(near)), np.abs(near).argmax(axis=1)])
    if max(np.mean(votes > 0), np.mean(votes < 0)) < LEAST_SHARE:
        raise FileError("the samples do not fold where the --counts column steps: check both columns")
    return int(np.sign(votes.sum()))


def _whole(counts: Array) -> Array:
    return np.where(np.abs(counts - np.rint(counts)) < ON_LEVEL, np.rint(counts), np.nan)
