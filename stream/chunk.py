"""What travels along a link: a `Chunk` of samples, or raw `Bytes`."""

import math
import time as clock
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Scalar = bool | int | float | str

SAME_TIME_SECONDS = 0.001  # a chunk has one `time`, so parts that disagree by more are kept apart
NEARBY_SECONDS = 10.0  # a `start` that moves further has been renumbered, and says nothing of the time
SILENCE_SECONDS = 0.25  # bytes are not joined across one, since a decoder learns of losses from it

NOTHING: Mapping[str, Any] = MappingProxyType({})
_new, _set = object.__new__, object.__setattr__  # which get past a frozen class


def _read_only(values: ArrayLike, dtype: type | None = None) -> NDArray[Any]:
    view: NDArray[Any] = np.asarray(values, dtype).view()
    view.setflags(False)  # type: ignore[call-arg]  # the keyword would double the time
    return view


@lru_cache(maxsize=64)
def filled(shape: tuple[int, ...], flag: bool) -> NDArray[np.bool_]:
    """Shared between chunks, which is safe: an array over `bytes` can never be made writable."""
    return np.ndarray(shape, np.bool_, bytes([flag]) * math.prod(shape))


def _tracks(given: Mapping[str, ArrayLike], rows: int) -> Mapping[str, NDArray[Any]]:
    tracks = {}
    for name, values in given.items():
        tracks[name] = track = _read_only(values)
        if track.shape != (rows,) and (track.ndim != 2 or len(track) != rows or not track.shape[1]):
            raise ValueError(f'track "{name}" is shaped {track.shape}, but there are {rows} samples')
    return MappingProxyType(tracks)


def assemble(
    samples: NDArray[Any],
    start: int,
    rate: float,
    trusted: NDArray[np.bool_],
    tracks: Mapping[str, NDArray[Any]],
    meta: Mapping[str, Scalar],
    arrival: float,
    run: int,
    time: float,
    encoded: bytes = b"",
) -> "Chunk":
    """A chunk of parts that are known to be sound, which spares it the checks. Writable ones need `seal`."""
    chunk = _new(Chunk)
    own = chunk.__dict__
    own["samples"], own["start"], own["rate"] = samples, start, rate
    own["trusted"], own["tracks"], own["meta"] = trusted, tracks, meta
    own["arrival"], own["run"], own["time"], own["_encoded"] = arrival, run, time, encoded
    return chunk


def seal(chunk: "Chunk") -> "Chunk":
    """Makes read-only a chunk that was assembled from parts which a node has just made."""
    own = chunk.__dict__
    for array in chunk.samples, chunk.trusted, *chunk.tracks.values():
        array.setflags(False)  # type: ignore[call-arg]
    own["tracks"], own["meta"] = MappingProxyType(chunk.tracks), MappingProxyType(chunk.meta)
    return chunk


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Chunk:
    """Consecutive samples. Immutable, and its arrays are read-only. `chunk[a:b]` is a part of it.

    samples: volts, shaped (n,) or (n, channels).
    start: index of the first sample in the source's own count. Lost data shows as a jump.
    rate: samples a second, so the first sample comes `start / rate` seconds into the stream.
    trusted: shaped like `samples`; False where there is reason to doubt one. All True by default.
    tracks: further arrays by name, each with one row per sample.
    meta: facts about these samples by name.
    arrival: host time (`time.time()`) at which the oldest sample reached this computer.
    run: identifies one run of the daemon; 0 until the chunk is published.
    time: when the first sample was taken, in seconds since 1970. NaN if that is unknown.
    """

    samples: NDArray[Any]
    start: int
    rate: float
    trusted: NDArray[np.bool_]
    tracks: Mapping[str, NDArray[Any]]
    meta: Mapping[str, Scalar]
    arrival: float
    run: int
    time: float

    _encoded = b""  # the message that it was decoded from, if any, to pass on as it is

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
        time: float = math.nan,
    ) -> None:
        samples = _read_only(samples)
        shape = samples.shape
        if not 0 < rate < math.inf:
            raise ValueError(f"rate must be a positive number of samples a second, not {rate}")
        if len(shape) != 1 and (len(shape) != 2 or not shape[1]):
            raise ValueError(f"samples must be shaped (n,) or (n, channels), not {shape}")
        if trusted is None:
            trusted = filled(shape, True)
        elif (trusted := _read_only(trusted, bool)).shape != shape:
            raise ValueError(f"trusted is shaped {trusted.shape}, but the samples are shaped {shape}")
        parts = {
            "samples": samples,
            "start": int(start),
            "rate": float(rate),
            "trusted": trusted,
            "tracks": _tracks(tracks, shape[0]) if tracks else NOTHING,
            "meta": MappingProxyType(dict(meta)) if meta else NOTHING,
            "arrival": clock.time() if arrival is None else arrival,
            "run": run,
            "time": time,
        }
        _set(self, "__dict__", parts)

    def __reduce__(self) -> tuple[Any, ...]:
        """For `copy`, and for users who hand chunks to a process pool."""
        plain: dict[str, Any] = {"tracks": dict(self.tracks), "meta": dict(self.meta)}
        return partial(Chunk, **self._fields() | plain), ()

    def __len__(self) -> int:
        return len(self.samples)

    def __repr__(self) -> str:
        channels = f" × {self.samples.shape[1]} channels" if self.samples.ndim == 2 else ""
        doubts = self.trusted.size - np.count_nonzero(self.trusted)
        parts = [f"{len(self):,} samples{channels} at {self.rate:,.7g} Hz", f"start={self.start}"]
        parts += [f"{doubts:,} untrusted"] if doubts else []
        parts += [f"{name}={value!r}" for name, value in self.meta.items()]
        parts += [f"tracks: {' '.join(self.tracks)}"] if self.tracks else []
        return f"<Chunk: {', '.join(parts)}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.samples, dtype, copy=copy)

    def __getitem__(self, span: slice) -> "Chunk":
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise TypeError("a chunk is cut as chunk[a:b]; for anything else, index chunk.samples")
        first = span.indices(len(self))[0]
        start, time = self.start + first, self.time + first / self.rate
        tracks = {name: track[span] for name, track in self.tracks.items()}
        return assemble(
            self.samples[span],
            start,
            self.rate,
            self.trusted[span],
            MappingProxyType(tracks),
            self.meta,
            self.arrival,
            self.run,
            time,
        )

    @property
    def end(self) -> int:
        """The `start` of the next chunk, if nothing is lost."""
        return self.start + len(self.samples)

    @property
    def times(self) -> NDArray[np.float64]:
        """When each sample was taken, in seconds since 1970. NaN if that is unknown."""
        return self.time + np.arange(len(self)) / self.rate

    @property
    def seconds(self) -> NDArray[np.float64]:
        """How far into the stream each sample is, by the source's own count."""
        return np.arange(self.start, self.end) / self.rate

    def replace(self, **changes: Any) -> "Chunk":
        """A copy with some fields changed.

        `replace(samples=...)` drops `meta`, since values such as `threshold` may no longer apply. Samples of
        a new shape drop the tracks too, and each is trusted only if all that it may stem from were: its
        row, or the whole chunk if the length has changed. `time` moves as far as `start / rate` does.
        """
        if changes.get("samples", self.samples) is not self.samples:
            samples = changes["samples"] = _read_only(changes["samples"])
            if samples.shape != self.samples.shape:
                changes = {"tracks": None, "trusted": self._trust_for(samples.shape)} | changes
            elif len(changes) == 1:  # the usual case, with nothing left to check
                same = self.start, self.rate, self.trusted, self.tracks
                return assemble(samples, *same, NOTHING, self.arrival, self.run, self.time)
            changes.setdefault("meta", None)
        chunk = Chunk(**self._fields() | changes)
        if "time" not in changes and (moved := chunk.start / chunk.rate - self.start / self.rate):
            is_nearby = abs(moved) <= NEARBY_SECONDS + len(self) / self.rate
            _set(chunk, "time", self.time + moved if is_nearby else math.nan)
        return chunk

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_encoded"}

    def _trust_for(self, shape: tuple[int, ...]) -> NDArray[np.bool_]:
        rows = self.trusted.all(axis=1) if self.trusted.ndim == 2 else self.trusted
        return np.broadcast_to(rows if shape[:1] == rows.shape else rows.all(), shape[::-1]).T


