"""What the decoder nodes share: codes to volts, and each sample's time."""

import time
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt

from nodes.board.adc import TOP_CODE, Adc, Codes, at_rail
from nodes.board.protocols.decoder import Decoder
from nodes.board.timing.bursts import Bursts
from nodes.board.timing.keeper import Keeper, Placed
from nodes.board.timing.timekeeper import Timekeeper
from nodes.decoders.monitor import DecoderMonitor
from nodes.formats.thresholds import channel_thresholds, with_threshold
from nodes.settings import Threshold
from stream import Bytes, Chunk, Live, Node, Source
from stream.chunk import Scalar, assemble, filled, seal
from stream.node import Resumable


@runtime_checkable
class Wire(Protocol):
    """A source that knows how fast its bytes can come."""

    def why_too_slow(self, bytes_a_second: float) -> str | None: ...


class Decoding(Node, Resumable):
    quick = batches = True
    status_counters = (
        "lost_samples", "crc_errors", "skipped_bytes", "repeats", "reordered", "resets", "pauses", "bursts",
        "clock_steps",
    )  # fmt: skip
    suspects: ClassVar[str]  # what to check, besides the baud rate, when nothing decodes
    _wire: Wire | None = None
    _is_replay = False  # then the bytes' arrival says nothing of when they were sent
    _resumed: Any = None

    rate: PositiveFloat
    """Samples a second."""
    threshold: Live[Threshold] = 1.0
    """Volts: the board folds into ±threshold. A list gives one for each channel."""
    scale: float = Adc.scale
    """Volts a code: volts = code * scale - bias."""
    bias: float = Adc.bias
    code_range: tuple[int, int] = (0, TOP_CODE)
    """The ADC's lowest and highest codes. A sample at either is marked clipped; one beyond, untrusted."""
    burst: PositiveInt | None = None
    """The board takes this many samples at `rate`, and then stops to send them."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.burst:
            self.gather = self.gather or 0.0  # or the silences between bursts could not be seen
            self._read_singly()

    def decoder(self) -> Decoder[Any]:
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
        self._keeper, self._adc = self._new_keeper(), Adc(self.scale, self.bias)
        self._monitor = DecoderMonitor(self.log, self.suspects, self.rate, self.burst, self._keeper)
        self._meta = with_threshold({"burst": self.burst} if self.burst else {}, self.threshold)
        self._position: int | None = None
        self._has_decoded = False

    def process(self, chunk: Bytes) -> list[Chunk]:
        keeper, latest = self._keeper, chunk.latest or chunk.arrival
        placed = [] if self._position in (None, chunk.start) else keeper.break_off()
        came, self._position = self._monitor.host.steady(latest), chunk.end
        placed += keeper.feed(chunk.data, came, chunk.arrival, latest - chunk.arrival)
        if patience := keeper.patience:
            self._give_when_quiet(patience, self._release)
        self._monitor.look(came)
        if placed and not self._has_decoded:
            self._has_decoded = True
            if problem := self._too_slow(keeper.decoder):  # now its format is known
                self.log.warning(problem)
        return list(map(self._chunk, placed))

    def on_change(self, names: Collection[str]) -> None:
        self._meta = with_threshold(self._meta, self.threshold)

    def flush(self) -> list[Chunk]:
        return [*map(self._chunk, self._keeper.break_off()), *self._release()]

    def status(self) -> dict[str, Scalar]:
        return self._monitor.status()

    def problems(self) -> list[str]:
        return self._monitor.problems()

    def checkpoint(self) -> Any:
        return self._keeper.checkpoint() if hasattr(self, "_keeper") else self._resumed

    def resume(self, checkpoint: Any) -> None:
        self._resumed = checkpoint

    def _read_singly(self) -> None:
        """For a decoder that learns from where each read ends, or when it came."""
        vars(self).update(batches=False)

    def _new_keeper(self) -> Keeper:
        if self.burst:
            return Bursts(self.decoder, self.rate, self.burst, not self._is_replay, self.checkpoint())
        if self._is_replay:
            return Keeper(self.decoder())
        return Timekeeper(self.decoder(), self.rate, self.checkpoint())

    def _release(self) -> list[Chunk]:
        return list(map(self._chunk, self._keeper.release(self._monitor.host.steady(time.time()))))

    def _chunk(self, placed: Placed) -> Chunk:
        run, taken, arrival, is_trusted = placed
        tracks: dict[str, Any] = {} if run.counts is None else {"counts": run.counts}
        if run.values.dtype.kind == "f":
            volts = run.values.astype(np.float64)
            trusted = np.isfinite(volts)
        else:
            volts, (tracks["clipped"], trusted) = self._adc.volts(run.values), self._judge(run.values)
        trusted = trusted if is_trusted else filled(volts.shape, False)
        taken += self._monitor.host.offset
        return seal(assemble(volts, run.start, self.rate, trusted, tracks, self._meta, arrival, 0, taken))

    def _judge(self, codes: Codes) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which are clipped, and which possible. With no checksum, that may be the only sign of damage."""
        (low, high), least, most = self.code_range, codes.item(codes.argmin()), codes.item(codes.argmax())
        clipped = filled(codes.shape, False) if low < least and most < high else at_rail(codes, low, high)
        if low <= least and most <= high:
            return clipped, filled(codes.shape, True)
        self.log.warning('codes outside "code_range" are untrusted: is yours wider than %s?', [low, high])
        return clipped, (codes >= low) & (codes <= high)

    def _too_slow(self, decoder: Decoder[Any]) -> str | None:
        if self.burst or not self._wire:
            return None
        reason = self._wire.why_too_slow(self.rate * decoder.bytes_per_sample)
        return (
            reason and f'{self.rate:,.7g} samples a second {reason}, or set "burst" if it samples in bursts'
        )
