"""What a channel gives out, in volts and flags."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Bytes, Flags, Floats, Integers, Marks, exact_kernel
from nodes.dsp.pipeline.tape import ANCHORED, BREAK, OVER_RANGE, REASONS, UNTRUSTED, marks_in
from nodes.dsp.reasons import Reason

_STEEP_OR_NOISY = int(Reason.STEEP_OR_NOISY)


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


@exact_kernel
def give_out(volts: Floats, folds: Integers, marks: Marks, step: float, output: Output, at: int) -> None:
    """samples = volts + step * folds, and the flags that the marks stand for."""
    samples, given_folds, reasons = output.samples[at:], output.folds[at:], output.reasons[at:]
    for n in range(volts.size):
        samples[n], given_folds[n] = volts[n] + step * folds[n], folds[n]
    seen = marks_in(marks, 0, marks.size)
    for row, mark in enumerate((UNTRUSTED, BREAK, ANCHORED, OVER_RANGE)):
        flags = output.flags[row, at:]
        for n in range(marks.size if (seen | UNTRUSTED) & mark else 0):  # they start out False
            flags[n] = (marks[n] & mark != 0) != (mark == UNTRUSTED)
    for n in range(marks.size if seen & (UNTRUSTED | BREAK) else 0):
        reasons[n] = (marks[n] & REASONS or _STEEP_OR_NOISY) * (marks[n] & (UNTRUSTED | BREAK) != 0)
