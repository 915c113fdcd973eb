"""One real channel, from volts to volts. Splits it at unusable samples, and joins a decoder to the level."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from nodes.dsp.backlog import Backlog
from nodes.dsp.decoder import NOTHING, UNKNOWN_COUNT, Decided, Decoder, Observed
from nodes.dsp.jit import Counts, Flags, Floats, Integers, kernel
from nodes.dsp.level import Level

MOST_PHASE = 1e6  # fold steps; no folded sample is near this, and far beyond it the folds would overflow

Stages = tuple[Decoder, Level | None]  # there is no level stage where the decoder's folds are absolute


class Channel:
    def __init__(self, step: float, new_stages: Callable[[], Stages]) -> None:
        self._step, self._new_stages = step, new_stages
        self._stages: Stages | None = None
        self._volts = Backlog(np.float64)
        self._ready = Backlog(np.int64, np.bool_)

    @property
    def held(self) -> int:
        """Samples pushed and not yet taken."""
        return len(self._volts)

    @property
    def ready(self) -> int:
        """How many of them are decided."""
        return len(self._ready)

    def push(self, volts: Floats, counts: Counts | None, clipped: Flags | None) -> None:
        self._volts.add(volts)
        observed = Observed(
            volts * (1 / self._step),
            np.full(volts.size, UNKNOWN_COUNT, np.int8) if counts is None else counts.copy(),
            np.zeros(volts.size, np.bool_) if clipped is None else clipped.copy(),
        )
        if _all_usable(observed.phase):
            self._decode(observed)
            return
        usable = np.abs(observed.phase) < MOST_PHASE
        for first, end in pairwise([0, *np.flatnonzero(np.diff(usable)) + 1, usable.size]):
            if usable[first]:
                self._decode(observed.part(slice(first, end)))
            else:
                self.flush()
                self._ready.add(np.zeros(end - first, np.int64), usable[first:end])

    def flush(self) -> None:
        if self._stages is not None:
            (decoder, level), self._stages = self._stages, None
            self._settle(level, NOTHING, decoder.flush(), final=True)

    def take(self, samples: Floats, folds: Integers, trusted: Flags) -> None:
        """Fills the arrays with the oldest samples that are ready."""
        folds[:], trusted[:] = self._ready.take(len(samples))
        samples[:] = folds
        samples *= self._step
        samples += self._volts.take(len(samples))[0]

    def _decode(self, observed: Observed) -> None:
        decoder, level = self._stages = self._stages or self._new_stages()
        self._settle(level, observed, decoder.push(observed), final=False)

    def _settle(self, level: Level | None, observed: Observed, decided: Decided, final: bool) -> None:
        self._ready.add(*(decided[:2] if level is None else level.push(observed, decided, final)))


@kernel
def _all_usable(phase: Floats) -> bool:
    usable = 0
    for n in range(phase.size):
        usable += abs(phase[n]) < MOST_PHASE  # false for NaN too
    return usable == phase.size
