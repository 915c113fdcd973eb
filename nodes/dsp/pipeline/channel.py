"""One real channel, from volts to volts: it puts samples on the tape, and runs the stages along it."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.jit import Bytes, Counts, Flags, Floats, Integers, Records, exact_kernel, step_kernel
from nodes.dsp.level import LevelRule, new_level, settle
from nodes.dsp.model.band import Band
from nodes.dsp.model.folding import Folding
from nodes.dsp.model.step import MOST_ERROR
from nodes.dsp.model.survey import Samples, Survey
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.tape import (
    ANCHORED,
    BREAK,
    DTYPES,
    FRAME,
    HISTORY,
    IS_OVERDRIVEN,
    OVER_RANGE,
    REASONS,
    UNKNOWN_COUNT,
    UNTRUSTED,
    Method,
    Tape,
    marks_in,
)
from nodes.dsp.reasons import Reason
from nodes.dsp.trust import judge, new_trust
from nodes.dsp.trust.models import models_for

NOTABLE_ERROR = 0.05  # of the threshold
MOST_OFF = 0.45  # fold steps by which a wrong threshold may move a trusted sample: half of one, less noise
MOST_PHASE = 1e6  # fold steps; no folded sample is near this, and far beyond it the folds would overflow
_STEEP_OR_NOISY = int(Reason.STEEP_OR_NOISY)
RAIL_STAY = 8  # samples
FOLD_RUN = 4  # samples in a row with a fold; a board that keeps up can have two or three


class Output(NamedTuple):
    samples: Floats
    folds: Integers
    flags: Flags  # a row each for trusted, breaks, anchored and over range
    reasons: Bytes

    @staticmethod
    def of_size(size: int, head: "Output | None" = None) -> "Output":
        flags, reasons = np.zeros((4, size), bool), np.zeros(size, np.uint8)
        output = Output(np.empty(size), np.empty(size, np.int64), flags, reasons)
        for index, first in enumerate(head or ()):
            output[index][..., : first.shape[-1]] = first
        return output

    def part(self, first: int, end: int) -> "Output":
        rows = slice(first, end)
        return Output(self.samples[rows], self.folds[rows], self.flags[:, rows], self.reasons[rows])

    def distrust(self, rows: Flags, reason: Reason) -> None:
        self.flags[0, rows] = False
        self.reasons[rows] |= int(reason)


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
        self._models = models_for(band)
        self._survey = Survey(2 * threshold, band)  # it is about the board, so it outlasts gaps
        self._owed_break = Reason.GAP * after_gap
        self._has_strayed = False  # a wrong threshold has cost trust
        self._adopt(self._survey.folding.step)

    @property
    def held(self) -> int:
        """Samples pushed and not yet given out."""
        return self._survey.held + self._in_stages()

    @property
    def likely_threshold(self) -> float | None:
        """Volts, if the samples show another than the stated one."""
        likely = self._step / 2
        return likely if self._has_strayed or abs(likely / self.threshold - 1) > NOTABLE_ERROR else None

    def push(
        self, volts: Floats, counts: Counts | None, clipped: Flags | None, output: Output, at: int
    ) -> int:
        most = MOST_PHASE * 2 * self.threshold
        sizes = np.abs(volts)
        if sizes[sizes.argmax()] < most:  # which finds a NaN too, in a third of the time of `max`
            return self._pass_on(self._survey.push(volts, counts, clipped), output, at)
        usable = sizes < most
        for first, end in pairwise([0, *np.flatnonzero(np.diff(usable)) + 1, usable.size]):
            if usable[first]:
                part = slice(first, end)
                pieces = self._survey.push(volts[part], _part(counts, part), _part(clipped, part))
                at = self._pass_on(pieces, output, at)
            else:
                at = self.flush(output, at, is_gap=True)
                rows, at = slice(at, at + end - first), at + end - first
                output.samples[rows], output.folds[rows] = volts[first:end], 0
                output.reasons[rows] = Reason.GAP
        return at

    def flush(self, output: Output, at: int, is_gap: bool = False) -> int:
        at = self._end_stretch(Reason.GAP, output, self._pass_on(self._survey.flush(), output, at))
        self._owed_break |= Reason.GAP * is_gap
        self._restart()
        return at

    def _pass_on(self, pieces: Iterable[Samples], output: Output, at: int) -> int:
        for piece in pieces:
            if self._survey.folding.step != self._step:
                at = self._end_stretch(Reason.WRONG_THRESHOLD, output, at)
                self._adopt(self._survey.folding.step)
            self._is_begun = True
            at = self._take(piece, output, at)
        return at

    def _end_stretch(self, reason: Reason, output: Output, at: int) -> int:
        if not self._is_begun:
            return at
        self._owed_break = reason
        return self._drain(output, at)

    def _adopt(self, step: float) -> None:
        self._step = step
        self._restart()

    def _restart(self) -> None:
        self._tape, self._is_begun = Columns(*DTYPES), False
        self._method = self._new_method()
        self._trust, self._level = new_trust(), new_level(self._band, self._rule, self._owed_break)
        self._decoded = self._judged = self._settled = 0  # how far along the tape each stage is

    def _in_stages(self) -> int:
        return len(self._tape) - self._settled

    def _take(self, samples: Samples, output: Output, at: int) -> int:
        return self._doubt_the_step(output, at, self._unfold(samples, output, at))

    def _drain(self, output: Output, at: int) -> int:
        return self._doubt_the_step(output, at, self._advance(Tape(*self._tape.columns), output, at, True))

    def _doubt_the_step(self, output: Output, first: int, end: int) -> int:
        """The folds are added at the stated step, so each adds that step's error. Returns `end`."""
        if error := abs(2 * self.threshold / self._step - 1):
            is_far_off = abs(self._step / (2 * self.threshold) - 1) > MOST_ERROR
            strays = (np.abs(output.folds[first:end]) > MOST_OFF / error) | is_far_off
            output.part(first, end).distrust(strays, Reason.WRONG_THRESHOLD)
            self._has_strayed |= bool(strays.any())
        return end

    def _unfold(self, samples: Samples, output: Output, at: int) -> int:
        self._tape.add(*samples)
        tape = Tape(*self._tape.columns)
        np.multiply(samples.volts, 1 / self._step, out=tape.phase[-samples.volts.size :])
        return self._advance(tape, output, at, final=False)

    def _advance(self, tape: Tape, output: Output, at: int, final: bool) -> int:
        first = self._settled
        self._decoded = self._method.decode(tape, self._decoded, final)
        self._judged, self._settled = _finish(
            tape,
            (self._decoded, self._judged, first),
            final,
            (self._trust, self._models, self._level),
            self._survey.folding,
            2 * self.threshold,
            output,
            at,
        )
        at += self._settled - first
        if (spare := (self._settled - HISTORY) // FRAME * FRAME) > 0:
            self._tape.drop(spare)
            self._decoded, self._judged = self._decoded - spare, self._judged - spare
            self._settled -= spare
        return at


def _part(track: NDArray[Any] | None, rows: slice) -> NDArray[Any] | None:
    return None if track is None else track[rows]


@step_kernel
def _finish(
    tape: Tape,
    reached: tuple[int, int, int],
    final: bool,
    states: tuple[Records, Records, Records],
    folding: Folding,
    step: float,
    output: Output,
    at: int,
) -> tuple[int, int]:
    """All the stages after the method, in one call. Returns how far trust and the level have got."""
    decoded, judged, first = reached
    trust, models, level = states
    judged, marked = judge(tape, first, judged, decoded, final, trust[0], folding, models)
    settled = settle(tape, first, marked, final, level[0])
    _give_out(tape, first, settled, step, output, at)
    return judged, settled


@step_kernel
def _give_out(tape: Tape, first: int, end: int, step: float, output: Output, at: int) -> None:
    volts, folds, marks = tape.volts[first:end], tape.final_folds[first:end], tape.final_marks[first:end]
    samples, given_folds = output.samples[at:], output.folds[at:]
    for n in range(volts.size):
        given_folds[n] = folds[n]
    _add_folds(volts, folds, step, samples)
    seen = marks_in(tape.final_marks, first, end)
    for row, mark in enumerate((UNTRUSTED, BREAK, ANCHORED, OVER_RANGE)):
        flags = output.flags[row, at:]
        for n in range(marks.size if (seen | UNTRUSTED) & mark else 0):  # they start out False
            flags[n] = (marks[n] & mark != 0) != (mark == UNTRUSTED)
    for n in range(marks.size if seen & (UNTRUSTED | BREAK) else 0):
        if marks[n] & (UNTRUSTED | BREAK):
            output.reasons[at + n] = _reason_at(tape, first + n)


@step_kernel
def _reason_at(tape: Tape, n: int) -> int:
    """The board is overdriven if it folds on every sample, or goes on folding while it is over range."""
    reason, counts = tape.final_marks[n] & REASONS or _STEEP_OR_NOISY, tape.counts
    has_stayed = tape.final_marks[max(n - RAIL_STAY, 0)] & tape.final_marks[n] & OVER_RANGE
    back, least = (RAIL_STAY, 1) if has_stayed else (FOLD_RUN, FOLD_RUN)
    if n < back or min(counts[n - back], counts[n]) == UNKNOWN_COUNT:
        return int(reason)
    return int(reason | IS_OVERDRIVEN * (abs(int(counts[n]) - counts[n - back]) >= least))


@exact_kernel
def _add_folds(volts: Floats, folds: Integers, step: float, samples: Floats) -> None:
    for n in range(volts.size):
        samples[n] = volts[n] + step * folds[n]
