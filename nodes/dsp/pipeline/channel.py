"""One real channel, from volts to volts. It starts the stages afresh after each gap, and for a new step."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats
from nodes.dsp.model.band import Band
from nodes.dsp.model.step import MOST_ERROR
from nodes.dsp.pipeline.output import Output, give_out
from nodes.dsp.pipeline.restoring import Restoring
from nodes.dsp.pipeline.stages import Decided, Stages
from nodes.dsp.pipeline.survey import Samples, Survey
from nodes.dsp.pipeline.tape import DOUBT, Method
from nodes.dsp.reasons import Reason
from nodes.dsp.restore.diagnosis import Diagnosis, diagnose
from nodes.dsp.restore.stage import Restorer
from nodes.dsp.trust.level import LevelRule

NOTABLE_ERROR = 0.05  # of the threshold: the tolerance of ordinary parts
MOST_WRAPPED = 1e6  # fold steps; no folded sample is near this, and far beyond it the folds would overflow


class Settings(NamedTuple):
    band: Band | None
    level: LevelRule
    new_method: Callable[[], Method]
    restore: bool


class Channel:
    """`push` and `flush` write what they decide into `output` from `at` on, and return where they end."""

    def __init__(self, threshold: float, settings: Settings, after_gap: bool) -> None:
        self.threshold, self._settings = threshold, settings
        self._survey = Survey(2 * threshold, settings.band)  # it is about the board, so it outlasts gaps
        self._board, self._owed_break = self._survey.board, Reason.GAP * after_gap
        self._stages: Stages | None = None
        self._restoring = self._new_restoring()
        self._has_strayed = False  # a wrong threshold has cost trust

    @property
    def held(self) -> int:
        """Samples pushed and not yet given out."""
        stages, restoring = self._stages, self._restoring
        return self._survey.held + (stages.held if stages else 0) + (restoring.held if restoring else 0)

    @property
    def likely_threshold(self) -> float | None:
        """Volts, if the samples show another than the stated one."""
        likely = self._board.step / 2
        return likely if self._has_strayed or abs(likely / self.threshold - 1) > NOTABLE_ERROR else None

    @property
    def warnings(self) -> list[str]:
        return self._restoring.restorer.warnings if self._restoring else []

    def diagnose(self, rate: float) -> Diagnosis | None:
        return (
            diagnose(self._restoring.restorer.feedback, self._board.step, rate) if self._restoring else None
        )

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
                counted = None if counts is None else counts[first:end]
                railed = None if clipped is None else clipped[first:end]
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

    def _new_restoring(self) -> Restoring | None:
        return Restoring(Restorer(self._settings.band)) if self._settings.restore else None

    def _pass_on(self, pieces: Iterable[Samples], output: Output, at: int) -> int:
        band, level, new_method, _ = self._settings
        for piece in pieces:
            if self._survey.board.step != self._board.step:
                at = self._drain(Reason.WRONG_THRESHOLD, output, at)
                self._restoring = self._new_restoring()
            self._board = self._survey.board
            self._stages = self._stages or Stages(band, level, new_method(), int(self._owed_break))
            at = self._run(self._stages, piece, False, output, at)
        return at

    def _drain(self, reason: Reason, output: Output, at: int) -> int:
        if stages := self._stages:
            self._stages, self._owed_break = None, reason
            at = self._run(stages, Samples(np.empty(0)), True, output, at)
        return at

    def _run(self, stages: Stages, samples: Samples, final: bool, output: Output, at: int) -> int:
        decided, tape, rows = stages.push(samples, self._board, final)
        if self._restoring:
            decided = self._restoring.push(decided, tape.view(rows), self._board, final)
            step = self._board.step
        elif (step := 2 * self.threshold) != self._board.step:
            self._doubt_strays(decided)
        give_out(*decided, step, output, at)
        return at + decided.volts.size

    def _doubt_strays(self, decided: Decided) -> None:
        """Without `restore`, folds are added at the stated step, so each adds that step's error."""
        ratio = self._board.step / (2 * self.threshold)
        strays = (np.abs(decided.folds) * abs(1 / ratio - 1) > 0.45) | (abs(ratio - 1) > MOST_ERROR)
        decided.marks[strays] |= int(DOUBT | Reason.WRONG_THRESHOLD)
        self._has_strayed |= bool(strays.any())
