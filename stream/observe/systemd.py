"""Tells systemd how the daemon is doing, as sd_notify(3) describes."""

import asyncio
import math
import os
import re
import socket
import sys
import time
from collections.abc import Callable, Collection

from stream.errors import explain
from stream.log import RateLimitedLog

LOOK_SECONDS = 1.0
EXTENSION = "EXTEND_TIMEOUT_USEC=30000000"
LONGEST_START_SECONDS = 900.0  # besides compiling: a start that hangs must run out some time

log = RateLimitedLog("systemd")


def notify(message: str) -> None:
    """One datagram to the socket that systemd names, if it does."""
    if sys.platform != "win32" and (address := os.environ.get("NOTIFY_SOCKET")):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            try:
                manager.sendto(message.encode(), socket.MSG_DONTWAIT, re.sub("^@", "\0", address))
            except OSError as error:
                log.warning("cannot tell systemd %s: %s", message, explain(error))


async def reassure(states: Callable[[], tuple[str, Collection[str]]]) -> None:
    """Feeds the watchdog, and asks for time to start or to drain, but not while the graph hangs.

    `states` gives the graph's state, and those that its nodes are in.
    """
    feed_every = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6 / 3 or math.inf
    began = fed = time.monotonic()
    was_compiling = False
    if feed_every < math.inf:
        notify("WATCHDOG=1")
    while os.environ.get("NOTIFY_SOCKET"):
        await asyncio.sleep(min(feed_every, LOOK_SECONDS))
        now, (stage, of_nodes) = time.monotonic(), states()
        if (is_compiling := "compiling" in of_nodes) != was_compiling:
            notify("STATUS=" + "compiling" * is_compiling)
        began, was_compiling = now if is_compiling else began, is_compiling
        if now - began > LONGEST_START_SECONDS if stage == "starting" else "blocked" in of_nodes:
            continue
        if stage != "running":
            notify(EXTENSION)
        if now - fed >= feed_every:
            fed = now
            notify("WATCHDOG=1")
