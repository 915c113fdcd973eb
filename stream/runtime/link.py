"""An edge of the graph: a queue, a pair of ZeroMQ sockets, and another queue.

A frame holds all the messages that were waiting, end to end, so a link gets cheaper as it gets busier.
An empty frame ends the stream. It is repeated until the receiver echoes it, which that does once everything
downstream has finished. So no process leaves with data in flight, and a restarted one still hears the end.

Sockets belong to the engine's thread, the hub. They are driven by callbacks on their file descriptors, which
costs a fraction of awaiting each message.
"""

import asyncio
import time
from collections.abc import Callable
from typing import cast

import zmq

from stream import wire
from stream.chunk import Chunk, Message
from stream.log import RateLimitedLog
from stream.network import endpoint
from stream.planning.plan import Link
from stream.runtime.lane import Lane
from stream.runtime.queue import BATCH_BYTES, Queue

END = b""
REPEAT_END_SECONDS = 0.25
LINGER_MS = 1000
FRAMES_A_TURN = 8  # a socket that is always ready must not keep the hub to itself
# Plain integers, since arithmetic on pyzmq's enums is slow.
EVENTS, READABLE, WRITABLE, NOBLOCK = (
    int(flag) for flag in (zmq.EVENTS, zmq.POLLIN, zmq.POLLOUT, zmq.NOBLOCK)
)


class End:
    """What both ends have in common. `finished` is set when the link has no more to do."""

    def __init__(self, link: Link, context: zmq.Context[zmq.Socket[bytes]], hub: Lane) -> None:
        self.link = link
        self.finished = asyncio.Event()
        self._hub = hub
        self._closed = False
        self._socket = context.socket(zmq.DEALER)
        self._socket.hwm = 2 if link.slack is None else 64  # frames: the backlog belongs in the queues
        self._socket.maxmsgsize = BATCH_BYTES + wire.MAX_MESSAGE_BYTES
        self._socket.immediate = True
        self._socket.linger = 0

    def open(self) -> None:
        raise NotImplementedError

    def sever(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        self._hub.loop.remove_reader(self._socket.fileno())
        self._socket.close()
        self._closed = True

    def _watch(self) -> None:
        self._hub.loop.add_reader(self._socket.fileno(), self._pump)
        self._pump()

    def _events(self) -> int:
        """Also rearms the descriptor, which signals only changes: ask again after each send or receive."""
        return 0 if self._closed else cast(int, self._socket.get(EVENTS))

    def _send(self, frame: bytes) -> bool:
        try:
            self._socket.send(frame, NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _pump(self) -> None:
        raise NotImplementedError


class Sender(End):
    def __init__(self, link: Link, context: zmq.Context[zmq.Socket[bytes]], hub: Lane) -> None:
        super().__init__(link, context, hub)
        self.queue: Queue[bytes] = Queue(link.slack)
        self.last_sent = time.monotonic()
        self._unsent = b""
        self._due = False
        self._ending = False

    def open(self) -> None:
        key = self.link.key
        endpoint.bind(
            self._socket, self.link.endpoint, key=key, allow=[key] if key else [], insecure=self.link.insecure
        )
        self._watch()

    def put(self, data: bytes, samples: int) -> None:
        """Queues one encoded message. Any thread may call this, and `end`."""
        self.queue.put(data, len(data), 1, samples)
        if not self._due:
            self._due = True
            self._hub.call(self._send_gathered)

    def end(self) -> None:
        self.queue.closed = True
        self._hub.call(self._pump)

    def sever(self) -> None:
        """Gives up on the receiver."""
        self.queue.discard()
        self.finished.set()

    def _send_gathered(self) -> None:
        """Waking the hub costs far more than a chunk does, so `put` leaves it asleep while a timer is set."""
        if self.link.gather and self.queue.messages and not self._closed:
            self._hub.loop.call_later(self.link.gather, self._send_gathered)
        else:
            self._due = False
        self._pump()

    def _pump(self) -> None:
        closed = self.queue.closed  # read first: whatever was put before the end is in the queue by now
        for _ in range(FRAMES_A_TURN):
            events = self._events()
            if events & READABLE:
                if self._socket.recv() == END and self._ending:
                    self.finished.set()
            elif events & WRITABLE and (self._unsent or self.queue.messages):
                frame = self._unsent or b"".join(self.queue.take())
                self._unsent = b"" if not frame or self._send(frame) else frame
                self.last_sent = time.monotonic()
            else:
                break
        else:
            self._hub.call(self._pump)
        if closed and not (self._ending or self._unsent or self.queue.messages):
            self._ending = True
            self._repeat_end()

    def _repeat_end(self) -> None:
        if not (self.finished.is_set() or self._closed):
            self._send(END)
            self._hub.call(self._pump)
            self._hub.loop.call_later(REPEAT_END_SECONDS, self._repeat_end)


class Receiver(End):
    def __init__(self, link: Link, context: zmq.Context[zmq.Socket[bytes]], hub: Lane) -> None:
        super().__init__(link, context, hub)
        self.queue: Queue[list[Message]] = Queue(link.slack)
        self.queue.on_room = lambda: hub.call(self._pump)
        self.on_change: Callable[[], None] = lambda: None
        self.missing = 0  # samples that the jumps in `start` add up to
        self.refused = 0
        self._expected = 1 << 63  # the first message shows no jump
        self._log = RateLimitedLog(link.target)

    def open(self) -> None:
        endpoint.connect(self._socket, self.link.endpoint, key=self.link.key, server_key=self.link.key)
        self._watch()

    def sever(self) -> None:
        """Ends the input, whether or not the sender has."""
        self.queue.closed = True
        self.finished.set()
        self.on_change()

    def acknowledge(self) -> None:
        self._socket.linger = LINGER_MS
        self._send(END)

    def _pump(self) -> None:
        for _ in range(FRAMES_A_TURN):
            if not self._events() & READABLE or self.queue.full:
                return
            frame = self._socket.recv()
            if frame == END:
                self.sever()
            elif not self.queue.closed:
                self._accept(frame)
        self._hub.call(self._pump)

    def _accept(self, frame: bytes) -> None:
        try:
            messages = wire.decode_all(frame)
        except wire.WireError as error:
            self.refused += 1
            self._log.warning("refused a message on %s: %s", self.link.endpoint, error)
            return
        samples, expected = 0, self._expected
        for message in messages:
            if message.start > expected:
                self.missing += message.start - expected
            count = len(message.samples) if type(message) is Chunk else len(message)
            samples += count
            expected = message.start + count
        self._expected = expected
        self.queue.put(messages, len(frame), len(messages), samples)
        self.on_change()
