"""One real channel, from volts to volts: it puts samples on the tape, and runs the stages along it."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.columns import Columns
from nodes.dsp.jit import Counts, Flags, Floats, Integers, Records, exact_kernel, step_kernel
from nodes.dsp.level import LevelRule, new_level, settle
from nodes.dsp.tape import (
    ANCHORED,
    BREAK,
    DTYPES,
    FRAME,
    HISTORY,
    OVER_RANGE,
    UNKNOWN_COUNT,
    UNTRUSTED,
    Band,
    Method,
    Tape,
    marks_in,
)
from nodes.dsp.trust import judge, new_trust
from nodes.dsp.trust.models import models_for
from nodes.dsp.trust.threshold import new_folding

NOTABLE_ERROR = 0.05  # of the threshold
MOST_PHASE = 1e6  # fold steps; no folded sample is near this, and far beyond it the folds would overflow


class Output(NamedTuple):
    samples: Floats
    folds: Integers
    flags: Flags  # a row each for trusted, breaks, anchored and over range

    @staticmethod
    def of_size(size: int, head: "Output | None" = None) -> "Output":
        output = Output(np.empty(size), np.empty(size, np.int64), np.zeros((4, size), bool))
        for index, first in enumerate(head or ()):
            output[index][..., : first.shape[-1]] = first
        return output

    def part(self, first: int, end: int) -> "Output":
        return Output(self.samples[first:end], self.folds[first:end], self.flags[:, first:end])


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
        self._folding = new_folding()  # a fact about the board, so it outlasts gaps
        self._after_gap = after_gap
        self._restart()

    def _restart(self) -> None:
        self._tape = Columns(*DTYPES)
        self._method = self._new_method()
        self._trust, self._level = new_trust(), new_level(self._band, self._rule, self._after_gap)
        self._decoded = self._judged = self._settled = 0  # how far along the tape each stage is

    @property
    def held(self) -> int:
        """Samples pushed and not yet given out."""
        return len(self._tape) - self._settled

    @property
    def likely_threshold(self) -> float | None:
        """Volts, if the samples show another than the stated one."""
        ratio = float(self._folding["step"][0])
        return self.threshold * ratio if abs(ratio - 1) > NOTABLE_ERROR else None

    def push(
        self, volts: Floats, counts: Counts | None, clipped: Flags | None, output: Output, at: int
    ) -> int:
        most = MOST_PHASE * 2 * self.threshold
        sizes = np.abs(volts)
        if sizes[sizes.argmax()] < most:  # which finds a NaN too, in a third of the time of `max`
            return self._take(volts, counts, clipped, output, at)
        usable = sizes < most
        for first, end in pairwise([0, *np.flatnonzero(np.diff(usable)) + 1, usable.size]):
            if usable[first]:
                part = slice(first, end)
                at = self._take(volts[part], _part(counts, part), _part(clipped, part), output, at)
            else:
                self._after_gap = True
                at = self.flush(output, at)
                rows, at = slice(at, at + end - first), at + end - first
                output.samples[rows], output.folds[rows] = volts[first:end], 0
        return at

    def flush(self, output: Output, at: int) -> int:
        if len(self._tape):
            at = self._drain(output, at)
        self._restart()
        return at

    def _drain(self, output: Output, at: int) -> int:
        self._after_gap = True
        return self._advance(Tape(*self._tape.columns), output, at, final=True)

    def _take(
        self, volts: Floats, counts: Counts | None, clipped: Flags | None, output: Output, at: int
    ) -> int:
        self._tape.add(
            volts, UNKNOWN_COUNT if counts is None else counts, False if clipped is None else clipped
        )
        tape = Tape(*self._tape.columns)
        np.multiply(volts, 0.5 / self.threshold, out=tape.phase[-volts.size :])
        return self._advance(tape, output, at, final=False)

    def _advance(self, tape: Tape, output: Output, at: int, final: bool) -> int:
        first = self._settled
        self._decoded = self._method.decode(tape, self._decoded, final)
        self._judged, self._settled = _finish(
            tape,
            (self._decoded, self._judged, first),
            final,
            (self._trust, self._folding, self._models, self._level),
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
    states: tuple[Records, Records, Records, Records],
    step: float,
    output: Output,
    at: int,
) -> tuple[int, int]:
    """All the stages after the method, in one call. Returns how far trust and the level have got."""
    decoded, judged, first = reached
    trust, folding, models, level = states
    judged, marked = judge(tape, first, judged, decoded, final, trust[0], folding[0], models)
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
    seen = marks_in(tape.final_marks, first, end) | UNTRUSTED
    for row, mark in enumerate((UNTRUSTED, BREAK, ANCHORED, OVER_RANGE)):
        flags = output.flags[row, at:]
        for n in range(marks.size if seen & mark else 0):  # they start out False
            flags[n] = (marks[n] & mark != 0) != (mark == UNTRUSTED)


@exact_kernel
def _add_folds(volts: Floats, folds: Integers, step: float, samples: Floats) -> None:
    for n in range(volts.size):
        samples[n] = volts[n] + step * folds[n]
