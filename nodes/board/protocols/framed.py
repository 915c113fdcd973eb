"""Finds frames in a damaged byte stream."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator

from nodes.board.protocols.decoder import Decoder, Run, consecutive

REMEMBERED_FRAMES = 2048  # to know one that is sent again
REMEMBERED_THROUGH_SILENCE = 256


class FramedDecoder(Decoder):
    """Hunts for the sync bytes. After a bad frame it hunts on from the next byte, so no good one is lost."""

    def __init__(
        self,
        sync: bytes,
        header_size: int,
        bytes_per_sample: float,
        lookahead: int = 0,
        counter_bits: int = 32,
    ) -> None:
        """`header_size` includes the sync. `_intact` is given `lookahead` bytes past the frame's end."""
        super().__init__(bytes_per_sample, counter_bits)
        self._sync, self._header_size, self._lookahead = sync, header_size, lookahead
        self._held = b""
        self._previous = b""
        self._skipped = 0  # bytes since the last good frame
        self._seen: deque[object] = deque(maxlen=REMEMBERED_FRAMES)  # the latest frames' checksums
        self._first: object = None  # since the board's reset

    def feed(self, data: bytes) -> list[Run]:
        return self._decode(self._held + data, final=False)

    def flush(self) -> list[Run]:
        runs = self._decode(self._held, final=True)
        self.timeline.break_off()
        self.note_silence()
        return runs

    def note_silence(self) -> None:
        """A board with a fixed test pattern sends the same frames after a reset, and those are no repeats."""
        recent = list(self._seen)[-REMEMBERED_THROUGH_SILENCE:]
        self._seen = deque((seen for seen in recent if seen != self._first), REMEMBERED_FRAMES)

    def _is_repeat(self, counter: int, checksum: object) -> bool:
        """Remembers the frame, unless it is one that has come before."""
        if self.timeline.ticks_missed(counter) is None:
            if checksum in self._seen:
                self.tally.repeats += 1
                return True
            self._seen.clear()
            self._first = checksum
        self._seen.append(checksum)
        return False

    @abstractmethod
    def _size(self, data: bytes, at: int) -> int | None:
        """The size that the header at `at` claims for its frame, or None if it makes no sense."""

    @abstractmethod
    def _intact(self, frame: bytes, following: bytes) -> bool: ...

    @abstractmethod
    def _place(self, frame: bytes) -> tuple[int, int] | None:
        """The frame's start and length in samples, or None to drop it. Called once a frame, in order."""

    @abstractmethod
    def _unpack(self, start: int, frames: list[bytes]) -> Run: ...

    def _overtaken(self, data: bytes, at: int) -> bool:
        """True if the unfinished frame at `at` is known to be false, and not worth waiting for."""
        return False

    def _decode(self, data: bytes, final: bool) -> list[Run]:
        return [self._unpack(start, frames) for start, frames in consecutive(self._scan(data, final))]

    def _scan(self, data: bytes, final: bool) -> Iterator[tuple[int, int, bytes]]:
        used = hunt = 0
        while 0 <= (at := data.find(self._sync, hunt)) <= len(data) - self._header_size:
            hunt = at + 1
            if (size := self._size(data, at)) is None:
                continue
            end = at + size
            if end + self._lookahead > len(data) and not final and not self._overtaken(data, at):
                break
            frame = data[at:end]
            if end > len(data) or not self._intact(frame, data[end : end + self._lookahead]):
                self.tally.crc_errors += 1
                continue
            self._skip(at - used)
            if place := self._place(frame):
                start, length = place
                self.bytes_per_sample = size / length
                yield start, length, frame
            self._previous, self._skipped = frame, 0
            used = hunt = end
        if final:
            at = len(data)
        elif at < 0:
            at = max(used, len(data) - len(self._sync) + 1)  # the tail may be the beginning of a sync
        self._skip(at - used)
        self._held = data[at:]

    def _skip(self, count: int) -> None:
        self._skipped += count
        self.tally.skipped_bytes += count
