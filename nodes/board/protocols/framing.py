"""The ways of finding where packets begin and end in a damaged byte stream."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Literal, Protocol

from nodes.board.protocols.decoder import Unpacked
from nodes.board.protocols.timeline import Tally

FramingName = Literal["sync", "cobs", "slip", "datagram"]

LONGEST_STUFFED = 1 << 16  # bytes between two delimiters: more than any packet can swell to


class Layout(Protocol):
    """What is inside a packet. `header_size` includes the sync."""

    sync: bytes
    header_size: int
    counter_bits: int
    bytes_per_sample: float  # the fewest there can be
    has_footer: bool  # a checksum or a trailer, which shows that a packet is whole

    def size(self, data: bytes, at: int) -> int | None:
        """The size that the header at `at` claims for its packet. None if it claims none that makes sense."""

    def is_intact(self, packet: bytes) -> bool: ...

    def stamp(self, packet: bytes) -> tuple[int | None, int, int]:
        """Its counter, its length in samples, and the samples for which the counter steps once."""

    def payload(self, packet: bytes) -> bytes: ...

    def unpack(self, packets: list[bytes]) -> Unpacked: ...


class Framing(ABC):
    """`skipped` is how many of the packets' bytes have been passed over. Whoever reads it sets it to 0."""

    def __init__(self, layout: Layout, tally: Tally) -> None:
        self.held, self.skipped, self.is_joining = b"", 0, True
        self._layout, self._tally = layout, tally

    @abstractmethod
    def packets(self, data: bytes, is_last: bool) -> Iterator[bytes]:
        """The intact ones that `data` completes."""

    def _skip(self, count: int, stuffing: int = 0) -> None:
        self.skipped += count
        self._tally.skipped_bytes += count + stuffing


class Sync(Framing):
    """Hunts for the sync bytes. After a bad packet it hunts on from the next byte, so no good one is lost.

    `is_false(data, at)` may tell that the unfinished packet at `at` is not worth waiting for.
    """

    def __init__(
        self, layout: Layout, tally: Tally, is_false: Callable[[bytes, int], bool] = lambda *_: False
    ) -> None:
        super().__init__(layout, tally)
        self._is_false = is_false

    def packets(self, data: bytes, is_last: bool) -> Iterator[bytes]:
        layout, data = self._layout, self.held + data
        sync, last_header = layout.sync, len(data) - layout.header_size
        lookahead = 0 if layout.has_footer else len(sync)  # then only the next sync can vouch for a packet
        used = hunt = 0
        while 0 <= (at := data.find(sync, hunt)) <= last_header:
            hunt = at + 1
            if (size := layout.size(data, at)) is None:
                continue
            end = at + size
            if end + lookahead > len(data) and not is_last and not self._is_false(data, at):
                break
            packet = data[at:end]
            if (
                end > len(data)
                or not sync.startswith(data[end : end + lookahead])
                or not layout.is_intact(packet)
            ):
                self._tally.crc_errors += 1
                continue
            if at > used:
                self._skip(at - used)
            yield packet
            used = hunt = end
        if is_last:
            at = len(data)
        elif at < 0:
            at = max(used, len(data) - len(sync) + 1)  # the tail may be the beginning of a sync
        self._skip(at - used)
        self.held = data[at:]


class Delimited(Framing):
    """A byte ends each packet, and stuffing keeps that byte out of the packets themselves."""

    delimiter: bytes
    unstuff: Callable[[bytes], bytes | None]

    def packets(self, data: bytes, is_last: bool) -> Iterator[bytes]:
        *parts, rest = (self.held + data).split(self.delimiter)
        self.held = b"" if is_last else rest[:LONGEST_STUFFED]
        layout = self._layout
        for stuffed in parts:
            is_joining, self.is_joining = self.is_joining, False
            if not stuffed:
                continue
            packet = self.unstuff(stuffed)
            # The port may have opened in the middle of the first, which only a stated size would show.
            if packet and layout.is_intact(packet) and not (is_joining and not layout.size(packet, 0)):
                yield packet
            else:
                self._tally.crc_errors += not is_joining
                size = max(len(packet or stuffed[1:]), 1)
                self._skip(size, len(stuffed) + 1 - size)
        self._skip(len(rest) - len(self.held))
        self.is_joining |= is_last


class Cobs(Delimited):
    """Consistent overhead byte stuffing (Cheshire and Baker, 1999)."""

    delimiter = b"\0"

    @staticmethod
    def unstuff(stuffed: bytes) -> bytes | None:
        """Each code byte is the distance to the next, and stands for a zero, unless the last was 255."""
        parts, at, size = list[bytes](), 0, len(stuffed)
        while (end := at + stuffed[at]) < size:
            parts += stuffed[at + 1 : end], b"\0" * (end - at < 255)
            at = end
        return b"".join(parts) + stuffed[at + 1 :] if end == size else None


class Slip(Delimited):
    """RFC 1055."""

    delimiter = b"\xc0"

    @staticmethod
    def unstuff(stuffed: bytes) -> bytes | None:
        packet = stuffed.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
        return packet if len(stuffed) - len(packet) == stuffed.count(0xDB) else None


class Datagram(Framing):
    """The bytes come one packet at a time."""

    def packets(self, data: bytes, is_last: bool) -> Iterator[bytes]:
        if self._layout.is_intact(data):
            yield data
        elif data:
            self._tally.crc_errors += 1
            self._skip(len(data))


FRAMINGS: dict[FramingName, type[Framing]] = {"sync": Sync, "cobs": Cobs, "slip": Slip, "datagram": Datagram}
