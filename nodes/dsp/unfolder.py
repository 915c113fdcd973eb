"""The one way into every method: `Unfolder` for a stream, `unfold` for an array."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.dsp import inputs
from nodes.dsp.channel import Channel, Stages
from nodes.dsp.counts import BoardCounts
from nodes.dsp.decoder import Decoder
from nodes.dsp.jit import Flags
from nodes.dsp.level import Level
from nodes.dsp.tracking.auto import BeamFollower
from nodes.dsp.tracking.follower import Follower
from nodes.dsp.tracking.tracker import Tracker
from nodes.dsp.usalg import Usalg
from nodes.dsp.uslse import Uslse

_DECODERS: dict[str, Callable[..., Decoder]] = {
    "auto": lambda band: Tracker(band, BeamFollower()),
    "lp": lambda band: Tracker(band, Follower()),
    "uslse": Uslse,
    "usalg": Usalg,
    "counts": lambda band: BoardCounts(),
}
METHODS = tuple(_DECODERS)
SLICE = 1 << 16  # samples decoded at a time, so that the working arrays stay in the processor's cache

LevelRule = Literal["hold", "zero-mean"]


@dataclass(frozen=True, eq=False)
class Unfolded:
    """Arrays shaped like the input.

    samples: y + 2 * threshold * folds, exactly.
    folds: integers. For complex input, complex numbers whose parts are whole.
    trusted: False where the method has reason to doubt the fold.
    """

    samples: NDArray[Any]
    folds: NDArray[Any]
    trusted: Flags

    def __len__(self) -> int:
        return len(self.samples)


class Unfolder:
    """Unfolds a stream. Any split into pushes gives the result of `unfold`, whose arguments these are."""

    def __init__(
        self,
        threshold: float,
        rate: float,
        bandwidth: float | None = None,
        method: str = "auto",
        *,
        level: LevelRule = "hold",
        **options: Any,
    ) -> None:
        if method not in METHODS:
            raise ValueError(f'unknown method "{method}": choose from {", ".join(METHODS)}')
        if level not in get_args(LevelRule):
            raise ValueError(f'unknown level "{level}": choose "hold" or "zero-mean"')
        if bandwidth is None and method not in ("auto", "counts"):
            raise ValueError(
                f'method "{method}" needs a bandwidth: the highest frequency in the signal, in Hz'
            )
        inputs.check_positive("threshold", threshold)
        inputs.check_positive("rate", rate)
        band = None if bandwidth is None else inputs.as_band(bandwidth, rate)
        _, *known = signature(_DECODERS[method]).parameters  # the first is the band
        if unknown := set(options) - set(known):
            raise ValueError(f'method "{method}" has no option "{min(unknown)}"')

        def new_stages() -> Stages:
            levelling = None if method == "counts" else Level(band, recentre=level == "zero-mean")
            return _DECODERS[method](band, **options), levelling

        new_stages()  # a bad option shows now, and not at the first sample
        self._new_channel = partial(Channel, 2 * float(threshold), new_stages)
        self._needs_counts = method == "counts"
        self._channels: list[Channel] = []
        self._empty = np.empty(0)  # no rows of the stream's shape and type

    def push(
        self, y: ArrayLike, counts: ArrayLike | None = None, clipped: ArrayLike | None = None
    ) -> Unfolded:
        """Takes the next samples and returns those now decided, which lag them by the method's delay."""
        return self._advance(y, counts, clipped, final=False)

    def flush(self) -> Unfolded:
        """Returns all that is held back. Call it at a gap and at the end; the next push starts afresh."""
        return self._advance(self._empty, None, None, final=True)

    def _advance(
        self, y: ArrayLike, counts: ArrayLike | None, clipped: ArrayLike | None, final: bool
    ) -> Unfolded:
        y = inputs.as_samples(y)
        if counts is None and self._needs_counts and y.size:
            raise ValueError('method "counts" needs the board\'s fold counts, and there are none: use "auto"')
        tables: tuple[Any, ...] = (
            inputs.columns(y),
            None if counts is None else inputs.count_columns(counts, y),
            None if clipped is None else inputs.clipped_columns(clipped, y),
        )
        channels = self._channels_for(y, width=tables[0].shape[1])
        shape = (channels[0].held + len(y), len(channels))
        outputs: list[NDArray[Any]] = [np.empty(shape, dtype) for dtype in (np.float64, np.int64, np.bool_)]
        done = 0
        for first in range(0, len(y) + final * SLICE, SLICE):
            for index, channel in enumerate(channels):
                if first < len(y):
                    channel.push(*[_cut(table, slice(first, first + SLICE), index) for table in tables])
                else:
                    channel.flush()
            end = done + min(channel.ready for channel in channels)
            for index, channel in enumerate(channels):
                channel.take(*[output[done:end, index] for output in outputs])
            done = end
        if final:
            self._channels = []
        return _as_unfolded(y, *[output[:done] for output in outputs])

    def _channels_for(self, y: NDArray[Any], width: int) -> list[Channel]:
        if not self._channels:
            self._channels, self._empty = [self._new_channel() for _ in range(width)], y[:0].copy()
        if (y.shape[1:], y.dtype) != (self._empty.shape[1:], self._empty.dtype):
            raise ValueError("the samples changed their number of channels or their type: flush first")
        return self._channels


def _cut(table: NDArray[Any] | None, rows: slice, column: int) -> Any:
    return None if table is None else table[rows, column]


def _as_unfolded(y: NDArray[Any], samples: NDArray[Any], folds: NDArray[Any], trusted: Flags) -> Unfolded:
    if y.dtype.kind == "c":
        samples, folds = samples.view(complex), folds.astype(float).view(complex)
        trusted = trusted[:, ::2] & trusted[:, 1::2]
    shape = (len(samples), *y.shape[1:])
    return Unfolded(samples.reshape(shape), folds.reshape(shape), trusted.reshape(shape))


def unfold(
    y: ArrayLike,
    threshold: float,
    rate: float,
    bandwidth: float | None = None,
    method: str = "auto",
    counts: ArrayLike | None = None,
    *,
    clipped: ArrayLike | None = None,
    level: LevelRule = "hold",
    **options: Any,
) -> Unfolded:
    """Recovers a signal from its modulo samples.

    y: volts, shaped (n,) or (n, channels), real or complex. NaN and infinity come out as they went in,
        untrusted, and decoding starts afresh after them.
    threshold: volts; the ADC folds into ±threshold.
    rate: samples a second.
    bandwidth: hertz, the highest frequency in the signal. "auto" and "counts" can do without.
    method: one of `METHODS`.
    counts: the board's fold counts, shaped like y; -128 where unknown.
    clipped: True where the ADC was at an end of its range.
    level: without counts, "hold" takes zero mean when lock is gained and "zero-mean" keeps forcing it.
    options: the method's own, as in docs/methods.
    """
    unfolder = Unfolder(threshold, rate, bandwidth, method, level=level, **options)
    result = unfolder._advance(y, counts, clipped, final=True)
    if bandwidth is None and method == "auto" and len(result) and not result.trusted.any():
        warnings.warn(
            "found no bandwidth at which the samples unfold: give one", RuntimeWarning, stacklevel=2
        )
    return result
