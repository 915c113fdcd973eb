"""Sends chunks to any number of subscribers, none of whom can slow the sender or each other."""

import secrets
import struct
from collections import deque
from collections.abc import Callable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import cast

import zmq

from stream import wire
from stream.chunk import Chunk
from stream.log import RateLimitedLog
from stream.network import endpoint

BACKLOG_MESSAGES = 4096  # for each subscriber: ten seconds of 256-sample chunks at 102.4 kHz
PIECE_VALUES = 4096  # longer chunks are split, because ZeroMQ bounds a queue by messages and not by bytes
LINGER_SECONDS = 3
MAX_UPSTREAM_BYTES = 4096  # subscribers send only handshakes and reports

UNSUBSCRIBE, SUBSCRIBE, MISSED = range(3)  # the first byte of what a subscriber sends
REPORT = struct.Struct("<BQqq")  # MISSED, run, and the start and end of the samples that it missed


class Publisher:
    """A PUB socket that counts its subscribers and what they miss.

    PUB has no say over one subscriber's queue, and drops the newest in silence when it fills. So
    `subscribe` keeps that queue empty, drops the oldest at its own end, and reports here what it missed.
    """

    def __init__(
        self,
        address: str,
        *,
        key: Path | None = None,
        allow: Sequence[Path] = (),
        insecure: bool = False,
        encode: Callable[[Chunk], bytes] | None = None,
        log: RateLimitedLog | None = None,
    ) -> None:
        self._begin_run()
        self.subscribers = 0
        self.dropped = 0  # samples, summed over subscribers
        self.stalls = 0  # times that a subscriber left its socket unread until its queue filled
        self._encode = encode or (lambda chunk: wire.with_run(wire.encode(chunk), self.run))
        self._log = log or RateLimitedLog("publish")
        if address.startswith("inproc://"):
            raise ValueError(f"no subscriber could reach {address} (use tcp:// or ipc://)")
        # A context of its own, because only ending a context waits for the tail to leave.
        self._socket: zmq.Socket[bytes] = zmq.Context().socket(zmq.XPUB)
        self._socket.sndhwm = BACKLOG_MESSAGES
        self._socket.maxmsgsize = MAX_UPSTREAM_BYTES
        self._socket.xpub_verboser = self._socket.xpub_nodrop = True
        try:
            self.address = endpoint.bind(self._socket, address, key=key, allow=allow, insecure=insecure)
        except ValueError:
            self.close()
            raise

    def _begin_run(self) -> None:
        self.run = secrets.randbits(63) | 1
        self._last = range(0)  # the samples sent last
        self._gaps: deque[range] = deque(maxlen=BACKLOG_MESSAGES)

    def send(self, chunk: Chunk) -> None:
        """Never waits."""
        samples, start, last = chunk.samples, chunk.start, self._last
        if not len(samples):
            return
        if last and start < last.start:  # a node upstream has restarted, and counts afresh
            self._begin_run()
        elif last and start > last.stop:
            self._gaps.append(range(last.stop, start))
        self._last = range(start, start + len(samples))
        if samples.size <= PIECE_VALUES:
            return self._send(chunk)
        step = max(1, PIECE_VALUES // samples[0].size)
        for at in range(0, len(samples), step):
            self._send(chunk[at : at + step])

    def listen(self) -> None:
        """Takes in who has joined or left, and what they missed."""
        for _ in range(BACKLOG_MESSAGES):  # bounded, or a chatty peer could hold the sender here
            if not cast(int, self._socket.get(zmq.EVENTS)) & zmq.POLLIN:
                return
            message = self._socket.recv()
            kind = message[0] if message else None
            if kind in (SUBSCRIBE, UNSUBSCRIBE):
                self.subscribers = max(0, self.subscribers + (1 if kind == SUBSCRIBE else -1))
            elif kind == MISSED and len(message) == REPORT.size:
                self._count_missed(*REPORT.unpack(message)[1:])

    def close(self) -> None:
        """Gives the tail a few seconds to reach the subscribers, and releases the address."""
        self._socket.close(linger=1000 * LINGER_SECONDS)
        self._socket.context.term()

    def _send(self, chunk: Chunk) -> None:
        message = self._encode(chunk)
        try:
            self._socket.send(message, zmq.DONTWAIT)
        except zmq.Again:  # somebody's queue has just filled: go on without them until it empties
            self.stalls += 1
            self._log.warning("a subscriber has stopped reading, and misses samples from %d on", chunk.start)
            self._socket.xpub_nodrop = False
            self._socket.send(message)
            self._socket.xpub_nodrop = True

    def _count_missed(self, run: int, start: int, end: int) -> None:
        gaps = takewhile(lambda gap: gap.stop > start, reversed(self._gaps))
        never_sent = sum(max(0, min(gap.stop, end) - max(gap.start, start)) for gap in gaps)
        if run == self.run and end - start > never_sent:
            self.dropped += end - start - never_sent
            self._log.warning("a subscriber is too slow: %d samples dropped so far", self.dropped)
