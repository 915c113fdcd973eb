"""Makes one channel with a larger threshold from two that fold the same signal at different ones."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nodes.dsp import inputs
from nodes.dsp.combiner import agreement, steps
from nodes.dsp.combiner.ratio import ratio_of
from nodes.dsp.jit import Bytes, Flags, Floats, Integers
from nodes.dsp.reasons import Reason

CONTEXT = 4096  # samples that are tested together. They cost delay: the first output waits for them.
BLOCK = CONTEXT // 4  # samples that are decided at a time after that, so each is tested four times
MEMORY = 1 << 16  # samples for which a fault of the settings or the hardware is taken to last
MOST_VOLTS = 1e6  # thresholds: a larger value is no sample, and its whole divisors could overflow


@dataclass(frozen=True, eq=False)
class Combined:
    """One channel. The arrays are shaped (n,).

    samples: volts, folded into ±threshold. NaN where either channel has no number.
    threshold: volts; the least common multiple of the two thresholds.
    trusted: False where either channel is missing or clipped, or the two disagree.
    reasons: flags of `Reason`, which are nonzero exactly where a sample is untrusted.
    """

    samples: Floats
    threshold: float
    trusted: Flags
    reasons: Bytes

    def __len__(self) -> int:
        return len(self.samples)


class Combiner:
    """Combines a stream. Any split into pushes gives the result of `combine`."""

    def __init__(self, thresholds: Sequence[float]) -> None:
        self._ratio = ratio_of(thresholds)
        self.threshold = self._ratio.threshold
        self._y: Floats = np.empty((0, 2))  # volts: the context, and then the rows that are not yet decided
        self._given: Bytes = np.empty(0, np.uint8)  # the reasons that came with those rows
        self._decided = 0  # how many of the rows are decided
        self._clock = 0  # samples decided in all
        self._offsets_at = [-math.inf, -math.inf]  # when each of `agreement.offsets` was last seen
        self._fault, self._fault_at = "", -math.inf

    @property
    def fault(self) -> str | None:
        """A sentence on why nothing is trusted now, if the samples show a lasting cause."""
        return self._fault if self._clock < self._fault_at + MEMORY else None

    def push(self, y: ArrayLike, reasons: ArrayLike = 0, final: bool = False) -> Combined:
        """Returns the samples now decided. `reasons` has the flags of each row that is in doubt already.

        `final` returns all that is held back: use it at the end, and before a gap.
        """
        y = _as_pair(y)
        is_number = np.asarray((np.abs(y) < MOST_VOLTS * self.threshold).all(axis=1))
        self._y = np.concatenate([self._y, np.where(is_number[:, None], y, np.nan)])
        self._given = np.append(self._given, np.where(is_number, reasons, Reason.GAP).astype(np.uint8))
        parts = [(np.empty(0), np.empty(0, np.uint8))]
        while (end := max(self._decided + BLOCK + agreement.WINDOW, CONTEXT)) <= len(self._y):
            parts.append(self._decide(end - agreement.WINDOW, end))
        if final:
            parts.append(self._decide(len(self._y), len(self._y)))
        spare = self._decided if final else max(self._decided - CONTEXT, 0)
        self._y, self._given = self._y[spare:], self._given[spare:]
        self._decided -= spare
        samples, why = map(np.concatenate, zip(*parts, strict=True))
        return Combined(samples, self.threshold, why == 0, why)

    def _decide(self, until: int, end: int) -> tuple[Floats, Bytes]:
        """The samples and reasons up to `until`, by the context that stops at `end`."""
        start = max(min(end - CONTEXT, self._decided), 0)
        y, reasons = self._y[start:end], self._given[start:end].copy()
        usable = reasons == 0
        samples, whole, misfit = self._ratio.solve(np.nan_to_num(y))
        samples[np.isnan(y[:, 0])] = np.nan
        own = slice(self._decided - start, until - start)
        self._clock, self._decided = self._clock + until - self._decided, until
        if usable.any():
            y, whole, misfit = y[usable], whole[usable], misfit[usable]
            agrees = agreement.agrees(whole, misfit)
            if fault := self._find_drift(misfit) or self._find_wrong_step(y[agrees], whole[agrees]):
                self._fault, self._fault_at = fault, self._clock
            reasons[usable] = np.where(agrees & (not self.fault), 0, Reason.DISAGREEMENT)
        return samples[own], reasons[own]

    def _find_drift(self, misfit: Floats) -> str | None:
        """Detects a gain error by the offsets that it passes through. At a whole divisor it has no misfit."""
        seen = agreement.offsets(misfit)
        self._offsets_at = np.where(seen, self._clock, self._offsets_at).tolist()
        if any(seen) and self._clock < min(self._offsets_at) + MEMORY:
            return "the channels drift apart as the signal moves: check their gains and thresholds"
        return None

    def _find_wrong_step(self, y: Floats, whole: Integers) -> str | None:
        if not (len(y) and (found := steps.contradiction(y, whole, self._ratio))):
            return None
        channel, volts = found
        return f"channel {channel + 1} folds at about ±{volts:.3g} V: check the thresholds and their order"


def _as_pair(y: ArrayLike) -> Floats:
    samples = inputs.as_samples(y)
    if samples.shape[1:] != (2,) or np.iscomplexobj(samples):
        found = "complex" if np.iscomplexobj(samples) else f"shaped {samples.shape}"
        raise ValueError(f"combining needs two real channels, shaped (n, 2), but the samples are {found}")
    return samples


def combine(y: ArrayLike, thresholds: Sequence[float], *, clipped: ArrayLike | None = None) -> Combined:
    """Joins two channels by the Chinese remainder theorem. It needs no oversampling.

    y: volts, shaped (n, 2): one signal, sampled at the same moments and folded at two thresholds.
    thresholds: volts, in a ratio of whole numbers from 2 to 16. Each channel's error must stay under a
        quarter of the common divisor of the fold steps. If the samples contradict the thresholds, a
        RuntimeWarning says so.
    clipped: shaped like y; True where an ADC was at an end of its range.
    """
    combiner, y = Combiner(thresholds), _as_pair(y)
    if clipped is not None and np.shape(clipped) != y.shape:
        raise ValueError(f"clipped must be shaped like the samples, {y.shape}, not {np.shape(clipped)}")
    reasons = 0 if clipped is None else np.any(clipped, axis=1) * int(Reason.OVER_RANGE)
    result = combiner.push(y, reasons, final=True)
    if combiner.fault:
        warnings.warn(combiner.fault, RuntimeWarning, stacklevel=2)
    return result
