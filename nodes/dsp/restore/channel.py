"""One real channel with restoration. It wraps the plain stages, and feeds them in blocks of one size.

So what it learns reaches the earlier stages at the same sample, however the input was split.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nodes.dsp.backlog import Backlog
from nodes.dsp.channel import Channel, Output
from nodes.dsp.jit import Counts, Flags, Floats, Integers
from nodes.dsp.level import LevelRule
from nodes.dsp.restore.estimator import Block, Estimator
from nodes.dsp.restore.feedback import MOST_COUNT, levels_of
from nodes.dsp.restore.mender import Mender
from nodes.dsp.tape import UNKNOWN_COUNT, Band, Decoder

MENDED, ESTIMATED = 384, 512  # samples at a time
MARGIN = 64  # samples either side that each block also sees
DELAY = MENDED + ESTIMATED + 2 * MARGIN  # the most that restoration adds, in samples
MOST_UNEVENNESS = 0.12  # fold steps that the trust stage excuses at a fold, until the levels are known
ENOUGH_FOLDS = 100  # to know them
MENDING = 0.04  # fold steps by which a mended sample may be off


class Rows(NamedTuple):
    volts: Floats
    counts: Counts
    clipped: Flags
    mends: Floats  # what the mender took off, in fold steps
    folds: Integers  # from here on, as the plain stages give them
    trusted: Flags
    breaks: Flags
    anchored: Flags
    over_range: Flags


class RestoringChannel(Channel):
    def __init__(
        self,
        threshold: float,
        band: Band | None,
        level: LevelRule,
        new_decoder: Callable[[], Decoder],
        after_gap: bool,
    ) -> None:
        self._mender, self.estimator = Mender(2 * MARGIN), Estimator(band)  # they outlast gaps
        super().__init__(threshold, band, level, new_decoder, after_gap)
        self._folding["unevenness"] = MOST_UNEVENNESS

    def _restart(self) -> None:
        super()._restart()
        self._mender.restart()
        self._rows = Backlog(float, np.int8, bool, float, np.int64, *[bool] * 4)
        self._mended = self._unfolded = self._estimated = 0  # how far along the rows each stage is

    @property
    def held(self) -> int:
        return len(self._rows) - self._estimated

    def flush(self, output: Output, at: int) -> int:
        at = self._run(output, at, final=True)
        self._restart()
        return at

    def _take(
        self, volts: Floats, counts: Counts | None, clipped: Flags | None, output: Output, at: int
    ) -> int:
        self._rows.add(
            volts, UNKNOWN_COUNT if counts is None else counts, False if clipped is None else clipped
        )
        return self._run(output, at, final=False)

    def _run(self, output: Output, at: int, final: bool) -> int:
        if len(self._rows) - self._mended < MENDED + MARGIN and not final:
            return at
        rows = Rows(*self._rows.columns)
        while len(rows.volts) - self._mended >= (1 if final else MENDED + MARGIN):
            self._unfold(rows, final and len(rows.volts) - self._mended <= MENDED)
            is_all = final and self._unfolded == len(rows.volts)
            while self._unfolded - self._estimated >= (1 if is_all else ESTIMATED + MARGIN):
                at = self._estimate(rows, output, at)
        spare = max(self._estimated - MARGIN, 0)
        self._rows.drop(spare)
        self._mended, self._unfolded, self._estimated = (
            self._mended - spare,
            self._unfolded - spare,
            self._estimated - spare,
        )
        return at

    def _unfold(self, rows: Rows, is_last: bool) -> None:
        own, seen, kept = _block(self._mended, MENDED, len(rows.volts))
        step = 2 * self.threshold
        rows.mends[own] = self._mender.mend(rows.volts[seen] / step, rows.clipped[seen])[kept]
        plain = Output.of_size(own.stop - self._unfolded)
        end = super()._take(rows.volts[own] - step * rows.mends[own], rows.counts[own], rows.clipped[own], plain, 0)
        if is_last:
            end = self._drain(plain, end)
        for column, values in zip(rows[4:], (plain.folds, *plain.flags), strict=True):
            column[self._unfolded : self._unfolded + end] = values[:end]
        self._mended, self._unfolded = own.stop, self._unfolded + end

    def _estimate(self, rows: Rows, output: Output, at: int) -> int:
        own, seen, kept = _block(self._estimated, ESTIMATED, self._unfolded)
        step, given = 2 * self.threshold, slice(at, at + own.stop - own.start)
        block = Block(rows.volts[seen] / step, *(each[seen] for each in (rows.mends, rows.folds, rows.clipped, rows.trusted, rows.breaks)))
        values, is_vague = self.estimator.estimate(block)
        output.samples[given], output.folds[given] = step * values[kept], rows.folds[own]
        output.flags[:, given] = rows.trusted[own] & ~is_vague[kept], rows.breaks[own], rows.anchored[own], rows.over_range[own]
        self._estimated = own.stop
        self._folding["unevenness"] = self._unevenness(block.folds)
        return given.stop

    def _unevenness(self, folds: Integers) -> float:
        """How large an edge the board's own levels, and their mending, may leave at a fold."""
        if self.estimator.folds < ENOUGH_FOLDS:
            return MOST_UNEVENNESS
        counts = np.arange(max(folds.min(), -MOST_COUNT), min(folds.max(), MOST_COUNT) + 1)
        off = np.abs(np.diff(levels_of(counts, self.estimator.flaws)) - self._folding["step"]).max(initial=0)
        return min(2 * float(off) + MENDING * self._mender.is_slow, MOST_UNEVENNESS)


def _block(first: int, size: int, known: int) -> tuple[slice, slice, slice]:
    """Its own rows, those that it sees, and the first among the second."""
    end, since = min(first + size, known), max(first - MARGIN, 0)
    return slice(first, end), slice(since, min(end + MARGIN, known)), slice(first - since, end - since)
