"""One real channel with restoration. It wraps the plain stages, and feeds them in blocks of one size.

So each stage sees the same blocks, however the input was split.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.jit import Bytes, Counts, Flags, Floats, Integers
from nodes.dsp.model.survey import Samples
from nodes.dsp.pipeline.channel import Channel, Output
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.tape import STEEP
from nodes.dsp.reasons import Reason
from nodes.dsp.restore import estimator, feedback, mender, reader, rivals
from nodes.dsp.restore.diagnosis import Diagnosis, diagnose
from nodes.dsp.restore.smoother import Smoother

BLOCK = 768  # samples; with the reader's margin and the smoother's least reach, a delay of 960
RECENT = 128  # blocks; a warning stands while it applies to a quarter of them
UNMENDED = "restore does not mend unsettled samples, because the signal unfolds better as it is"
UNFITTED = "restore leaves the samples as they were unfolded, because too few are trusted to learn from"
UNLEVELLED = (
    "restore does not correct the levels, because they do not explain the errors at the folds: "
    "the signal may be too steep for the board"
)


class Rows(NamedTuple):
    phase: Floats
    counts: Counts
    clipped: Flags
    mends: Floats  # what the mender took off
    folds: Integers  # from here on, as the plain stages give them
    trusted: Flags
    breaks: Flags
    anchored: Flags
    over_range: Flags
    reasons: Bytes
    values: Floats  # from here on, as the estimator gives them
    moved: Integers  # whole folds, by which it moved a sample
    is_doubted: Flags


class RestoringChannel(Channel):
    def _adopt(self, step: float) -> None:
        self._mender, self._estimator = mender.Mender(self._band), estimator.Estimator(self._band)
        self._smoother = Smoother(self._band)
        self._undone: deque[tuple[bool, bool, bool]] = deque(maxlen=RECENT)
        super()._adopt(step)

    def _restart(self) -> None:
        self._rivals, self._is_begun = rivals.Rivals(self), False
        self._mender.skip()
        self._rows = Columns(float, np.int8, bool, float, *rivals.DTYPES, float, np.int64, bool)
        self._mended = self._unfolded = self._estimated = self._given = 0  # how far each stage is

    def diagnose(self, rate: float) -> Diagnosis | None:
        return diagnose(self._estimator.learnt, self._step, rate)

    @property
    def warnings(self) -> list[str]:
        """What restoration has lately left undone, and why."""
        times = zip((UNMENDED, UNFITTED, UNLEVELLED), zip(*self._undone, strict=True), strict=False)
        return [sentence for sentence, applied in times if 4 * sum(applied) > len(applied)]

    @property
    def _rounding(self) -> float:
        """The variance of the ADC's rounding error."""
        return self._survey.folding.resolution**2 / 12

    def _in_stages(self) -> int:
        return len(self._rows) - self._given

    def _drain(self, output: Output, at: int) -> int:
        while self._mended < len(self._rows):
            at = self._run_block(output, at, is_last=len(self._rows) - self._mended <= BLOCK)
        return at

    def _take(self, samples: Samples, output: Output, at: int) -> int:
        self._rows.add(samples.volts / self._step, samples.counts, samples.clipped)
        while len(self._rows) - self._mended >= BLOCK + reader.MARGIN:
            at = self._run_block(output, at, is_last=False)
        return at

    def _run_block(self, output: Output, at: int, is_last: bool) -> int:
        rows = Rows(*self._rows.columns)
        self._mend_and_unfold(rows, is_last)
        end = self._unfolded if is_last else max(self._unfolded - estimator.MARGIN, self._estimated)
        if end > self._estimated:
            self._estimate(rows, end)
        reach = self._smoother.reach
        end = self._unfolded if is_last else max(self._unfolded - reach, self._given)
        if count := end - self._given:
            self._smooth(rows, end, output.part(at, at + count))
        self._rows.drop(spare := max(end - 2 * reach, 0))
        self._mended, self._unfolded = self._mended - spare, self._unfolded - spare
        self._estimated, self._given = self._estimated - spare, end - spare
        return at + count

    def _mend_and_unfold(self, rows: Rows, is_last: bool) -> None:
        own = slice(self._mended, min(self._mended + BLOCK, len(rows.phase)))
        rows.mends[own] = self._mender.mend(rows.phase, rows.clipped, own.start, own.stop)
        phase, counts, clipped, mends, *_ = Rows._make(column[self._unfolded : own.stop] for column in rows)
        raw = Samples(self._step * phase, counts, clipped)
        mended = Samples(raw.volts - self._step * mends, counts, clipped & (np.abs(mends) < estimator.CAUGHT))
        decided = self._rivals.unfold(raw, mended, mends, is_last)
        end = self._unfolded + len(decided.folds)
        columns: tuple[NDArray[Any], ...] = rows[4:10]
        for column, values in zip(columns, decided, strict=True):
            column[self._unfolded : end] = values
        self._mended, self._unfolded = own.stop, end

    def _estimate(self, rows: Rows, end: int) -> None:
        columns = rows.phase, rows.mends, rows.folds, rows.clipped, rows.trusted, rows.breaks
        known = estimator.Block._make(column[: self._unfolded] for column in columns)
        own = slice(self._estimated, self._unfolded)
        rows.values[own], rows.is_doubted[own] = self._estimator.estimate(
            known, own.start, end, self._rounding
        )
        self._undone.append((not self._rivals.is_mended, *self._estimator.undone))
        # A sample that was caught early in a fold lies nearer to the old level.
        levelled = rows.phase[own] + feedback.levels_of(rows.folds[own], self._estimator.learnt.sure)
        rows.moved[own], self._estimated = np.rint(rows.values[own] - levelled), end

    def _smooth(self, rows: Rows, end: int, output: Output) -> None:
        own = slice(self._given, end)
        noise = self._smoother.noise_in(
            rows.values[: self._unfolded], rows.trusted, own.start, end, self._rounding
        )
        np.multiply(rows.values[own] - noise, self._step, out=output.samples)
        output.folds[:] = rows.folds[own] + rows.moved[own]
        for flags, column in zip((*output.flags, output.reasons), rows[5:10], strict=True):
            flags[:] = column[own]
        output.distrust(rows.is_doubted[own] & output.flags[0], Reason.STEEP_OR_NOISY)
        self._break_where_outrun(rows, own, output)

    def _break_where_outrun(self, rows: Rows, own: slice, output: Output) -> None:
        """If a steep signal has spoilt samples, it may hide a slip, of which mending has left no trace."""
        at = np.arange(own.start, own.stop)
        rises = rows.values[np.minimum(at + 2, self._unfolded - 1)] - rows.values[np.maximum(at - 2, 0)]
        is_steep = (np.abs(rises) > 4 * STEEP) & ~rows.anchored[own]
        steep = at[is_steep & ~rows.clipped[own]]
        levelled = rows.phase[steep] + feedback.levels_of(rows.folds[steep], self._estimator.learnt.sure)
        if np.any(np.abs(rows.values[steep] - levelled) > estimator.CAUGHT):
            output.distrust(is_steep, Reason.OVERDRIVEN)
            output.flags[1] |= is_steep & np.diff(is_steep, prepend=False)
