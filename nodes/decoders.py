"""The nodes that turn a board's bytes into samples, one for each protocol."""

import math
import time
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from nodes.board.adc import TOP_CODE, Adc, Codes, at_rail
from nodes.board.protocols.checksums import Checksum
from nodes.board.protocols.decoder import Decoder, Run
from nodes.board.protocols.frames import FrameDecoder
from nodes.board.protocols.lines import Column, LineDecoder
from nodes.board.protocols.packets import ByteOrder, PacketDecoder, SampleType
from nodes.board.protocols.words import WordDecoder, byte_order_looks_wrong
from nodes.formats.thresholds import channel_thresholds, with_threshold
from nodes.settings import Threshold
from stream import Bytes, Chunk, Node
from stream.chunk import Scalar
from stream.log import QUIET_SECONDS

BYTE_ORDER_SAMPLES = 4_096
PIECE_BYTES = 1 << 15  # of a backlog at a time, so that a node that cannot keep up can drop a part of it
UNFRAMED_BYTES = 4_096  # more than damage to the longest of our frames would explain


@runtime_checkable
class Wire(Protocol):
    """A source that knows how fast its bytes can come."""

    def why_too_slow(self, bytes_a_second: float) -> str | None: ...


class Decoding(Node):
    """What the protocols share: codes to volts, the counters, and the warnings."""

    quick = batches = True
    suspects: ClassVar[str]  # what to check, besides the baud rate, when nothing decodes
    _wire: Wire | None = None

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
        if problem := self._too_slow(self.decoder()):
            raise ValueError(problem)
        channel_thresholds(self.threshold, self.channel_count())

    def setup(self) -> None:
        self._decoder, self._adc = self.decoder(), Adc(self.scale, self.bias)
        self._meta = with_threshold({}, self.threshold)
        self._position: int | None = None
        self._arrival = 0.0
        self._reported: dict[str, Scalar] | None = None
        self._quiet_until = 0.0
        self._suspect_at: float = UNFRAMED_BYTES  # in skipped bytes

    def process(self, chunk: Bytes) -> list[Chunk]:
        chunks = [] if self._position in (None, chunk.start) else self.flush()
        self._position, self._arrival = chunk.end, chunk.arrival
        for at in range(0, len(chunk.data), PIECE_BYTES):
            chunks += map(self._chunk, self._decoder.feed(chunk.data[at : at + PIECE_BYTES]))
        if chunks:
            self._report_damage()
        else:
            self._report_nonsense()
        return chunks

    def flush(self) -> list[Chunk]:
        return [self._chunk(run) for run in self._decoder.flush()]

    def status(self) -> dict[str, Scalar]:
        return dict(vars(self._decoder.tally))

    def _chunk(self, run: Run) -> Chunk:
        tracks: dict[str, Any] = {} if run.counts is None else {"counts": run.counts}
        trusted = None
        if run.values.dtype.kind == "f":
            volts = run.values.astype(np.float64)
        else:
            volts, tracks["clipped"] = self._adc.volts(run.values), at_rail(run.values, *self.code_range)
            trusted = self._possible(run.values)
        return Chunk(
            volts,
            run.start,
            self.rate,
            trusted=trusted,
            tracks=tracks,
            meta=self._meta,
            arrival=self._arrival,
        )

    def _possible(self, codes: Codes) -> NDArray[np.bool_] | None:
        """With no checksum, a code that the ADC cannot give may be the only sign of damage."""
        low, high = self.code_range
        if low <= codes.item(codes.argmin()) and codes.item(codes.argmax()) <= high:
            return None
        self.log.warning('codes outside "code_range" are untrusted: is yours wider than %s?', [low, high])
        return (codes >= low) & (codes <= high)

    def _report_damage(self) -> None:
        self._suspect_at, totals = self._decoder.tally.skipped_bytes + UNFRAMED_BYTES, self.status()
        if self._reported is None:  # joining in mid-frame is no damage; but only now is the format known
            self._reported = totals
            if problem := self._too_slow(self._decoder):
                self.log.warning(problem)
        elif totals != self._reported and time.monotonic() > self._quiet_until:
            # Waits out the log's own limit, which would otherwise swallow the last of a series.
            text = ", ".join(f"{name} {count:,}" for name, count in totals.items() if count)
            self.log.warning("the stream is damaged (check the wiring and baud rate); so far: %s", text)
            self._reported, self._quiet_until = totals, time.monotonic() + QUIET_SECONDS

    def _report_nonsense(self) -> None:
        if self._decoder.tally.skipped_bytes >= self._suspect_at:
            self._suspect_at = math.inf
            self.log.warning("bytes arrive but form no frame: check the baud rate, and %s", self.suspects)

    def _too_slow(self, decoder: Decoder) -> str | None:
        reason = self._wire and self._wire.why_too_slow(self.rate * decoder.bytes_per_sample)
        return f"{self.rate:,.7g} samples a second {reason}" if reason else None


