"""A bounded queue of chunks from one thread to another. When the reader falls behind, the oldest go."""

import contextlib
import threading
import time
from collections import deque
from concurrent.futures import Future, InvalidStateError

from stream.chunk import Chunk

OVERHEAD_BYTES = 2048  # of a chunk's Python objects, so that tiny chunks count too


class Backlog:
    def __init__(self, seconds: float = 10.0, max_bytes: int = 64 << 20) -> None:
        self.lock = threading.RLock()
        self.closed = False
        self._seconds = seconds
        self._max_bytes = max_bytes
        self._chunks: deque[tuple[float, int, Chunk]] = deque()  # when it came, its size, the chunk
        self._bytes = 0
        self._waiting: list[Future[None]] = []

    def put(self, chunk: Chunk) -> list[Chunk]:
        """Returns the chunks dropped to make room."""
        now, dropped = time.monotonic(), []
        size = OVERHEAD_BYTES + sum(
            array.nbytes for array in (chunk.samples, chunk.trusted, *chunk.tracks.values())
        )
        with self.lock:
            self._bytes += size
            while self._chunks and (
                self._bytes > self._max_bytes or now - self._chunks[0][0] > self._seconds
            ):
                dropped.append(self._pop())
            self._chunks.append((now, size, chunk))
            self._wake()
        return dropped

    def take(self) -> Chunk | None:
        with self.lock:
            return self._pop() if self._chunks and not self.closed else None

    def take_all(self) -> list[Chunk]:
        with self.lock:
            return list(iter(self.take, None))

    def ready(self) -> Future[None]:
        """Completes when there is something to take, or never will be. Threads and tasks alike can wait."""
        future: Future[None] = Future()
        with self.lock:
            self._waiting = [*(other for other in self._waiting if not other.cancelled()), future]
            if self._chunks or self.closed:
                self._wake()
        return future

    def close(self) -> None:
        with self.lock:
            self.closed = True
            self._wake()

    def _pop(self) -> Chunk:
        _, size, chunk = self._chunks.popleft()
        self._bytes -= size
        return chunk

    def _wake(self) -> None:
        while self._waiting:
            with contextlib.suppress(InvalidStateError):  # its reader has timed out
                self._waiting.pop().set_result(None)
