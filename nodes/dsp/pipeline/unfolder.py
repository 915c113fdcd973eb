"""The one way into every method: `Unfolder` for a stream, `unfold` for an array."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import getfullargspec
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.dsp import inputs
from nodes.dsp.jit import Flags
from nodes.dsp.methods.counts import BoardCounts
from nodes.dsp.methods.mended import Mended
from nodes.dsp.methods.supplied import BlockFunction, Supplied, name_of
from nodes.dsp.methods.tracking.tracker import Tracker
from nodes.dsp.methods.usalg import Usalg
from nodes.dsp.methods.uslse import Tally, Uslse
from nodes.dsp.pipeline.channel import Channel, Settings
from nodes.dsp.pipeline.output import Output
from nodes.dsp.pipeline.tape import Method
from nodes.dsp.reasons import Reason
from nodes.dsp.restore.diagnosis import Diagnosis
from nodes.dsp.trust.level import LevelRule

_METHODS: dict[str, Callable[..., Method]] = {
    "auto": lambda band: Tracker(band, searches=True),
    "lp": lambda band: Tracker(band, searches=False),
    "uslse": Uslse,
    "usalg": Usalg,
    "counts": lambda band: BoardCounts(),
}
METHODS = tuple(_METHODS)
SLICE = 1 << 15  # samples decoded at a time, so that the tape stays in the processor's cache
_NOWHERE: Any = None


@dataclass(frozen=True, eq=False)
class Unfolded:
    """Arrays shaped like the input. Between two breaks, every trusted sample is on one and the same level.

    samples: y + 2 * threshold * folds, exactly. With `restore`, the best estimate of the board's input.
    folds: integers. For complex input, complex numbers whose parts are whole.
    trusted: False where there is reason to doubt the fold, or `restore` filled a sample in from too little.
    breaks: True on the first sample of a stretch whose level cannot be tied to the samples before it.
    anchored: True where the level is known, and not assumed from the mean.
    over_range: True where the ADC stayed on its rail, or the counter at its end. These are not trusted.
    reasons: flags of `Reason`, which are nonzero exactly where a sample is untrusted or a break.
    """

    samples: NDArray[Any]
    folds: NDArray[Any]
    trusted: Flags
    breaks: Flags = _NOWHERE
    anchored: Flags = _NOWHERE
    over_range: Flags = _NOWHERE
    reasons: NDArray[np.uint8] = _NOWHERE

    def __post_init__(self) -> None:
        for name in ("breaks", "anchored", "over_range"):
            if getattr(self, name) is _NOWHERE:
                object.__setattr__(self, name, np.zeros(np.shape(self.samples), bool))
        if self.reasons is _NOWHERE:  # the flags are all that there is to go by
            flags = self.over_range, np.logical_not(self.trusted), self.breaks
            reasons = np.select(flags, (Reason.OVER_RANGE, Reason.STEEP_OR_NOISY, Reason.JUMP))
            object.__setattr__(self, "reasons", reasons.astype(np.uint8))

    def __len__(self) -> int:
        return len(self.samples)


class UnfoldedAndRestored(Unfolded):
    """The result with `restore`, so that `measure` can say so. Not a field, since those are all arrays."""


class Unfolder:
    """Unfolds a stream. Any split into pushes gives the result of `unfold`, whose arguments these are."""

    def __init__(
        self,
        threshold: float | Sequence[float],
        rate: float,
        bandwidth: float | Sequence[float] | None = None,
        method: str | BlockFunction = "auto",
        *,
        level: LevelRule = "hold",
        restore: bool = False,
        **options: Any,
    ) -> None:
        if not callable(method) and method not in METHODS:
            raise ValueError(f'unknown method "{method}": choose from {", ".join(METHODS)}, or a function')
        if level not in get_args(LevelRule):
            raise ValueError(f'unknown level "{level}": choose from {", ".join(get_args(LevelRule))}')
        if bandwidth is None and method not in ("auto", "counts"):
            raise ValueError(
                f'method "{name_of(method)}" needs a bandwidth: the highest frequency in the signal, in Hz'
            )
        inputs.check_flag("restore", restore)
        self._thresholds, self._rate = inputs.as_thresholds(threshold), rate
        inputs.check_positive("rate", rate)
        band = None if bandwidth is None else inputs.as_band(bandwidth, rate)
        self._tally = Tally()
        new_method: Callable[[], Method]
        if callable(method):
            assert band and bandwidth is not None
            new_method = partial(Supplied, band, method, rate, float(np.max(bandwidth)), options)
        else:
            known = set(getfullargspec(_METHODS[method]).args) - {"self", "band"}
            if unknown := set(options) - known:
                raise ValueError(f'method "{method}" has no option "{min(unknown)}"')
            if method == "uslse":
                options["tally"] = self._tally
            new_method = partial(_METHODS[method], band, **options)
        new_method()  # a bad option shows now, and not at the first sample
        is_mended = restore and method != "auto"
        self._settings = Settings(
            band, level, (lambda: Mended(band, new_method())) if is_mended else new_method, restore
        )
        self._needs_counts = method == "counts"
        self._channels: list[Channel] = []
        self._ahead: list[Output | None] = []  # what each channel has decided while it waits for the others
        self._empty = np.empty(0)  # no rows of the stream's shape and type
        self._is_flushed = True

    def push(
        self, y: ArrayLike, counts: ArrayLike | None = None, clipped: ArrayLike | None = None
    ) -> Unfolded:
        """Takes the next samples and returns those now decided, which lag them by the method's delay."""
        return self._advance(y, counts, clipped, final=False)

    def flush(self) -> Unfolded:
        """Returns all that is held back. Call it at the end, and at a gap: the next sample is a break."""
        return self._advance(self._empty, None, None, final=True)

    @property
    def likely_thresholds(self) -> list[float | None]:
        """For each channel, the threshold in volts that its samples show, if it is not the stated one."""
        likely = [channel.likely_threshold for channel in self._channels]
        if self._empty.dtype.kind == "c":
            return [real or imaginary for real, imaginary in zip(likely[::2], likely[1::2], strict=True)]
        return likely

    @property
    def diagnoses(self) -> list[Diagnosis | None]:
        """With `restore`, what has been learnt of each channel's feedback. A complex channel has two."""
        return [each.diagnose(self._rate) for each in self._channels if self._settings.restore]

    @property
    def dp_share(self) -> float | None:
        """For "uslse", the share of the blocks so far on which the DP ran. None until there is one."""
        return self._tally.programmed / self._tally.blocks if self._tally.blocks else None

    @property
    def warnings(self) -> list[str]:
        """Sentences that say what is wrong with the settings, and what `restore` leaves undone."""
        likely = self.likely_thresholds
        stated = np.resize(self._thresholds, len(likely))
        found = [
            (index, f"the samples fold at about ±{volts:.3g} V, not at the threshold of {stated[index]:g} V")
            for index, volts in enumerate(likely)
            if volts
        ]
        for index, channel in enumerate(self._channels):
            found += [(index * len(likely) // len(self._channels), each) for each in channel.warnings]
        return [f"channel {index + 1}: " * (len(likely) > 1) + each for index, each in dict.fromkeys(found)]

    def _advance(
        self, y: ArrayLike, counts: ArrayLike | None, clipped: ArrayLike | None, final: bool
    ) -> Unfolded:
        y = inputs.as_samples(y)
        if counts is None and self._needs_counts and y.size:
            raise ValueError('method "counts" needs the board\'s fold counts, and there are none: use "auto"')
        given = inputs.channels(y, counts, clipped)
        if not len(y) and self._is_flushed:
            return _as_unfolded(y, [Output.of_size(0)] * len(given), 0)
        self._fit_channels(y)
        outputs, ends = [], []
        for index, channel in enumerate(self._channels):
            at = len(ahead.samples) if (ahead := self._ahead[index]) else 0
            output = Output.of_size(at + channel.held + len(y), ahead)
            for volts, counted, railed in _slices(given[index]):
                at = channel.push(volts, counted, railed, output, at)
            outputs.append(output)
            ends.append(channel.flush(output, at) if final else at)
        done, self._is_flushed = min(ends), final
        for index, end in enumerate(ends):
            self._ahead[index] = outputs[index].part(done, end) if end > done else None
        result = _as_unfolded(y, outputs, done)
        return UnfoldedAndRestored(**vars(result)) if self._settings.restore else result

    def _fit_channels(self, y: NDArray[Any]) -> None:
        if self._channels and (y.shape[1:], y.dtype) == (self._empty.shape[1:], self._empty.dtype):
            return
        if not self._is_flushed:
            raise ValueError("the samples changed their number of channels or their type: flush first")
        thresholds, after_gap = inputs.threshold_columns(self._thresholds, y), bool(self._channels)
        self._channels = [Channel(each, self._settings, after_gap) for each in thresholds]
        self._ahead, self._empty = [None] * len(thresholds), y[:0].copy()


def _slices(given: inputs.Input) -> list[Any]:
    if 0 < len(given[0]) <= SLICE:
        return [given]
    firsts = range(0, len(given[0]), SLICE)
    return [[None if each is None else each[first : first + SLICE] for each in given] for first in firsts]


def _as_unfolded(y: NDArray[Any], outputs: list[Output], count: int) -> Unfolded:
    if y.ndim == 1 and len(outputs) == 1:
        volts, whole, rows, why = outputs[0]
        trusted, breaks, anchored, over = rows[0, :count], rows[1, :count], rows[2, :count], rows[3, :count]
        return Unfolded(volts[:count], whole[:count], trusted, breaks, anchored, over, why[:count])
    parts = [output.part(0, count) for output in outputs]
    samples, folds, flags, reasons = (np.stack(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    if y.dtype.kind == "c":
        samples, folds = samples.view(complex), folds.astype(float).view(complex)
        both, either = flags[..., ::2] & flags[..., 1::2], flags[..., ::2] | flags[..., 1::2]
        flags = np.stack([both[0], either[1], both[2], either[3]])
        reasons = reasons[..., ::2] | reasons[..., 1::2]
    return Unfolded(*(array.reshape(count, *y.shape[1:]) for array in (samples, folds, *flags, reasons)))


def unfold(
    y: ArrayLike,
    threshold: float | Sequence[float],
    rate: float,
    bandwidth: float | Sequence[float] | None = None,
    method: str | BlockFunction = "auto",
    counts: ArrayLike | None = None,
    *,
    clipped: ArrayLike | None = None,
    level: LevelRule = "hold",
    restore: bool = False,
    **options: Any,
) -> Unfolded:
    """Recovers a signal from its modulo samples.

    y: volts, shaped (n,) or (n, channels), real or complex. NaN and infinity come out as they went in,
        untrusted, and a break follows them.
    threshold: volts; the ADC folds into ±threshold. A list gives one for each channel. If the samples
        contradict it, a RuntimeWarning gives the likely value.
    rate: samples a second.
    bandwidth: hertz, the highest frequency in the signal. "auto" and "counts" can do without, and
        "auto" and "lp" take (low, high) for a band-pass signal.
    method: one of `METHODS`, or `function(y, threshold, rate, bandwidth)`, which returns the folds of one
        block, up to a constant. See docs/your-method.md.
    counts: the board's fold counts, shaped like y; -128 where unknown.
    clipped: True where the ADC was at an end of its range.
    level: without counts, "hold" takes zero mean at each break and "zero-mean" keeps forcing it.
        "start-in-range" says that the record begins within ±threshold.
    restore: learn the board's true levels and settling from the signal, fill in clipped and unsettled
        samples, and remove noise outside the band. See docs/restoring.md.
    options: the method's own, as in docs/methods.md. A function gets them as keywords.
    """
    unfolder = Unfolder(threshold, rate, bandwidth, method, level=level, restore=restore, **options)
    result = unfolder._advance(y, counts, clipped, final=True)
    problems = unfolder.warnings
    is_lost = len(result) and not result.trusted.any() and not any(unfolder.likely_thresholds)
    if is_lost and bandwidth is None and method == "auto":
        problems.append("found no bandwidth at which the samples unfold: give one")
    for problem in problems:
        warnings.warn(problem, RuntimeWarning, stacklevel=2)
    return result
