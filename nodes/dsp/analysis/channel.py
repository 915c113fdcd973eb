"""Takes one real channel, with its flags, from whatever a caller gives to be measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.dsp import inputs
from nodes.dsp.analysis.sines import LEAST_STRETCH, WHOLE_BAND, Record
from nodes.dsp.jit import Flags, Floats
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.unfolder import Unfolded, UnfoldedAndRestored
from nodes.dsp.reasons import Reason

LEAST_SAMPLES = 64  # three for each unknown of a sine with its harmonics
TRACKS = {"breaks": bool, "anchored": bool, "reasons": np.uint8}  # that a measurement heeds


@runtime_checkable
class Chunk(Protocol):
    """What is used of a `stream.Chunk`, which the maths may not import."""

    @property
    def samples(self) -> NDArray[Any]: ...
    @property
    def rate(self) -> float: ...
    @property
    def trusted(self) -> Flags: ...
    @property
    def tracks(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def meta(self) -> Mapping[str, Any]: ...


Samples = ArrayLike | Unfolded | Chunk


class TooFew(ValueError):
    """There are not enough samples in a row to measure."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A value that is not finite is missing. `reasons` holds flags of `Reason`, or 0 where none are known."""

    values: Floats
    trusted: Flags
    breaks: Flags
    anchored: Flags
    reasons: NDArray[Any]

    @classmethod
    def of(cls, samples: Samples, channel: int | None, rows: slice = slice(None)) -> Self:
        """Only these `rows` are copied."""
        given, *flags = (array[rows] for array in arrays_of(samples))
        y = inputs.columns(inputs.as_samples(given))
        if (at := 0 if channel is None and y.shape[1] == 1 else channel) is None or at not in range(
            y.shape[1]
        ):
            raise ValueError(
                f"the samples have {y.shape[1]} real channels: pass channel=0 to {y.shape[1] - 1}"
            )
        own = at // (1 + np.iscomplexobj(given))
        trusted, breaks, anchored, reasons = (
            each[:, min(own, each.shape[1] - 1)] for each in map(inputs.columns, flags)
        )
        values = np.where(inputs.columns(np.ma.getmaskarray(given))[:, own], np.nan, y[:, at])
        return cls(
            values, trusted.astype(bool), breaks.astype(bool), anchored.astype(bool), reasons.astype(np.uint8)
        )

    @property
    def present(self) -> int:
        return int(np.isfinite(self.values).sum())

    def trusted_record(self) -> Record:
        record = Record.of(np.where(self.trusted, self.values, np.nan), self.breaks)
        record = record.only(record.sizes >= LEAST_STRETCH)
        if len(record) < LEAST_SAMPLES:
            raise TooFew(
                f"too few samples: it takes {LEAST_SAMPLES} that are present, trusted and not crowded by "
                f"breaks, and {len(record)} of these {len(self.values):,} are"
            )
        return record

    def longest_stretch(self) -> Record:
        record = self.trusted_record()
        return record.only(np.arange(len(record.sizes)) == record.sizes.argmax())

    def whole_record(self) -> Record:
        """Trusted or not. It is parted only at a break after a gap, whose length may be unknown."""
        follows_gap = np.roll(~np.isfinite(self.values), 1) | (self.reasons & Reason.GAP != 0)
        return Record.of(self.values, self.breaks & follows_gap)


def arrays_of(samples: Samples) -> tuple[NDArray[Any], ...]:
    """The samples, trust and `TRACKS`, uncopied. Flags of one column stand for every channel."""
    if isinstance(samples, Unfolded):
        return tuple(np.asarray(getattr(samples, name)) for name in ("samples", "trusted", *TRACKS))
    if isinstance(samples, Chunk):
        nowhere = np.broadcast_to(False, len(samples.samples))
        return samples.samples, samples.trusted, *(samples.tracks.get(name, nowhere) for name in TRACKS)
    if not (y := np.asanyarray(samples)).ndim:
        raise ValueError(f"samples must be shaped (n,) or (n, channels), not {y.shape}")
    return y, *(np.broadcast_to(flag, len(y)) for flag in (True, *[False] * len(TRACKS)))


def is_restored(samples: Samples) -> bool:
    return (
        "restored" in samples.meta if isinstance(samples, Chunk) else isinstance(samples, UnfoldedAndRestored)
    )


def rate_of(samples: Samples, rate: float | None) -> float:
    if isinstance(samples, Chunk):
        if rate not in (None, samples.rate):
            raise ValueError(f"the chunk's rate is {samples.rate:.15g} Hz, not {rate}: leave out the rate")
        return samples.rate
    if rate is None:
        raise ValueError("only a chunk knows its rate: pass rate=, in samples a second")
    return rate


def as_band(bandwidth: float | Sequence[float] | None, rate: float) -> Band:
    inputs.check_positive("rate", rate)
    if bandwidth is None:
        return WHOLE_BAND
    if (high := np.max(bandwidth, initial=0)) > rate / 2:
        raise ValueError(f"the bandwidth, {high:g} Hz, must not be above Nyquist, {rate / 2:g} Hz")
    band = inputs.as_band(bandwidth, 2 * rate)  # which would refuse Nyquist itself
    return Band(2 * band.low, 2 * band.high)
