"""Follows a ZeroMQ socket's connection, which ZeroMQ makes and breaks without a word."""

import time
import uuid
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

GIVEN_UP_SECONDS = 0.1  # ZeroMQ announces a retry at once, if it means to make one
GRACE_SECONDS = 1.0  # to connect

_HINTS: dict[int, str] = {
    zmq.EVENT_LISTENING: "the other host has not connected (is its daemon running?)",
    zmq.EVENT_CONNECT_RETRIED: "nothing is listening there (is the daemon running?)",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: 'it refuses our key (add our public key to its "allow")',
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "the handshake fails (both ends need keys, or neither)",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "the handshake fails (check the address, and both ends' keys)",
    zmq.EVENT_HANDSHAKE_SUCCEEDED: "it is connected, but silent",
}


class Connection:
    """`hint` is the likely cause, should nothing arrive. Any thread may read that, and `is_down`."""

    def __init__(self) -> None:
        self.hint = "it has not answered"
        self.disconnections = 0
        self._event: int | None = None
        self._event_at = time.monotonic()
        self._down_since: float | None = self._event_at

    def follow(self, socket: zmq.Socket[Any]) -> None:
        """Call it before the socket binds or connects."""
        self._socket, self._event = socket, None
        self.monitor: zmq.Socket[bytes] = socket.get_monitor_socket(addr=f"inproc://{uuid.uuid4()}")

    def close(self) -> None:
        self._socket.disable_monitor()
        self.monitor.close(linger=0)

    def update(self) -> None:
        while self.monitor.poll(0):
            previous, self._event = self._event, recv_monitor_message(self.monitor)["event"]
            self._event_at = time.monotonic()
            if self._event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._down_since = None
            elif self._event == zmq.EVENT_DISCONNECTED:
                self.disconnections += 1
                if self._down_since is None:
                    self._down_since, self.hint = self._event_at, "the other end has gone"
            if previous != zmq.EVENT_DISCONNECTED:  # a retry says less than the failure before it
                self.hint = _HINTS.get(self._event, self.hint)

    @property
    def is_down(self) -> bool:
        since = self._down_since
        return since is not None and time.monotonic() - since > GRACE_SECONDS

    @property
    def has_given_up(self) -> bool:
        """As ZeroMQ does after a refused key or a huge message."""
        return self._event == zmq.EVENT_DISCONNECTED and time.monotonic() - self._event_at > GIVEN_UP_SECONDS
