"""The unfolding methods as nodes."""

from collections import deque
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from nodes.dsp import Unfolded, Unfolder, unfold
from nodes.dsp.blocks.stopband import GUARD
from nodes.dsp.jit import Flags
from stream import Chunk, Node
from stream.chunk import Scalar

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]

MOST_OVERSHOOT = 2.5  # thresholds; the ADC of the paper's board ends at 2
STATUS_CHUNKS = 8
WARN_AFTER_SECONDS = 1.0  # of signal without a trusted sample


class Unfolding(Node):
    """What the methods share: gaps, the settings that come with the stream, and the status."""

    method: ClassVar[str]
    quick = True
    batches = True
    _upstream_rate: float | None = None
    _upstream_threshold: float | None = None

    threshold: Positive | None = None
    """Volts: the ADC folds into ±threshold. By default, the one that comes with the stream."""

    def options(self) -> dict[str, Any]:
        """The settings that go to `Unfolder`, other than the threshold."""
        return {}

    def check(self, upstream: Sequence[Node]) -> None:
        self._upstream_rate = _nearest_setting(upstream, "rate")
        self._upstream_threshold = _nearest_setting(upstream, "threshold")
        Unfolder(1.0, self._rate_for_warm_up(), method=self.method, **self.options())

    def setup(self) -> None:
        self._unfolder: Unfolder | None = None
        self._waiting: deque[Chunk] = deque()  # the input that has not all come out yet
        self._next = 0  # the index of the next sample to come out
        self._last: Chunk | None = None
        self._recent: deque[Chunk] = deque(maxlen=STATUS_CHUNKS)
        self._untrusted = self._clipped = self._unlocked_for = 0
        self._warm_up()

    def process(self, chunk: Chunk) -> list[Chunk]:
        if not len(chunk):
            return []
        if self.threshold is None and "threshold" not in chunk.meta:
            chunk = self._with_upstream_threshold(chunk)
        rest = [] if self._last is None or _continues(self._last, chunk) else self.flush()
        if self._unfolder is None:
            self._unfolder = Unfolder(
                self._threshold(chunk), chunk.rate, method=self.method, **self.options()
            )
            self._next = chunk.start
        clipped = chunk.tracks.get("clipped")
        unfolded = self._unfolder.push(chunk.samples, chunk.tracks.get("counts"), clipped)
        self._clipped += 0 if clipped is None else int(np.count_nonzero(clipped))
        self._waiting.append(chunk)
        self._last = chunk
        return rest + self._chunks(unfolded)

    def flush(self) -> list[Chunk]:
        unfolder, self._unfolder, self._last = self._unfolder, None, None
        return self._chunks(unfolder.flush()) if unfolder else []

    def status(self) -> dict[str, Scalar]:
        """`peak` is that of the latest trusted samples, in thresholds."""
        recent = list(self._recent)
        peaks = (np.abs(c.samples).max(initial=0, where=c.trusted) / c.meta["threshold"] for c in recent)
        return {
            "locked": bool(recent) and not self._unlocked_for,
            "peak": float(max(peaks, default=0)),
            "untrusted": self._untrusted,
            "clipped": self._clipped,
        }

    def _threshold(self, chunk: Chunk) -> float:
        return float(self.threshold or chunk.meta["threshold"])

    def _with_upstream_threshold(self, chunk: Chunk) -> Chunk:
        """A node on the way has changed the samples, and has not said whether the threshold still holds."""
        threshold = self._upstream_threshold
        if threshold is None:
            raise ValueError('its input carries no threshold: set "threshold", in volts')
        if self._last is None:
            self.log.warning(
                'assuming a threshold of %g V; set "threshold" if a node has scaled it', threshold
            )
        plausible = np.abs(chunk.samples).max() <= MOST_OVERSHOOT * threshold
        return chunk.replace(trusted=chunk.trusted & plausible, meta={**chunk.meta, "threshold": threshold})

    def _rate_for_warm_up(self) -> float:
        return self._upstream_rate or 40 * float(self.options().get("bandwidth") or 1)

    def _warm_up(self) -> None:
        """Compiles the kernels and builds the band's tables now, so that no real sample waits for them."""
        rate, options = self._rate_for_warm_up(), self.options()
        band = (options.get("bandwidth") or rate / 40) / rate
        signal = 3 * np.sin(np.pi * band * np.arange(3000))
        signal[2000:2200] = np.random.default_rng(0).uniform(-1, 1, 200)
        folds = np.rint(signal / 2)
        unfold(signal - 2 * folds, 1.0, rate, method=self.method, counts=folds, **options)

    def _chunks(self, unfolded: Unfolded) -> list[Chunk]:
        if not len(unfolded):
            return []
        oldest, start, folds = self._waiting[0], self._next, unfolded.folds
        self._next += len(unfolded)
        self._keep_doubts(unfolded.trusted, start)
        chunk = Chunk(
            unfolded.samples,
            start,
            oldest.rate,
            trusted=unfolded.trusted,
            tracks={"folds": folds if folds.dtype.kind == "c" else folds.astype(np.int32)},
            meta={**oldest.meta, "threshold": self._threshold(oldest), "method": self.method},
            arrival=oldest.arrival,
        )
        self._observe(chunk)
        return [chunk]

    def _keep_doubts(self, trusted: Flags, start: int) -> None:
        """A sample that was in doubt when it came in stays in doubt."""
        end = start + len(trusted)
        while self._waiting and (given := self._waiting[0]).start < end:
            first, last = max(given.start, start), min(given.end, end)
            trusted[first - start : last - start] &= given.trusted[first - given.start : last - given.start]
            if given.end > end:
                break
            self._waiting.popleft()

    def _observe(self, chunk: Chunk) -> None:
        self._recent.append(chunk)
        doubted = chunk.trusted.size - int(np.count_nonzero(chunk.trusted))
        self._untrusted += doubted
        before = self._unlocked_for
        self._unlocked_for = before + len(chunk) if 2 * doubted > chunk.trusted.size else 0
        if before < WARN_AFTER_SECONDS * chunk.rate <= self._unlocked_for:
            remedy = "check" if self.options().get("bandwidth") else "found no bandwidth that fits: set"
            self.log.warning(
                "no lock, so the output is untrusted; %s the bandwidth and the threshold", remedy
            )


