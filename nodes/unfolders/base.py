"""What the unfolder nodes share: gaps, and the settings that come with the stream."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from nodes.dsp import Diagnosis, Unfolder
from nodes.dsp.methods.supplied import name_of
from nodes.formats.thresholds import channel_thresholds, how_unfolded, threshold_in, with_threshold
from nodes.settings import Threshold
from nodes.unfolders.adapter import ChunkUnfolder, Meta
from nodes.unfolders.monitor import COUNTED_TRACKS, REASON_KEYS, Monitor
from stream import Chunk, Live, Node
from stream.chunk import Scalar
from stream.node import Resumable, Tunable


class Unfolding(Node, Resumable, Tunable):
    method: ClassVar[str]
    quick = True
    batches = True
    status_counters = ("untrusted", *COUNTED_TRACKS, *REASON_KEYS)
    _upstream_rate: float | None = None
    _upstream: Sequence[Node] = ()
    _begun = False  # outlives a restart, which also comes in mid-stream

    threshold: Live[Threshold | None] = None
    """Volts: the ADC folds into ±threshold. A list gives one for each channel. By default, the one that
    comes with the stream."""
    restore: Live[bool] = False
    """Estimate the board's input: learn its true levels and settling, fill in spoilt samples, and remove
    noise outside the band. It adds up to 960 samples of delay, or 4,896 for a very narrow band."""

    def options(self) -> dict[str, Any]:
        """The settings that go to `Unfolder`, other than the threshold."""
        return {"method": self.method, "restore": self.restore}

    def check(self, upstream: Sequence[Node]) -> None:
        self._upstream, self._upstream_rate = upstream, next(_settings(upstream, "rate", int, float), None)
        self._unfolder_for_warm_up()

    def setup(self) -> None:
        self._form: tuple[object, ...] | None = None  # of the input that the unfolder was made for
        self._adapter: ChunkUnfolder | None = None
        self._meta: object = None  # of the latest input
        self._last: Chunk | None = None
        self._monitor = Monitor(self.log, bool(self.options().get("bandwidth")), self.restore)
        self.warm_up()

    def process(self, chunk: Chunk) -> list[Chunk]:
        samples = chunk.samples
        if not len(samples):
            return []
        if chunk.meta != self._meta:
            self._meta, self._stated = chunk.meta, threshold_in(chunk.meta)
        threshold, self._last = self._threshold(), chunk
        form = chunk.rate, threshold, self._stated, samples.shape[1:], samples.dtype.kind
        adapter = self._adapter
        rest = [] if adapter and form == self._form and adapter.is_next(chunk) else self.flush()
        if not adapter or form != self._form:
            if not (self.threshold or self._stated):
                volts = ", ".join(f"{each:g}" for each in np.atleast_1d(threshold))
                self.log.warning(
                    'assuming a threshold of %s V; set "threshold" if a node has scaled it', volts
                )
            adapter = self._new_adapter(threshold, chunk.rate)
            self._adapter, self._form = adapter, form
        chunks = adapter.push(chunk)
        self._begun = True
        for each in chunks:
            self._monitor.add(each, adapter.unfolder)
        if "burst" in chunk.meta and adapter.pushed == chunk.meta["burst"]:  # a gap is sure to follow
            chunks += self.flush()
        return rest + chunks

    def on_change(self, names: Collection[str]) -> list[Chunk]:
        """The next sample gets a new unfolder, and so is a break."""
        if last := self._last:  # the stream may not fit the settings, where the config could not tell
            channel_thresholds(self._threshold(), last.samples[0].size)
            self._new_adapter(self._threshold(), last.rate)
        rest, self._form = self.flush(), None
        self._monitor.begin_anew(bool(self.options().get("bandwidth")), self.restore)
        return rest

    def flush(self) -> list[Chunk]:
        if not (adapter := self._adapter) or adapter.is_flushed:
            return []
        chunks = adapter.flush()
        for each in chunks:
            self._monitor.add(each, adapter.unfolder)
        self._monitor.look(adapter.unfolder)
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

    def _new_adapter(self, threshold: Threshold, rate: float) -> ChunkUnfolder:
        """A new unfolder takes its first sample for the record's first, which in mid-stream it is not."""
        options = self.options()
        if self._begun and options.get("level") == "start-in-range":
            options["level"] = "hold"
        how = how_unfolded(name_of(options["method"]), self.restore)

        def describe(meta: Meta) -> Meta:
            return with_threshold(meta, threshold) | how

        unfolder = Unfolder(threshold, rate, **options)
        return ChunkUnfolder(unfolder, describe, np.int32, after_gap=self._begun)

    def _threshold(self) -> Threshold:
        """Its own, or the stream's. If a node on the way has dropped that, the nearest one upstream."""
        threshold = self.threshold or self._stated
        threshold = threshold or next(_settings(self._upstream, "threshold", int, float, tuple), None)
        if threshold is None:
            raise ValueError('its input carries no threshold: set "threshold", in volts')
        return threshold

    def _unfolder_for_warm_up(self) -> tuple[Unfolder, float]:
        """With the middle of its band, in cycles a sample."""
        options = self.options()
        bandwidth = options.get("bandwidth") or (self._upstream_rate or 40) / 40
        low, high = bandwidth if isinstance(bandwidth, tuple) else (0, bandwidth)
        rate = self._upstream_rate or 40 * high
        return Unfolder(1.0, rate, **options), (low + high) / 2 / rate

    def warm_up(self) -> None:
        """Compiles the kernels and builds the band's tables now, so that no real sample waits for them."""
        unfolder, frequency = self._unfolder_for_warm_up()
        signal = 3 * np.sin(2 * np.pi * frequency * np.arange(3000))
        signal[2000:2200] = np.random.default_rng(0).uniform(-1, 1, 200)
        folds = np.rint(signal / 2)
        unsettled = np.diff(folds, prepend=0) * (np.arange(3000) % 3 == 0) * self.restore
        for counts in (folds, folds if self.method == "counts" else None):
            unfolder.push(signal - 2 * folds + unsettled, counts)
            unfolder.flush()
        unfolder.push((signal - 2 * folds) / 2, folds)  # another step makes the survey try all that it has
        unfolder.flush()
        _ = unfolder.diagnoses


def _settings(upstream: Sequence[Node], name: str, *types: type) -> Iterator[Any]:
    """The values that the nodes upstream have for a setting, nearest first."""
    values = (getattr(node, name, None) for node in upstream)
    return (value for value in values if isinstance(value, types) and np.all(np.asarray(value) > 0))
