"""One real channel: volts in, folds out. Splits at unusable samples and joins a decoder to the level."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from nodes.dsp.backlog import Backlog
from nodes.dsp.decoder import Decided, Decoder, Observed
from nodes.dsp.level import Level
from nodes.jit import Flags, Integers

MOST_PHASE = 1e6  # fold steps; no folded sample is near this, and beyond it the arithmetic would overflow

_NOTHING = Observed(np.empty(0), np.empty(0, np.int8), np.empty(0, np.bool_))


class Channel:
    """Collects (folds, trusted) in `ready`. `new_level` gives None where the decoder's folds are absolute."""

    def __init__(self, new_decoder: Callable[[], Decoder], new_level: Callable[[], Level | None]) -> None:
        self._new_decoder, self._new_level = new_decoder, new_level
        self.decoder, self._level = new_decoder(), new_level()
        self._started = False
        self.ready = Backlog(np.int64, np.bool_)

    def push(self, observed: Observed) -> None:
        usable = np.abs(observed.phase) < MOST_PHASE  # False for NaN too
        if usable.all():
            self.ready.add(*self._decode(observed))
            return
        pieces = []
        for first, end in pairwise([0, *np.flatnonzero(np.diff(usable)) + 1, usable.size]):
            if usable[first]:
                pieces.append(self._decode(Observed(*(column[first:end] for column in observed))))
            else:
                pieces += [self._finish(), (np.zeros(end - first, np.int64), usable[first:end])]
        self.ready.add(*map(np.concatenate, zip(*pieces, strict=True)))

    def flush(self) -> None:
        self.ready.add(*self._finish())

    def _decode(self, observed: Observed) -> tuple[Integers, Flags]:
        self._started = True
        return self._levelled(observed, self.decoder.push(observed), final=False)

    def _finish(self) -> tuple[Integers, Flags]:
        if not self._started:
            return np.empty(0, np.int64), np.empty(0, np.bool_)
        rest = self._levelled(_NOTHING, self.decoder.flush(), final=True)
        self.decoder, self._level, self._started = self._new_decoder(), self._new_level(), False
        return rest

    def _levelled(self, observed: Observed, decided: Decided, final: bool) -> tuple[Integers, Flags]:
        if self._level is None:
            return decided.folds, decided.trusted
        return self._level.push(observed, decided, final)