def _nearest_setting(upstream: Sequence[Node], name: str) -> float | None:
    values = (getattr(node, name, None) for node in upstream)
    return next((float(value) for value in values if isinstance(value, int | float) and value > 0), None)


def _continues(last: Chunk, chunk: Chunk) -> bool:
    def form(of: Chunk) -> tuple[object, ...]:
        return of.rate, of.run, of.samples.shape[1:], of.samples.dtype.kind, of.meta.get("threshold")

    return chunk.start == last.end and form(chunk) == form(last)


class _BandLimited(Unfolding):
    bandwidth: Positive
    """Hertz: the highest frequency in the signal."""
    level: Literal["hold", "zero-mean"] = "hold"
    """Without the board's counts: take zero mean when lock is gained and hold it, or keep forcing it."""

    def options(self) -> dict[str, Any]:
        return {"bandwidth": self.bandwidth, "level": self.level}


class Auto(_BandLimited):
    """Unfolds by linear prediction, widening to a beam search when in doubt. The one to use."""

    method = "auto"
    gather: float | None = 0.012
    bandwidth: Positive | None = None  # type: ignore[assignment]
    """Hertz: the highest frequency in the signal. Without it, one is searched for."""


class Lp(_BandLimited):
    """Unfolds by sliding-window linear prediction."""

    method = "lp"


class Uslse(_BandLimited):
    """Unfolds block by block with USLSE: dynamic programming and matching pursuit."""

    method = "uslse"
    gather: float | None = 0.012
    guard: float = GUARD
    """Cycles a sample between the band and the stop band, left for leakage."""
    order: int = 4
    """How many neighbouring fold steps the dynamic programme weighs together."""
    max_step: int = 1
    """The most folds between two samples that the dynamic programme tries."""
    rounds: int = 3
    """The most rounds of dynamic programming and matching pursuit."""

    def options(self) -> dict[str, Any]:
        return super().options() | {
            name: getattr(self, name) for name in ("guard", "order", "max_step", "rounds")
        }


class Usalg(_BandLimited):
    """Unfolds by higher-order differences."""

    method = "usalg"
    order: Annotated[int, Field(ge=1)] | None = None
    """The order of the differences. By default, the paper's bound gives it."""
    peak: Positive | None = None
    """The most that the signal strays from zero, in fold steps, for that bound. By default 5."""

    def options(self) -> dict[str, Any]:
        return super().options() | {"order": self.order, "peak": self.peak}


class Counts(Unfolding):
    """Unfolds by the board's own fold counts, outliers and all."""

    method = "counts"
