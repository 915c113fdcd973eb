"""The nodes that turn a board's bytes into samples, one for each protocol."""

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from nodes.board.protocols.checksums import Checksum
from nodes.board.protocols.decoder import Decoder
from nodes.board.protocols.frames import FrameDecoder
from nodes.board.protocols.lines import Column, LineDecoder
from nodes.board.protocols.packets import ByteOrder, PacketDecoder, SampleType
from nodes.board.protocols.words import WordDecoder, byte_order_looks_wrong
from nodes.board.timing.timekeeper import Placed
from nodes.decoders.base import Decoding
from stream import Chunk

BYTE_ORDER_SAMPLES = 4_096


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

    def _chunk(self, placed: Placed) -> Chunk:
        if wanted := BYTE_ORDER_SAMPLES - len(self._evidence):
            self._evidence += placed.run.values[:wanted].tolist()
            if len(placed.run.values) >= wanted and byte_order_looks_wrong(np.array(self._evidence)):
                self.log.warning('"byte_order" looks wrong: the signal is smoother with the other one')
        return super()._chunk(placed)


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
