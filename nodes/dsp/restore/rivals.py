"""Unfolds the samples twice, as they came and as mended, and keeps whichever leaves a block in less doubt.

So mending cannot cost lock, or add a break, where plain unfolding holds on.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.channel import Channel, Output
from nodes.dsp.columns import Columns
from nodes.dsp.jit import Bytes, Flags, Floats, Integers
from nodes.dsp.model.survey import Samples
from nodes.dsp.reasons import Reason
from nodes.dsp.tape import Tape

BREAK_COST = 32  # untrusted samples that are as bad as a break


class Decided(NamedTuple):
    folds: Integers
    trusted: Flags
    breaks: Flags
    anchored: Flags
    over_range: Flags
    reasons: Bytes


DTYPES = (np.int64, bool, bool, bool, bool, np.uint8)


class _Stages(Channel):
    """The plain stages, for samples that `owner` has surveyed."""

    def __init__(self, owner: Channel) -> None:
        super().__init__(owner.threshold, owner._band, owner._rule, owner._new_method, after_gap=False)
        self._survey, self._owed_break, self.decided = owner._survey, owner._owed_break, Columns(*DTYPES)
        self._adopt(owner._step)

    def run(self, samples: Samples, final: bool) -> None:
        output = Output.of_size(self._in_stages() + samples.volts.size)
        end = self._unfold(samples, output, 0)
        output = output.part(0, self._advance(Tape(*self._tape.columns), output, end, True) if final else end)
        self.decided.add(output.folds, *output.flags, output.reasons)


class Rivals:
    def __init__(self, owner: Channel) -> None:
        self._stages = _Stages(owner), _Stages(owner)
        self._are_level = True  # both trusted the last sample, and gave it the same fold
        self.is_mended = True  # which of them was kept last

    def unfold(self, raw: Samples, mended: Samples, final: bool, mends: Floats) -> Decided:
        """Returns the rows that both have decided. `mends` starts at the same row, and loses the bad ones."""
        for stages, samples in zip(self._stages, (raw, mended), strict=True):
            stages.run(samples, final)
        count = min(len(stages.decided) for stages in self._stages)
        plain, rival = (Decided(*(column[:count] for column in s.decided.columns)) for s in self._stages)
        if not count:
            return plain
        for stages in self._stages:
            stages.decided.drop(count)

        was_mended, mends = self.is_mended, mends[:count]
        switching = BREAK_COST * (not self._are_level) * (-1 if was_mended else 1)
        self.is_mended = _cost(rival) + switching <= _cost(plain)
        if not self.is_mended:
            mends *= rival.trusted & plain.trusted
            plain.folds[:] += np.rint(mends).astype(int)  # an unsettled sample was put on the nearest level
        kept = rival if self.is_mended else plain
        if self.is_mended != was_mended and not (self._are_level or kept.breaks[0]):
            kept.breaks[0], kept.reasons[0] = True, kept.reasons[0] or Reason.STEEP_OR_NOISY
        self._are_level = plain.trusted[-1] and rival.trusted[-1] and plain.folds[-1] == rival.folds[-1]
        return kept


def _cost(rows: Decided) -> int:
    return int(np.count_nonzero(~rows.trusted) + BREAK_COST * np.count_nonzero(rows.breaks))
