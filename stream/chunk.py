"""What travels along a link: a `Chunk` of samples, or raw `Bytes`."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Scalar = bool | int | float | str


def _read_only(values: ArrayLike, dtype: type | None = None) -> NDArray[Any]:
    view: NDArray[Any] = np.asarray(values, dtype).view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, slots=True, init=False, eq=False)
class Chunk:
    """Consecutive samples. Immutable, and its arrays are read-only.

    samples: volts, shaped (n,) or (n, channels).
    start: index of the first sample in the source's own count. Lost data shows as a jump.
    rate: samples a second, so the first sample's time is `start / rate`.
    trusted: shaped like `samples`; False where there is reason to doubt one. All True by default.
    tracks: further arrays by name, each with one row per sample.
    meta: facts about the stream by name.
    arrival: host time (`time.time()`) at which the oldest sample reached this computer.
    run: identifies one run of the daemon; 0 until the chunk is published.
    """

    samples: NDArray[Any]
    start: int
    rate: float
    trusted: NDArray[np.bool_]
    tracks: Mapping[str, NDArray[Any]]
    meta: Mapping[str, Scalar]
    arrival: float
    run: int

    def __init__(
        self,
        samples: ArrayLike,
        start: int,
        rate: float,
        *,
        trusted: ArrayLike | None = None,
        tracks: Mapping[str, ArrayLike] | None = None,
        meta: Mapping[str, Scalar] | None = None,
        arrival: float | None = None,
        run: int = 0,
    ) -> None:
        samples = _read_only(samples)
        values = (
            samples,
            int(start),
            float(rate),
            _read_only(np.ones(samples.shape, bool) if trusted is None else trusted, bool),
            MappingProxyType({name: _read_only(track) for name, track in (tracks or {}).items()}),
            MappingProxyType(dict(meta or {})),
            time.time() if arrival is None else arrival,
            run,
        )
        for name, value in zip(self.__slots__, values, strict=True):
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def end(self) -> int:
        """The `start` of the next chunk, if nothing is lost."""
        return self.start + len(self.samples)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return type(self)(**{f.name: getattr(self, f.name) for f in fields(self)} | changes)


@dataclass(frozen=True, slots=True)
class Bytes:
    """Raw bytes from a port. `start` counts bytes, and jumps where some were lost or the port reopened."""

    data: bytes
    start: int = 0
    arrival: float = field(default_factory=time.time)
