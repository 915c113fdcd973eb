"""Tells systemd how the daemon is doing, as sd_notify(3) describes."""

import contextlib
import math
import os
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator

from stream.errors import explain
from stream.log import RateLimitedLog

LOOK_SECONDS = 1.0
EXTENSION = "EXTEND_TIMEOUT_USEC=30000000"
LONGEST_START_SECONDS = 900.0  # a start cannot show progress, so one that hangs must run out some time

log = RateLimitedLog("systemd")


def notify(message: str) -> None:
    """One datagram to the socket that systemd names, if it does."""
    if sys.platform != "win32" and (address := os.environ.get("NOTIFY_SOCKET")):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            try:
                manager.sendto(message.encode(), socket.MSG_DONTWAIT, re.sub("^@", "\0", address))
            except OSError as error:
                log.warning("cannot tell systemd %s: %s", message, explain(error))


@contextlib.contextmanager
def reassure(state: Callable[[], str], hangs: Callable[[], bool]) -> Iterator[None]:
    """Feeds the watchdog, and asks for time to start or to drain, but not while the graph `hangs`.

    It takes a thread, since compiling holds up the engine's.
    """
    feed_every = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6 / 3 or math.inf
    ended, began = threading.Event(), time.monotonic()

    def run() -> None:
        fed = began
        while not ended.wait(min(feed_every, LOOK_SECONDS)):
            now, stage = time.monotonic(), state()
            if now - began > LONGEST_START_SECONDS if stage == "starting" else hangs():
                continue
            if stage != "running":
                notify(EXTENSION)
            if now - fed >= feed_every:
                fed = now
                notify("WATCHDOG=1")

    if feed_every < math.inf:
        notify("WATCHDOG=1")
    if os.environ.get("NOTIFY_SOCKET"):
        threading.Thread(target=run, name="modstream-systemd", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