@dataclass(frozen=True, slots=True)
class Bytes:
    """Raw bytes from a port. `start` counts bytes, and jumps where some were lost or the port reopened.

    arrival: host time (`time.time()`) at which the oldest byte reached this computer.
    latest: host time by which the newest byte had come, or 0 if that is `arrival` too. NaN means that when
        these bytes came is unknown: they were waiting when the port was opened, which `arrival` then dates.
    """

    data: bytes
    start: int = 0
    arrival: float = field(default_factory=clock.time)
    latest: float = field(default=0.0, compare=False)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def end(self) -> int:
        """The `start` of the next bytes, if nothing is lost."""
        return self.start + len(self.data)


Message = Chunk | Bytes


def join(messages: Sequence[Message], enough: float = math.inf, *, timed: bool = False) -> list[Message]:
    """The same data in the fewest messages: neighbours become one unless a gap or a change parts them.

    A message grows no further once its length is `enough`. If `timed`, a step in time parts them too.
    """
    runs: list[list[Any]] = []
    for message in messages:
        has_room = runs and message.start - runs[-1][0].start < enough
        if has_room and continues(runs[-1][-1], message) and (not timed or _is_on_time(runs[-1], message)):
            runs[-1].append(message)
        else:
            runs.append([message])
    return [_concatenate(run) for run in runs]


def same_time(due: float, time: float) -> bool:
    """Whether a part with this `time` may be joined to a chunk that would give it the time `due`.

    Not if it is earlier, beyond rounding: the joined chunk could then end after the next one begins.
    """
    return -2 * math.ulp(due) <= time - due <= SAME_TIME_SECONDS or (math.isnan(due) and math.isnan(time))


def continues(last: Any, message: Any) -> bool:
    """Whether `message` follows `last` with no gap and no change of form."""
    if last.end != message.start or type(last) is not type(message):
        return False
    return isinstance(message, Bytes) or _form(last) == _form(message)


def _is_on_time(run: list[Any], message: Message) -> bool:
    if isinstance(message, Bytes):
        return not run[-1].latest or abs(message.latest - run[-1].latest) < SILENCE_SECONDS
    return same_time(run[0].time + (message.start - run[0].start) / message.rate, message.time)


def _form(chunk: Chunk) -> object:
    arrays = [(None, chunk.samples), *chunk.tracks.items()]
    return chunk.rate, chunk.run, chunk.meta, [(name, a.dtype, a.shape[1:]) for name, a in arrays]


def _concatenate(run: list[Any]) -> Message:
    first: Message = run[0]
    if len(run) == 1:
        return first
    if isinstance(first, Bytes):
        data, last = b"".join(part.data for part in run), run[-1]
        return Bytes(data, first.start, first.arrival, last.latest or last.arrival)
    return first.replace(
        samples=np.concatenate([part.samples for part in run]),
        trusted=np.concatenate([part.trusted for part in run]),
        tracks={name: np.concatenate([part.tracks[name] for part in run]) for name in first.tracks},
        meta=first.meta,
    )
