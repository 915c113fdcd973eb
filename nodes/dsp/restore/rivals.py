"""Unfolds the samples twice, as they came and as mended, and keeps whichever leaves a block in less doubt.

So mending cannot cost lock, or add a break, where plain unfolding holds on.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Bytes, Flags, Floats, Integers
from nodes.dsp.level.mean import LEAST_STRETCH
from nodes.dsp.model.survey import Samples
from nodes.dsp.pipeline.channel import Channel, Output
from nodes.dsp.pipeline.columns import Columns
from nodes.dsp.pipeline.tape import Tape
from nodes.dsp.reasons import Reason
from nodes.dsp.restore.mender_fill import CAUGHT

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

    def __init__(self, owner: Channel, owed_break: int) -> None:
        super().__init__(owner.threshold, owner._band, owner._rule, owner._new_method, after_gap=False)
        self._survey, self._owed_break, self._decided = owner._survey, owed_break, Columns(*DTYPES)
        self._adopt(owner._step)

    def run(self, samples: Samples, final: bool) -> Decided:
        """Of `samples`, which begin at the first row not yet dropped, it takes those that are new."""
        new = Samples._make(column[len(self._decided) + self._in_stages() :] for column in samples)
        output = Output.of_size(samples.volts.size)
        end = self._unfold(new, output, 0)
        output = output.part(0, self._advance(Tape(*self._tape.columns), output, end, True) if final else end)
        self._decided.add(output.folds, *output.flags, output.reasons)
        return Decided(*self._decided.columns)

    def drop(self, count: int) -> None:
        self._decided.drop(count)


class Rivals:
    """Plain unfolding is slow once it has lost lock, so it then rests for as long as the mended one holds."""

    def __init__(self, owner: Channel) -> None:
        self._owner, self._mended = owner, _Stages(owner, owner._owed_break)
        self._plain: _Stages | None = _Stages(owner, owner._owed_break)
        self._are_level = True  # both trusted the last sample, and gave it the same fold
        self.is_mended = True  # which of them was kept last

    def unfold(self, raw: Samples, mended: Samples, mends: Floats, final: bool) -> Decided:
        """Takes all the rows not yet returned. It clears those `mends` that are not to be relied on."""
        kept = self._mended.run(mended, final)
        holds = _cost(kept) < BREAK_COST
        if not (self._plain or holds):
            self._plain, self._are_level = _Stages(self._owner, Reason.STEEP_OR_NOISY), False
        if stages := self._plain:
            plain = stages.run(raw, final)
            count = min(plain.folds.size, kept.folds.size)
            count *= final or count >= LEAST_STRETCH  # too few to choose by
            plain, kept = (Decided._make(column[:count] for column in each) for each in (plain, kept))
            kept = self._better(plain, kept, mends[:count]) if count else kept
            stages.drop(count)
            if holds and self.is_mended and 4 * _cost(plain) > count:
                self._plain = None
        self._mended.drop(kept.folds.size)
        return kept

    def _better(self, plain: Decided, rival: Decided, mends: Floats) -> Decided:
        # A mended fold that contradicts two trusted, unmended samples costs as much as a break.
        is_sound = plain.trusted & ~plain.breaks & (np.abs(mends) < CAUGHT)
        slips = np.count_nonzero(np.diff(rival.folds - plain.folds)[is_sound[:-1] & is_sound[1:]])
        was_mended = self.is_mended
        # So does switching while their levels differ.
        switching = (not self._are_level) * (-1 if was_mended else 1)
        self.is_mended = _cost(rival) + BREAK_COST * (int(slips) + switching) <= _cost(plain)
        if not self.is_mended:
            mends *= rival.trusted
            plain.folds[:] += np.rint(mends).astype(int)  # an unsettled sample was put on the nearest level
        kept = rival if self.is_mended else plain
        if self.is_mended != was_mended and not self._are_level:
            kept.breaks[0], kept.reasons[0] = True, kept.reasons[0] or Reason.STEEP_OR_NOISY
        self._are_level = bool(plain.trusted[-1] & rival.trusted[-1] & (plain.folds[-1] == rival.folds[-1]))
        return kept


def _cost(rows: Decided) -> int:
    return int(np.count_nonzero(~rows.trusted) + BREAK_COST * np.count_nonzero(rows.breaks))
