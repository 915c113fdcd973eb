"""The restoring stage of one real channel. It works on blocks of one size, however its input is split."""

from collections import deque
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from nodes.dsp.model.band import Band
from nodes.dsp.model.feedback import Feedback
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.restore.estimator import ORDER, Estimator, Restored, Rows
from nodes.dsp.restore.smoother import Smoother

__all__ = ["Restored", "Restorer", "Rows"]

BLOCK = 800  # samples; with the smoother's least reach, a delay of under 10 ms at 102.4 kHz
RECENT = 128  # blocks, about a second's worth; a warning stands while it applies to a quarter of them

_blas = cache(ThreadpoolController)  # finding the libraries takes longer than a block does


class Restorer:
    def __init__(self, band: Band | None) -> None:
        self._estimator, self._smoother = Estimator(band), Smoother(band, BLOCK)
        self._undone: deque[tuple[bool, bool]] = deque(maxlen=RECENT)
        self._restart()

    @property
    def feedback(self) -> Feedback:
        return self._estimator.feedback

    @property
    def warnings(self) -> list[str]:
        """What restoration has lately left undone, and why."""
        sentences = (
            "restore leaves the samples as they were unfolded, because too few are trusted to learn from",
            "restore does not correct the levels, because they do not explain the errors at the folds: "
            "the signal may be too steep for the board",
        )
        times = zip(sentences, zip(*self._undone, strict=True), strict=False)
        return [sentence for sentence, applied in times if 4 * sum(applied) > len(applied)]

    def push(self, rows: Rows, resolution: float, final: bool) -> Restored:
        """Restores the oldest rows not yet returned. With `final` that is all, and the record ends.

        resolution: one ADC code in fold steps, or 0.
        """
        self._rows.add(*rows)
        self._estimates.add(rows.wrapped)
        parts = [Restored(np.empty(0), np.empty(0, np.int64), np.empty(0, bool))]
        while len(self._rows) - self._seen >= BLOCK:
            parts.append(self._run_block(self._seen + BLOCK, resolution, is_last=False))
        if final and len(self._rows):
            parts.append(self._run_block(len(self._rows), resolution, is_last=True))
            self._restart()
        return Restored._make(map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]

    def _restart(self) -> None:
        self._rows = Columns[Rows](float, np.int64, float, bool, bool, bool, bool)
        self._estimates = Columns[Restored](float, np.int64, bool)
        self._seen = self._given = 0  # how many of the rows have been estimated, and returned

    def _run_block(self, end: int, resolution: float, is_last: bool) -> Restored:
        rows = Rows._make(column[:end] for column in self._rows.columns)
        restored = Restored._make(column[:end] for column in self._estimates.columns)
        # The last block's end had no samples after it, so it is estimated again, with as many before it.
        context, reach = 2 * ORDER, self._smoother.reach
        start, first = max(end - BLOCK - 2 * context, 0), max(self._seen - context, 0)
        own = slice(self._given, end if is_last else max(end - reach, self._given))
        with _blas().limit(limits=1, user_api="blas"):
            found = self._estimator.estimate(Rows._make(column[start:] for column in rows))
            for column, estimates in zip(restored, found, strict=True):
                column[first:] = estimates[first - start :]
            values = restored.values[own].copy()
            if not self._estimator.is_skipped:
                values -= self._smoother.noise_in(restored.values, own.start, own.stop, resolution)
        self._undone.append((self._estimator.is_skipped, self._estimator.is_withheld))
        self._rows.drop(spare := max(own.stop - 2 * reach - BLOCK, 0))
        self._estimates.drop(spare)
        self._seen, self._given = end - spare, own.stop - spare
        return Restored(values, restored.moved[own], restored.doubted[own])
