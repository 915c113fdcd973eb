"""What the unfolder nodes share: gaps, and the settings that come with the stream."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from nodes.dsp import Diagnosis, Reason, Unfolded, Unfolder
from nodes.formats.thresholds import how_unfolded, threshold_in, with_threshold
from nodes.settings import Threshold
from nodes.unfolders.monitor import COUNTED_TRACKS, REASON_KEYS, Monitor
from nodes.unfolders.tracks import InputEpochs, InputFlags
from stream import Chunk, Node
from stream.chunk import Scalar
from stream.node import Resumable


class Unfolding(Node, Resumable):
    method: ClassVar[str]
    quick = True
    batches = True
    status_counters = ("untrusted", *COUNTED_TRACKS, *REASON_KEYS)
    _upstream_rate: float | None = None
    _upstream_threshold: Threshold | None = None
    _begun = False  # outlives a restart, which also comes in mid-stream

    threshold: Threshold | None = None
    """Volts: the ADC folds into ±threshold. A list gives one for each channel. By default, the one that
    comes with the stream."""
    restore: bool = False
    """Estimate the board's input: learn its true levels and settling, fill in spoilt samples, and remove
    noise outside the band. It adds up to 960 samples of delay, or 4,896 for a very narrow band."""

    def options(self) -> dict[str, Any]:
        """The settings that go to `Unfolder`, other than the threshold."""
        return {"restore": self.restore}

    def check(self, upstream: Sequence[Node]) -> None:
        self._upstream_rate = next(_settings(upstream, "rate", int, float), None)
        self._upstream_threshold = next(_settings(upstream, "threshold", int, float, tuple), None)
        self._unfolder_for_warm_up()

    def setup(self) -> None:
        self._form: tuple[object, ...] | None = None  # of the input that the unfolder was made for
        self._expected: tuple[int, int] | None = None  # the run and start of a chunk that follows on
        self._waiting: deque[Chunk] = deque()  # the input that has not all come out yet
        self._meta: object = None  # of the latest input
        self._flags, self._epochs = InputFlags(), InputEpochs()
        self._monitor = Monitor(self.log, bool(self.options().get("bandwidth")), self.restore)
        self._warm_up()

    def process(self, chunk: Chunk) -> list[Chunk]:
        samples, tracks = chunk.samples, chunk.tracks
        if not len(samples):
            return []
        if chunk.meta != self._meta:
            self._meta, self._stated = chunk.meta, threshold_in(chunk.meta)
        form = chunk.rate, self._stated, samples.shape[1:], samples.dtype.kind
        rest = [] if (form, (chunk.run, chunk.start)) == (self._form, self._expected) else self.flush()
        if form != self._form:
            self._begin(self.threshold or self._stated or self._assumed_threshold(), chunk.rate)
            self._form = form
        unfolded = self._unfolder.push(samples, tracks.get("counts"), tracks.get("clipped"))
        self._flags.add(chunk.trusted, tracks)
        self._epochs.add(len(samples), chunk.time - chunk.start / chunk.rate)
        self._waiting.append(chunk)
        self._expected, self._begun = (chunk.run, chunk.start + len(samples)), True
        return rest + self._chunks(unfolded)

    def flush(self) -> list[Chunk]:
        expected, self._expected = self._expected, None
        if not expected:
            return []
        chunks = self._chunks(self._unfolder.flush())
        self._monitor.look(self._unfolder)
        return chunks

    def status(self) -> dict[str, Scalar]:
        return self._monitor.status()

    def problems(self) -> list[str]:
        return self._monitor.problems()

    def resume(self, checkpoint: Any) -> None:
        self._begun = True

    def diagnoses(self) -> Sequence[Diagnosis | None]:
        """What restoration has learnt of each channel, as the status gives it."""
        return self._monitor.diagnoses

    def _begin(self, threshold: Threshold, rate: float) -> None:
        """A new unfolder takes its first sample for the record's first, which in mid-stream it is not."""
        options = self.options()
        if self._begun and options.get("level") == "start-in-range":
            options["level"] = "hold"
        self._unfolder = Unfolder(threshold, rate, method=self.method, **options)
        self._threshold, self._owes_break = threshold, self._begun
        self._described: tuple[object, dict[str, Any]] = None, {}  # an input's meta, and its output's

    def _assumed_threshold(self) -> Threshold:
        """A node on the way has changed the samples, and has not said whether the threshold still holds."""
        if (threshold := self._upstream_threshold) is None:
            raise ValueError('its input carries no threshold: set "threshold", in volts')
        volts = ", ".join(f"{each:g}" for each in np.atleast_1d(threshold))
        self.log.warning('assuming a threshold of %s V; set "threshold" if a node has scaled it', volts)
        return threshold

    def _chunks(self, unfolded: Unfolded) -> list[Chunk]:
        if not len(unfolded):
            return []
        oldest, start = self._waiting[0], self._waiting[-1].end - len(self._flags)
        tracks = self._flags.tracks_of(unfolded)
        if unfolded.folds.dtype.kind != "c":
            tracks["folds"] = unfolded.folds.astype(np.int32)
        if self._owes_break:
            tracks["breaks"], tracks["reasons"] = tracks["breaks"].copy(), tracks["reasons"].copy()
            tracks["reasons"][0] |= int(Reason.GAP)
            tracks["breaks"][0], self._owes_break = True, False
        if oldest.meta != self._described[0]:
            meta = with_threshold(oldest.meta, self._threshold) | how_unfolded(self.method, self.restore)
            self._described = oldest.meta, meta
        spans, seconds = self._epochs.take(len(unfolded)), start / oldest.rate
        chunk = Chunk(
            unfolded.samples,
            start,
            oldest.rate,
            trusted=tracks.pop("trusted"),
            tracks=tracks,
            meta=self._described[1],
            arrival=oldest.arrival,
            time=spans[0][2] + seconds,
        )
        end = chunk.end
        while self._waiting and self._waiting[0].end <= end:
            self._waiting.popleft()
        self._monitor.add(chunk, self._unfolder)
        if len(spans) == 1:
            return [chunk]
        return [chunk[a:b].replace(time=epoch + seconds + a / chunk.rate) for a, b, epoch in spans]

    def _unfolder_for_warm_up(self) -> tuple[Unfolder, float]:
        """With the middle of its band, in cycles a sample."""
        options = self.options()
        bandwidth = options.get("bandwidth") or (self._upstream_rate or 40) / 40
        low, high = bandwidth if isinstance(bandwidth, tuple) else (0, bandwidth)
        rate = self._upstream_rate or 40 * high
        return Unfolder(1.0, rate, method=self.method, **options), (low + high) / 2 / rate

    def _warm_up(self) -> None:
        """Compiles the kernels and builds the band's tables now, so that no real sample waits for them."""
        unfolder, frequency = self._unfolder_for_warm_up()
        signal = 3 * np.sin(2 * np.pi * frequency * np.arange(3000))
        signal[2000:2200] = np.random.default_rng(0).uniform(-1, 1, 200)
        folds = np.rint(signal / 2)
        unsettled = np.diff(folds, prepend=0) * (np.arange(3000) % 3 == 0) * self.restore
        for counts in (folds, folds if self.method == "counts" else None):
            unfolder.push(signal - 2 * folds + unsettled, counts)
            unfolder.flush()
        _ = unfolder.diagnoses


def _settings(upstream: Sequence[Node], name: str, *types: type) -> Iterator[Any]:
    """The values that the nodes upstream have for a setting, nearest first."""
    values = (getattr(node, name, None) for node in upstream)
    return (value for value in values if isinstance(value, types) and np.all(np.asarray(value) > 0))
