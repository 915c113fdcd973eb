"""One real channel with restoration: it mends, unfolds, and hands the rows to the `Restorer`."""

import numpy as np

from nodes.dsp.model.survey import Samples
from nodes.dsp.pipeline.channel import Channel, Output
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.reasons import Reason
from nodes.dsp.restore import mender, reader, rivals
from nodes.dsp.restore.diagnosis import Diagnosis, diagnose
from nodes.dsp.restore.mender_fill import CAUGHT
from nodes.dsp.restore.stage import Restorer, Rows

BLOCK = 768


class RestoringChannel(Channel):
    def _adopt(self, step: float) -> None:
        self._mender, self._restorer = mender.Mender(self._band), Restorer(self._band)
        super()._adopt(step)

    def _restart(self) -> None:
        self._rivals, self._is_begun = rivals.Rivals(self), False
        self._mender.skip()
        self._rows, self._waiting = Columns(float, np.int8, bool, float), Columns(*rivals.DTYPES)
        self._mended = self._unfolded = 0

    def diagnose(self, rate: float) -> Diagnosis | None:
        return diagnose(self._restorer.feedback, self._step, rate)

    @property
    def warnings(self) -> list[str]:
        return self._restorer.warnings

    def _in_stages(self) -> int:
        return len(self._rows) - self._unfolded + len(self._waiting)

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
        wrapped, counts, clipped, mends = self._rows.columns
        own = slice(self._mended, min(self._mended + BLOCK, len(wrapped)))
        mends[own] = self._mender.mend(wrapped, clipped, own.start, own.stop)
        wrapped, counts, clipped, mends = (each[self._unfolded : own.stop] for each in self._rows.columns)
        raw = Samples(self._step * wrapped, counts, clipped)
        mended = Samples(raw.volts - self._step * mends, counts, clipped & (np.abs(mends) < CAUGHT))
        decided = self._rivals.unfold(raw, mended, mends, is_last)
        count = len(decided.folds)
        whole = np.rint(mends[:count])
        errors = (mends[:count] - whole) * (np.abs(mends[:count]) > CAUGHT)
        folds = decided.folds - whole.astype(np.int64)
        self._waiting.add(folds, *decided[1:])
        rows = Rows(wrapped[:count], folds, errors, clipped[:count], decided.trusted, decided.breaks)
        restored = self._restorer.push(rows, self._survey.folding.resolution, is_last)
        self._rows.drop(spare := max(self._unfolded + count - reader.MARGIN, 0))
        self._mended, self._unfolded = own.stop - spare, self._unfolded + count - spare

        count = len(restored.values)
        output, given = output.part(at, at + count), [each[:count] for each in self._waiting.columns]
        output.samples[:], output.folds[:] = self._step * restored.values, given[0] + restored.moved
        for flags, column in zip((*output.flags, output.reasons), given[1:], strict=True):
            flags[:] = column
        output.distrust(restored.doubted & output.flags[0], Reason.STEEP_OR_NOISY)
        self._waiting.drop(count)
        return at + count
