"""One real channel, from volts to volts. It starts the stages afresh after each gap, and for a new step."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats
from nodes.dsp.model.band import Band
from nodes.dsp.model.step import MOST_ERROR
from nodes.dsp.pipeline.output import Output, give_out
from nodes.dsp.pipeline.stages import Decided, Stages
from nodes.dsp.pipeline.survey import Samples, Survey
from nodes.dsp.pipeline.tape import DOUBT, Method
from nodes.dsp.reasons import Reason
from nodes.dsp.trust.level import LevelRule
from nodes.tracks import UNKNOWN_COUNT

NOTABLE_ERROR = 0.05  # of the threshold: the tolerance of ordinary parts
MOST_WRAPPED = 1e6  # fold steps; no folded sample is near this, and far beyond it the folds would overflow


class Channel:
    """`push` and `flush` write what they decide into `output` from `at` on, and return where they end."""

    def __init__(
        self,
        threshold: float,
        band: Band | None,
        level: LevelRule,
        new_method: Callable[[], Method],
        after_gap: bool,
    ) -> None:
        self.threshold, self._band, self._rule, self._new_method = threshold, band, level, new_method
        self._survey = Survey(2 * threshold, band)  # it is about the board, so it outlasts gaps
        self._board, self._owed_break = self._survey.board, Reason.GAP * after_gap
        self._stages: Stages | None = None
        self._has_strayed = False  # a wrong threshold has cost trust

    @property
    def held(self) -> int:
        """Samples pushed and not yet given out."""
        return self._survey.held + (self._stages.held if self._stages else 0)

    @property
    def likely_threshold(self) -> float | None:
        """Volts, if the samples show another than the stated one."""
        likely = self._board.step / 2
        return likely if self._has_strayed or abs(likely / self.threshold - 1) > NOTABLE_ERROR else None

    def push(
        self, volts: Floats, counts: Counts | None, clipped: Flags | None, output: Output, at: int
    ) -> int:
        most = MOST_WRAPPED * 2 * self.threshold
        sizes = np.abs(volts)
        if sizes[sizes.argmax()] < most:  # which finds a NaN too, in a third of the time of `max`
            return self._pass_on(self._survey.push(volts, counts, clipped), output, at)
        usable = sizes < most
        for first, end in pairwise([0, *np.flatnonzero(np.diff(usable)) + 1, usable.size]):
            if usable[first]:
                counted, railed = (None if each is None else each[first:end] for each in (counts, clipped))
                at = self._pass_on(self._survey.push(volts[first:end], counted, railed), output, at)
            else:
                at = self.flush(output, at, is_gap=True)
                rows, at = slice(at, at + end - first), at + end - first
                output.samples[rows], output.folds[rows] = volts[first:end], 0
                output.reasons[rows] = Reason.GAP
        return at

    def flush(self, output: Output, at: int, is_gap: bool = False) -> int:
        at = self._drain(Reason.GAP, output, self._pass_on(self._survey.flush(), output, at))
        self._owed_break |= Reason.GAP * is_gap
        return at

    def _pass_on(self, pieces: Iterable[Samples], output: Output, at: int) -> int:
        for piece in pieces:
            if self._survey.board.step != self._board.step:
                at = self._drain(Reason.WRONG_THRESHOLD, output, at)
            self._board = self._survey.board
            self._stages = self._stages or Stages(
                self._band, self._rule, self._new_method(), int(self._owed_break)
            )
            at = self._give_out(self._stages.push(piece, self._board, False), False, output, at)
        return at

    def _drain(self, reason: Reason, output: Output, at: int) -> int:
        if not self._stages:
            return at
        decided = self._stages.push(Samples(np.empty(0), UNKNOWN_COUNT, False), self._board, True)
        self._stages, self._owed_break = None, reason
        return self._give_out(decided, True, output, at)

    def _give_out(self, decided: Decided, final: bool, output: Output, at: int) -> int:
        """The folds are added at the stated step, so each adds that step's error."""
        volts, folds, marks, _ = decided
        if error := abs(2 * self.threshold / self._board.step - 1):
            is_far_off = abs(self._board.step / (2 * self.threshold) - 1) > MOST_ERROR
            strays = (np.abs(folds) * error > 0.45) | is_far_off
            marks[strays] |= int(DOUBT | Reason.WRONG_THRESHOLD)
            self._has_strayed |= bool(strays.any())
        give_out(volts, folds, marks, 2 * self.threshold, output, at)
        return at + volts.size
