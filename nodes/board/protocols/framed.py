"""Decodes packets of any framing and layout, and puts each in its place by its counter."""

from collections import deque
from collections.abc import Callable, Iterator

from nodes.board.protocols.decoder import Decoder, Unpacked
from nodes.board.protocols.framing import Framing, Layout
from nodes.board.protocols.timeline import Tally

REMEMBERED_PACKETS = 2048  # to know one that is sent again
REMEMBERED_THROUGH_SILENCE = 256


class FramedDecoder(Decoder[bytes]):
    def __init__(self, framing: Callable[[Layout, Tally], Framing], layout: Layout) -> None:
        super().__init__(layout.bytes_per_sample, layout.counter_bits)
        self._framing, self._layout = framing(layout, self.tally), layout
        self._seen: deque[bytes] = deque(maxlen=REMEMBERED_PACKETS)
        self._first = b""  # since the board's reset

    @property
    def unfinished_bytes(self) -> int:
        return len(self._framing.held)

    def note_silence(self) -> None:
        """A board with a fixed test pattern sends the same packets after a reset: those are no repeats."""
        recent = list(self._seen)[-REMEMBERED_THROUGH_SILENCE:]
        self._seen = deque((seen for seen in recent if seen != self._first), REMEMBERED_PACKETS)

    def note_boundary(self) -> None:
        self._framing.is_joining = False

    def _scan(self, data: bytes, is_last: bool = False) -> Iterator[tuple[int, int, bytes]]:
        framing, stamp, timeline = self._framing, self._layout.stamp, self.timeline
        for packet in framing.packets(data, is_last):
            counter, length, tick = stamp(packet)
            self.bytes_per_sample = len(packet) / length
            if counter is None:
                if framing.skipped and timeline.end:  # the bytes skipped are all that tells of a loss
                    timeline.skip(-(-framing.skipped // len(packet)) * length)
                framing.skipped, timeline.turn = 0, length
                yield timeline.append(length), length, packet
            elif counter == timeline.due or self._is_news(packet, counter, tick):
                self._seen.append(self._mark(packet))
                yield timeline.place(counter, length, tick), length, packet

    def _scan_rest(self) -> Iterator[tuple[int, int, bytes]]:
        return self._scan(b"", is_last=True)

    def _unpack(self, pieces: list[bytes]) -> Unpacked:
        return self._layout.unpack(pieces)

    def _mark(self, packet: bytes) -> bytes:
        """What is remembered of it. With a counter of under 32 bits, that must be all of it."""
        return packet

    def _is_news(self, packet: bytes, counter: int, tick: int) -> bool:
        """False for a packet whose place has passed: a copy, or one that later ones have overtaken."""
        if self.timeline.ticks_missed(counter) is not None or not self._drops_repeats:
            return True
        if self._is_repeat(packet):
            self.tally.repeats += 1
            return False
        if self.timeline.was_overtaken(counter, tick):
            self.tally.reordered += 1
            return False
        self._seen.clear()
        self._first = self._mark(packet)
        return True

    def _is_repeat(self, packet: bytes) -> bool:
        """A short counter comes round again, so a packet's samples must be its own too, and no pattern."""
        if self._mark(packet) not in self._seen:
            return False
        if self._layout.counter_bits == 32 or packet == self._seen[-1]:
            return True
        return list(map(self._layout.payload, self._seen)).count(self._layout.payload(packet)) == 1