class Frames(Decoding):
    """Decodes modstream's own frames, of either payload."""

    suspects = "the format: for firmware that does not send our frames, use lines, words or packets"

    def decoder(self) -> Decoder:
        return FrameDecoder()


class Lines(Decoding):
    """Decodes numbers printed one line at a time."""

    suspects = 'the format: "columns" must name every field of a line, and decimals need "volts = true"'

    columns: tuple[Column, ...] = ("sample",)
    """What each field of a line is. Several "sample" fields are channels."""
    volts: bool = False
    """The samples are decimal volts, not integer codes."""

    def decoder(self) -> Decoder:
        return LineDecoder(self.columns, self.volts)

    def channel_count(self) -> int:
        return self.columns.count("sample")


class Words(Decoding):
    """Decodes bare 16-bit words, and realigns after a lost byte."""

    suspects = 'the format: "code_range" and "counts" must fit the words'

    byte_order: ByteOrder = "little"
    counts: bool = False
    """The top four bits hold the signed fold count."""

    def decoder(self) -> Decoder:
        return WordDecoder(self.byte_order, self.code_range, self.counts)

    def setup(self) -> None:
        super().setup()
        self._evidence: list[int] = []

    def _chunk(self, run: Run) -> Chunk:
        if wanted := BYTE_ORDER_SAMPLES - len(self._evidence):
            self._evidence += run.values[:wanted].tolist()
            if len(run.values) >= wanted and byte_order_looks_wrong(np.array(self._evidence)):
                self.log.warning('"byte_order" looks wrong: the signal is smoother with the other one')
        return super()._chunk(run)


class Packets(Decoding):
    """Decodes a frame of your own: sync, header, samples, checksum, trailer."""

    suspects = 'the format: "sync", "header", "byte_order", "checksum" and "checksum_from"'

    sync: str
    """The bytes that begin a packet, in hex, such as "AA 55"."""
    header: tuple[str, ...] = ()
    """The fields after the sync, in order, such as ["counter:uint16", "samples:uint8"]."""
    sample_type: SampleType = "uint16"
    """Integers are codes, and floats are volts."""
    samples: PositiveInt | None = None
    """Samples of each channel in a packet, unless the header says."""
    channels: PositiveInt = 1
    byte_order: ByteOrder = "little"
    checksum: Checksum = "none"
    checksum_from: NonNegativeInt | None = None
    """Offset of the first byte that the checksum covers. By default, the one after the sync."""
    trailer: str = ""
    """The bytes that end a packet, in hex."""

    def decoder(self) -> Decoder:
        return PacketDecoder(
            _hex("sync", self.sync),
            self.header,
            self.sample_type,
            self.samples,
            self.channels,
            self.byte_order,
            self.checksum,
            self.checksum_from,
            _hex("trailer", self.trailer),
        )

    def channel_count(self) -> int:
        return self.channels


def _hex(setting: str, text: str) -> bytes:
    try:
        return bytes.fromhex(text.lower().replace("0x", "").replace(",", " "))
    except ValueError:
        raise ValueError(f'"{setting}" must be bytes in hex, such as "AA 55", not "{text}"') from None
