"""The one way into every method: `Unfolder` for a stream, `unfold` for an array."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.dsp.channel import Channel
from nodes.dsp.counts import BoardCounts
from nodes.dsp.decoder import UNKNOWN_COUNT, Decoder, Observed
from nodes.dsp.level import Level
from nodes.dsp.tracking.auto import BeamFollower
from nodes.dsp.tracking.follower import Follower
from nodes.dsp.tracking.tracker import Tracker
from nodes.dsp.usalg import Usalg
from nodes.dsp.uslse import Uslse
from nodes.jit import Flags

_DECODERS: dict[str, Callable[..., Decoder]] = {
    "auto": lambda band: Tracker(band, BeamFollower()),
    "lp": lambda band: Tracker(band, Follower()),
    "uslse": Uslse,
    "usalg": Usalg,
    "counts": lambda band: BoardCounts(),
}
METHODS = tuple(_DECODERS)
SLICE = 1 << 15  # samples decoded at a time, so that the working arrays stay in the processor's cache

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
    """Unfolds a stream. Any split into pushes gives the same result as `unfold`, which see for the arguments."""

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
        _check_settings(threshold, rate, bandwidth, method, level)
        band = None if bandwidth is None else float(bandwidth / rate)
        self._step, self._method = 2 * float(threshold), method
        self._new_channel = lambda: Channel(
            lambda: _DECODERS[method](band, **options),
            lambda: None if method == "counts" else Level(band, recentre=level == "zero-mean"),
        )
        self._channels = [self._new_channel()]
        self._held: NDArray[Any] | None = None

    def push(
        self, y: ArrayLike, counts: ArrayLike | None = None, clipped: ArrayLike | None = None
    ) -> Unfolded:
        """Takes the next samples and returns those now decided, which lag them by the method's delay."""
        y = _as_samples(y)
        if counts is None and self._method == "counts" and y.size:
            raise ValueError('method "counts" needs the board\'s fold counts, and there are none: use "auto"')
        columns = _columns(y)
        known, marked = _as_counts(counts, y), _as_clipped(clipped, y)
        self._hold(y, columns.shape[1])
        for first in range(0, len(y), SLICE):
            rows = slice(first, first + SLICE)
            for index, channel in enumerate(self._channels):
                phase = columns[rows, index] / self._step
                channel.push(Observed(phase, known[rows, index].copy(), marked[rows, index].copy()))
        return self._release()

    def flush(self) -> Unfolded:
        """Returns all that is held back. Call it at a gap and at the end; the next push starts afresh."""
        for channel in self._channels:
            channel.flush()
        rest, self._held = self._release(), None
        return rest

    def _hold(self, y: NDArray[Any], width: int) -> None:
        if self._held is None:
            self._channels[width:] = []
            self._channels += [self._new_channel() for _ in range(width - len(self._channels))]
            self._held = y[:0]
        if (y.shape[1:], y.dtype) != (self._held.shape[1:], self._held.dtype):
            raise ValueError("the samples changed their number of channels or their type: flush first")
        self._held = np.concatenate((self._held, y))

    def _release(self) -> Unfolded:
        held = np.empty(0) if self._held is None else self._held
        count = min(len(channel.ready) for channel in self._channels)
        y = held[:count]
        if self._held is not None:
            self._held = held[count:]
        folds, trusted = map(_side_by_side, zip(*(c.ready.take(count) for c in self._channels), strict=True))
        if np.iscomplexobj(y):
            folds, trusted = folds[:, ::2] + 1j * folds[:, 1::2], trusted[:, ::2] & trusted[:, 1::2]
        folds = folds.reshape(y.shape)
        return Unfolded(y + self._step * folds, folds, trusted.reshape(y.shape))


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
    y = _as_samples(y)
    extras = [
        None if extra is None else _shaped(extra, y, name)
        for name, extra in (("counts", counts), ("clipped", clipped))
    ]
    result = Unfolded(
        np.empty_like(y),
        np.empty(y.shape, complex if np.iscomplexobj(y) else np.int64),
        np.empty(y.shape, np.bool_),
    )
    done = 0
    for first in range(0, len(y) + SLICE, SLICE):
        rows = slice(first, first + SLICE)
        if first < len(y):
            part = unfolder.push(y[rows], *(None if extra is None else extra[rows] for extra in extras))
        else:
            part = unfolder.flush()
        rows, done = slice(done, done + len(part)), done + len(part)
        if len(part):
            result.samples[rows], result.folds[rows], result.trusted[rows] = (
                part.samples,
                part.folds,
                part.trusted,
            )
    if bandwidth is None and method == "auto" and y.size and not result.trusted.any():
        warnings.warn(
            "found no bandwidth at which the samples unfold: give one", RuntimeWarning, stacklevel=2
        )
    return result


