"""The nodes that turn a board's bytes into samples, one for each protocol."""

from typing import Any

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from nodes.board.protocols.checksums import Checksum
from nodes.board.protocols.decoder import Decoder
from nodes.board.protocols.frames import FrameDecoder
from nodes.board.protocols.framing import FramingName
from nodes.board.protocols.lines import Column, LineDecoder, Syntax
from nodes.board.protocols.packets import PacketLayout, packet_decoder
from nodes.board.protocols.samples import ByteOrder, IntegerType, SampleFormat, SampleType
from nodes.board.protocols.words import WordDecoder, byte_order_looks_wrong
from nodes.board.timing.keeper import Placed
from nodes.decoders.base import Decoding
from stream import Chunk

BYTE_ORDER_SAMPLES = 4_096


class Frames(Decoding):
    """Decodes modstream's own frames, of either payload."""

    suspects = "the format: for firmware that does not send our frames, use lines, words or packets"

    def decoder(self) -> Decoder[Any]:
        return FrameDecoder()


class Lines(Decoding):
    """Decodes numbers printed one line at a time: plain, in JSON, or as for a plotter."""

    suspects = 'the format: "syntax", "label", "columns" for every field, and "volts = true" for decimals'

    columns: tuple[Column, ...] = ("sample",)
    """What each field of a line is. Several "sample" fields are channels."""
    volts: bool = False
    """The samples are decimal volts, not integer codes."""
    syntax: Syntax = "plain"
    """How a line is written: 2048 or adc: 2048 if plain, {"adc": 2048} in JSON, >adc:2048 for a plotter."""
    label: str | None = None
    """Read only the lines that have this label, where a board prints several series."""

    def decoder(self) -> Decoder[Any]:
        return LineDecoder(self.columns, self.volts, self.syntax, self.label)

    def channel_count(self) -> int:
        return sum(column.startswith("sample") for column in self.columns)


class Binary(Decoding):
    sample_type: SampleType = "uint16"
    """Integers are codes, and floats are volts."""
    byte_order: ByteOrder = "little"
    mask: PositiveInt | None = None
    """The bits of a sample that are its code, such as 0x0FFF. The others are dropped."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if "code_range" not in settings and (self.mask or self.sample_type.endswith("24")):
            self.code_range = SampleFormat(self.sample_type, mask=self.mask).code_range

    def sample_format(self) -> SampleFormat:
        return SampleFormat(self.sample_type, self.byte_order, self.mask)


class Words(Binary):
    """Decodes bare words, and realigns after a lost byte."""

    suspects = 'the format: "sample_type", "mask", "code_range" and "counts" must fit the words'

    sample_type: IntegerType = "uint16"
    """By default 16 bits, which are signed if "code_range" is."""
    counts: bool = False
    """The top four bits hold the signed fold count."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if "sample_type" not in settings and self.code_range[0] < 0:
            self.sample_type = "int16"
        elif "code_range" not in settings and self.sample_type != "uint16":
            self.code_range = self.sample_format().code_range

    def decoder(self) -> Decoder[Any]:
        return WordDecoder(self.sample_format(), self.code_range, self.counts)

    def setup(self) -> None:
        super().setup()
        is_plain = self.sample_type.endswith("16") and not self.mask
        self._evidence, self._wanted = list[int](), BYTE_ORDER_SAMPLES * is_plain

    def _chunk(self, placed: Placed) -> Chunk:
        if wanted := self._wanted - len(self._evidence):
            self._evidence += placed.run.values[:wanted].tolist()
            if len(placed.run.values) >= wanted and byte_order_looks_wrong(np.array(self._evidence)):
                self.log.warning('"byte_order" looks wrong: the signal is smoother with the other one')
        return super()._chunk(placed)


class Packets(Binary):
    """Decodes a frame of your own: sync, header, samples, checksum, trailer."""

    suspects = 'the format: "framing", "sync", "header", "byte_order", "checksum" and "checksum_from"'

    framing: FramingName = "sync"
    """How packets are told apart: by their "sync", by COBS or SLIP stuffing, or one in each UDP datagram."""
    sync: str = ""
    """The bytes that begin a packet, in hex, such as "AA 55"."""
    header: tuple[str, ...] = ()
    """The fields after the sync, in order, such as ["counter:uint16", "samples:uint8"]."""
    samples: PositiveInt | None = None
    """Samples of each channel in a packet, unless the header or the framing says."""
    channels: PositiveInt = 1
    checksum: Checksum = "none"
    checksum_from: NonNegativeInt | None = None
    """Offset of the first byte that the checksum covers. By default, the one after the sync."""
    trailer: str = ""
    """The bytes that end a packet, in hex. "??" stands for one that may be anything."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if self.framing == "datagram":
            self._read_singly()

    def decoder(self) -> Decoder[Any]:
        layout = PacketLayout(
            _hex("sync", self.sync),
            self.header,
            self.sample_format(),
            self.samples,
            self.channels,
            self.checksum,
            self.checksum_from,
            _trailer(self.trailer),
        )
        return packet_decoder(layout, self.framing)

    def channel_count(self) -> int:
        return self.channels


def _trailer(text: str) -> list[int | None]:
    """None is for a byte that may be anything."""
    return [byte for part in text.split("??") for byte in (None, *_hex("trailer", part))][1:]


def _hex(setting: str, text: str) -> bytes:
    try:
        return bytes.fromhex(text.lower().replace("0x", "").replace(",", " "))
    except ValueError:
        raise ValueError(f'"{setting}" must be bytes in hex, such as "AA 55", not "{text}"') from None
