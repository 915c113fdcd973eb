"""A subscriber's thread: keeps the socket empty, so that a slow reader loses its oldest data and no other."""

import threading
import time
from collections import deque
from pathlib import Path

import zmq

from stream import wire
from stream.chunk import Chunk
from stream.log import RateLimitedLog
from stream.network import endpoint
from stream.network.connection import Connection
from stream.network.publisher import MISSED, REPORT, SUBSCRIBE
from stream.queue import Queue, size_of

POLL_MS = 100
BURST_SECONDS = 0.02
MAX_UNSENT_REPORTS = 1000
WAIT_SECONDS, MAX_WAITING_BYTES = 10.0, 64 << 20
MOST_IN_SOCKET, FEWEST_IN_SOCKET = 1000, 2  # messages


class Receiver:
    def __init__(self, address: str, *, key: Path | None = None, server_key: Path | None = None) -> None:
        self.address = address
        self.queue: Queue[Chunk] = Queue(WAIT_SECONDS, MAX_WAITING_BYTES)
        self.dropped = 0  # samples, because the reader fell behind
        self.refused = 0  # messages
        self.connection = Connection()
        self.refusal: str | None = None  # of the latest message
        self._keys = {"key": key, "server_key": server_key}
        self.log = RateLimitedLog("subscribe")
        self._position: tuple[int, int] | None = None  # run and end of the last chunk
        self._missed: deque[tuple[int, int, int]] = deque(maxlen=MAX_UNSENT_REPORTS)  # run, start, end
        self._connect()
        threading.Thread(target=self._run, name="modstream-subscribe", daemon=True).start()

    @property
    def hint(self) -> str:
        """The likely cause, should nothing arrive."""
        return self.refusal if self.refusal and not self.connection.is_down else self.connection.hint

    def decode(self, parts: list[bytes]) -> Chunk:
        """Raises ValueError if the message is not one that we understand."""
        if len(parts) > 1 or not isinstance(chunk := wire.decode(parts[0]), Chunk):
            raise ValueError("it is not a chunk of samples")
        return chunk

    def _connect(self) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.XSUB)
        self._room = MOST_IN_SOCKET
        self._socket.set(zmq.RCVHWM, self._room)
        self.connection.follow(self._socket)
        try:
            endpoint.connect(self._socket, self.address, **self._keys)
        except ValueError:
            self._hang_up()
            raise
        self._socket.send(bytes([SUBSCRIBE]))

    def _hang_up(self) -> None:
        self.connection.close()
        self._socket.close(linger=0)

    def _run(self) -> None:
        try:
            while self._follow():
                self._hang_up()
                self._connect()
            self._hang_up()
        finally:
            self.queue.close()

    def _follow(self) -> bool:
        """False once closed. True if ZeroMQ gives up."""
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self.connection.monitor, zmq.POLLIN)
        while not self.queue.closed:
            ready = dict(poller.poll(POLL_MS))
            if self._socket in ready:
                self._drain()
            elif ready:
                self.connection.update()
            elif self.connection.has_given_up:
                return True
        return False

    def _drain(self) -> None:
        deadline = time.monotonic() + BURST_SECONDS
        with self.queue.lock:  # or a reader busy in Python would keep the GIL, and starve this thread
            while time.monotonic() < deadline:
                try:
                    self._accept(self._socket.recv_multipart(zmq.DONTWAIT))
                except zmq.Again:
                    # Only once caught up: writing to a daemon that has just left discards its unsent tail.
                    while self._missed:
                        self._socket.send(REPORT.pack(MISSED, *self._missed.popleft()))
                    return

    def _limit_socket(self, size: int) -> None:
        """ZeroMQ bounds its queue in messages, of any size. It starts long, or it may lose a tail."""
        if (room := max(MAX_WAITING_BYTES // max(size, 1), FEWEST_IN_SOCKET)) < self._room:
            self._room = room
            self._socket.set(zmq.RCVHWM, room)

    def _accept(self, parts: list[bytes]) -> None:
        self._limit_socket(sum(map(len, parts)))
        try:
            chunk = self.decode(parts)
        except ValueError as error:
            self.refused += 1
            self.refusal = f"its messages are refused: {error}"
            self.log.warning("%s: refused a message: %s", self.address, error)
            return
        self.refusal = None
        if self._position and self._position[0] == chunk.run and self._position[1] < chunk.start:
            self._note_missed(*self._position, chunk.start)
        self._position = chunk.run, chunk.end
        for old in () if self.queue.closed else self.queue.put(chunk, size_of(chunk)):
            self.dropped += len(old)
            self._note_missed(old.run, old.start, old.end)
            self.log.warning(
                "%s: the reader is too slow: %d samples dropped so far", self.address, self.dropped
            )

    def _note_missed(self, run: int, start: int, end: int) -> None:
        if self._missed and self._missed[-1][::2] == (run, start):
            start = self._missed.pop()[1]
        if run:  # other publishers than ours expect no reports
            self._missed.append((run, start, end))
