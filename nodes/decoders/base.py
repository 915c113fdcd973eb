"""What the decoder nodes share: codes to volts, and each sample's time."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from nodes.board.adc import TOP_CODE, Adc, Codes, at_rail
from nodes.board.protocols.decoder import Decoder, Run
from nodes.board.timing.timekeeper import Placed, Timekeeper
from nodes.decoders.monitor import DecoderMonitor
from nodes.formats.thresholds import channel_thresholds, with_threshold
from nodes.settings import Threshold
from stream import Bytes, Chunk, Node, Source
from stream.chunk import SILENCE_SECONDS, Scalar
from stream.node import Resumable

PIECE_BYTES = 1 << 15  # of a backlog at a time, so that a node that cannot keep up can drop a part of it


@runtime_checkable
class Wire(Protocol):
    """A source that knows how fast its bytes can come."""

    def why_too_slow(self, bytes_a_second: float) -> str | None: ...


class Decoding(Node, Resumable):
    quick = batches = True
    status_counters = ("lost_samples", "crc_errors", "skipped_bytes", "repeats", "resets", "clock_steps")
    suspects: ClassVar[str]  # what to check, besides the baud rate, when nothing decodes
    _wire: Wire | None = None
    _is_replay = False  # then the bytes' arrival says nothing of when they were sent
    _keeper: Timekeeper | None = None
    _resumed: Any = None

    rate: PositiveFloat
    """Samples a second."""
    threshold: Threshold = 1.0
    """Volts: the board folds into ±threshold. A list gives one for each channel."""
    scale: float = Adc.scale
    """Volts a code: volts = code * scale - bias."""
    bias: float = Adc.bias
    code_range: tuple[int, int] = (0, TOP_CODE)
    """The ADC's lowest and highest codes. A sample at either is marked clipped; one beyond, untrusted."""

    def decoder(self) -> Decoder:
        raise NotImplementedError

    def channel_count(self) -> int:
        return 1

    def check(self, upstream: Sequence[Node]) -> None:
        if not self.scale:
            raise ValueError('"scale" is 0: give the volts of one code')
        if self.code_range[0] >= self.code_range[1]:
            raise ValueError('"code_range" is backwards: give [lowest, highest]')
        if upstream and isinstance(upstream[0], Wire):
            self._wire = upstream[0]
        self._is_replay = any(isinstance(node, Source) and not node.live for node in upstream)
        if problem := self._too_slow(self.decoder()):
            raise ValueError(problem)
        channel_thresholds(self.threshold, self.channel_count())

    def setup(self) -> None:
        self._decoder, self._adc = self.decoder(), Adc(self.scale, self.bias)
        self._keeper = None if self._is_replay else Timekeeper(self._decoder, self.rate, self.checkpoint())
        self._monitor = DecoderMonitor(self.log, self.suspects, self.rate, self._decoder.tally, self._keeper)
        self._meta = with_threshold({}, self.threshold)
        self._position: int | None = None
        self._arrival = self._came = 0.0
        self._has_decoded = False

    def process(self, chunk: Bytes) -> list[Chunk]:
        broken_off = [] if self._position in (None, chunk.start) else self._last_runs()
        came = self._monitor.host.steady(chunk.latest or chunk.arrival)
        if self._keeper and came - self._came > SILENCE_SECONDS:
            self._decoder.note_silence()
        self._position, self._arrival, self._came = chunk.end, chunk.arrival, came
        runs = []
        for at in range(0, len(chunk.data), PIECE_BYTES):
            runs += self._decoder.feed(chunk.data[at : at + PIECE_BYTES])
        chunks = list(map(self._chunk, broken_off + self._place(runs)))
        if self._keeper and (patience := self._keeper.patience):
            self._give_when_quiet(patience, self._release)
        if not runs:
            self._monitor.note_nothing(came)
            return chunks
        self._monitor.note_samples()
        if not self._has_decoded and (problem := self._too_slow(self._decoder)):  # now its format is known
            self.log.warning(problem)
        self._has_decoded = True
        return chunks

    def flush(self) -> list[Chunk]:
        return [*map(self._chunk, self._last_runs()), *self._release()]

    def status(self) -> dict[str, Scalar]:
        return self._monitor.status()

    def problems(self) -> list[str]:
        return self._monitor.problems()

    def checkpoint(self) -> Any:
        return self._keeper.checkpoint() if self._keeper else self._resumed

    def resume(self, checkpoint: Any) -> None:
        self._resumed = checkpoint

    def _last_runs(self) -> list[Placed]:
        return self._place(self._decoder.flush(), are_fresh=False)

    def _place(self, runs: list[Run], are_fresh: bool = True) -> list[Placed]:
        if self._keeper:
            return self._keeper.add(runs, self._came, self._arrival, are_fresh)
        return [Placed(run, math.nan, self._arrival) for run in runs]

    def _release(self) -> list[Chunk]:
        return list(map(self._chunk, self._keeper.release() if self._keeper else ()))

    def _chunk(self, placed: Placed) -> Chunk:
        run, time, arrival, doubtful = placed
        tracks: dict[str, Any] = {} if run.counts is None else {"counts": run.counts}
        if run.values.dtype.kind == "f":
            volts = run.values.astype(np.float64)
            trusted: NDArray[np.bool_] | None = np.isfinite(volts)
        else:
            volts, tracks["clipped"] = self._adc.volts(run.values), at_rail(run.values, *self.code_range)
            trusted = self._possible(run.values)
        if doubtful:
            trusted = np.ones(volts.shape, bool) if trusted is None else trusted
            trusted[:doubtful] = False
        return Chunk(
            volts,
            run.start,
            self.rate,
            trusted=trusted,
            tracks=tracks,
            meta=self._meta,
            arrival=arrival,
            time=time + self._monitor.host.offset,
        )

    def _possible(self, codes: Codes) -> NDArray[np.bool_] | None:
        """With no checksum, a code that the ADC cannot give may be the only sign of damage."""
        low, high = self.code_range
        if low <= codes.item(codes.argmin()) and codes.item(codes.argmax()) <= high:
            return None
        self.log.warning('codes outside "code_range" are untrusted: is yours wider than %s?', [low, high])
        return (codes >= low) & (codes <= high)

    def _too_slow(self, decoder: Decoder) -> str | None:
        reason = self._wire and self._wire.why_too_slow(self.rate * decoder.bytes_per_sample)
        return f"{self.rate:,.7g} samples a second {reason}" if reason else None
