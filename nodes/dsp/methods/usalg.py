"""USAlg: differences of a high enough order are too small to fold, so wrapping them undoes the folds.

Bhandari, Krahmer and Raskar, "On unlimited sampling and reconstruction", IEEE Trans. Signal Process., 2020.
"""

import math

import numpy as np

from nodes.dsp.inputs import as_whole
from nodes.dsp.jit import Floats, Integers, kernel
from nodes.dsp.methods.blocks.judging import MOST_FOLDS, Solved, judge_block
from nodes.dsp.methods.blocks.stitching import Blockwise
from nodes.dsp.methods.blocks.stopband import GUARD_BAND, StopBand, stop_band
from nodes.dsp.model.band import Band

USUAL_PEAK = 5.0  # fold steps: ten thresholds, the paper's loudest signal
MOST_ORDER = 8  # which already amplifies noise 113 times


class Usalg(Blockwise):
    """USAlg as a `Method`. It works in blocks, so a slip spoils only the block that holds it.

    order: of the differences. By default, `least_order`.
    peak: the most that the signal strays from zero, in fold steps.
    """

    def __init__(self, band: Band, order: int | None = None, peak: float | None = None) -> None:
        if order is not None:
            order = as_whole("order", order, 1, MOST_ORDER)
        if peak is not None and not 0 < peak < math.inf:
            raise ValueError(f"peak must be a positive number, not {peak}")
        super().__init__(band, GUARD_BAND)
        self._order = order or least_order(band.high, peak or USUAL_PEAK)

    def solve(self, wrapped: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        _solve(wrapped, starts, self._order, stop_band(blocks.folds.shape[1], self.cutoff), blocks)


def least_order(band: float, peak: float) -> int:
    """The order at which a noiseless signal's differences are sure to be under half a step.

    Each difference scales the peak by at most pi e / oversampling, says the paper. At low
    oversampling that promises nothing useful, and the gain at the band's edge takes its place.
    """
    for gain in (2 * math.pi * math.e * band, 2 * math.sin(math.pi * band)):
        if gain < 1 and (order := order_for(gain, peak)) <= MOST_ORDER:
            return order
    return MOST_ORDER


def order_for(gain: float, peak: float) -> int:
    """How many differences, each scaling it by `gain`, bring `peak` fold steps within half a step."""
    return math.ceil(math.log(0.5 / math.ceil(peak), gain))


@kernel
def flatten_differences(wrapped: Floats, order: int) -> Floats:
    """The folds that bring differences of `order` within half a step, and lower ones' means nearest zero."""
    length = len(wrapped)
    values = wrapped.copy()
    for first in range(order):
        for n in range(length - 1, first, -1):
            values[n] -= values[n - 1]
    for n in range(order, length):
        values[n] -= np.rint(values[n])
    for first in range(min(order, length) - 1, -1, -1):
        total = values[first]
        for n in range(first + 1, length):
            values[n] += values[n - 1]
            total += values[n]
        for n in range(first, length):
            values[n] -= np.rint(total / (length - first))
    for n in range(length):
        values[n] = np.rint(values[n] - wrapped[n])
    return values


@kernel
def _solve(wrapped: Floats, starts: Integers, order: int, band: StopBand, blocks: Solved) -> None:
    length = blocks.folds.shape[1]
    for row, start in enumerate(starts):
        block = wrapped[start : start + length]
        folds = flatten_differences(block, order)
        judge_block(block, folds, band, blocks.locked[row], blocks.sure[row])
        for n in range(length):
            blocks.folds[row, n] = min(max(folds[n], -MOST_FOLDS), MOST_FOLDS)