def _check_settings(threshold: float, rate: float, bandwidth: float | None, method: str, level: str) -> None:
    if method not in METHODS:
        raise ValueError(f'unknown method "{method}": choose from {", ".join(METHODS)}')
    if level not in ("hold", "zero-mean"):
        raise ValueError(f'unknown level "{level}": choose "hold" or "zero-mean"')
    for name, value in (("threshold", threshold), ("rate", rate), ("bandwidth", bandwidth)):
        if (value is not None or name != "bandwidth") and not (value and 0 < value < math.inf):
            raise ValueError(f"the {name} must be a positive number, not {value}")
    if bandwidth is None and method not in ("auto", "counts"):
        raise ValueError(f'method "{method}" needs a bandwidth: the highest frequency in the signal, in Hz')
    if bandwidth is not None and bandwidth >= rate / 2:
        raise ValueError(
            f"the bandwidth, {bandwidth:g} Hz, must be below Nyquist, {rate / 2:g} Hz: "
            "unfolding needs an oversampled signal"
        )


def _as_samples(y: ArrayLike) -> NDArray[Any]:
    samples = np.asarray(y, np.complex128 if np.iscomplexobj(y) else np.float64)
    if samples.ndim not in (1, 2) or 0 in samples.shape[1:]:
        raise ValueError(f"samples must be shaped (n,) or (n, channels), not {samples.shape}")
    return samples


def _shaped(values: ArrayLike, y: NDArray[Any], name: str) -> NDArray[Any]:
    if np.shape(values) != y.shape:
        raise ValueError(f"{name} must be shaped like the samples, {y.shape}, not {np.shape(values)}")
    return np.asarray(values)


def _columns(values: NDArray[Any]) -> NDArray[Any]:
    """One column for each real channel: a complex one gives two."""
    table = values[:, None] if values.ndim == 1 else values
    return np.ascontiguousarray(table, complex).view(np.float64) if np.iscomplexobj(table) else table


def _as_counts(counts: ArrayLike | None, y: NDArray[Any]) -> NDArray[np.int8]:
    if counts is None:
        return np.full(_columns(y).shape, UNKNOWN_COUNT, np.int8)
    table = _shaped(counts, y, "counts")
    if np.iscomplexobj(table) != np.iscomplexobj(y):
        raise ValueError("counts must be complex if, and only if, the samples are")
    table = _columns(table)
    if table.dtype != np.int8:
        table = np.where(np.isnan(table), UNKNOWN_COUNT, table)
        if np.any((table != np.rint(table)) | (table < -128) | (table > 127)):
            raise ValueError("counts must be whole numbers from -127 to 127, or -128 where unknown")
    return table.astype(np.int8, copy=False)


def _as_clipped(clipped: ArrayLike | None, y: NDArray[Any]) -> Flags:
    marks = (
        np.zeros(y.shape, np.bool_) if clipped is None else _shaped(clipped, y, "clipped").astype(np.bool_)
    )
    return np.repeat(_columns(marks), 2, axis=1) if np.iscomplexobj(y) else _columns(marks)


def _side_by_side(columns: tuple[NDArray[Any], ...]) -> NDArray[Any]:
    return columns[0][:, None] if len(columns) == 1 else np.stack(columns, axis=1)
