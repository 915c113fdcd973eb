"""Makes a running graph known: to `modstream status`, by a socket in a private folder, and to systemd."""

import asyncio
import contextlib
import json
import logging
import os
import re
import socket
import stat
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

from stream.errors import explain

ANSWER_SECONDS = 3.0

Status = dict[str, Any]

log = logging.getLogger("modstream")


def _folder() -> Path:
    """Not $XDG_RUNTIME_DIR or $TMPDIR: a service, a cron job and a shell must all agree on it."""
    if os.name != "posix":
        raise OSError("it needs Unix sockets (set daemon.metrics instead)")
    folder = Path(os.environ.get("MODSTREAM_RUNTIME_DIR") or f"/tmp/modstream-{os.getuid()}")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise OSError(f"{folder} is not private to this user (set MODSTREAM_RUNTIME_DIR to one that is)")
    return folder


@contextlib.asynccontextmanager
async def announce(status: Callable[[], Status]) -> AsyncIterator[None]:
    """Answers each connection with the status as JSON, and feeds systemd's watchdog."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(json.dumps(status()).encode())
        writer.close()

    with contextlib.ExitStack() as stack:
        try:
            path = _folder() / f"{os.getpid()}-{os.urandom(2).hex()}.status"
            stack.callback((await asyncio.start_unix_server(answer, path)).close)
            stack.callback(path.unlink, missing_ok=True)
        except OSError as error:
            log.warning("`modstream status` will not find this daemon: %s", explain(error))
        if microseconds := os.environ.get("WATCHDOG_USEC"):
            stack.callback(asyncio.create_task(_feed_watchdog(int(microseconds) / 1e6)).cancel)
        yield


def statuses() -> Iterator[Status]:
    """The status of each graph that this user is running."""
    for path in sorted(_folder().glob("*.status")):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(ANSWER_SECONDS)
            try:
                connection.connect(str(path))
                with connection.makefile("rb") as answer:
                    yield json.load(answer)
            except ConnectionRefusedError:  # its daemon was killed
                path.unlink(missing_ok=True)
            except (TimeoutError, BlockingIOError):
                pid = int(path.name.partition("-")[0])
                yield {"name": "", "pid": pid, "state": "not answering", "healthy": False, "nodes": {}}
            except (OSError, ValueError):  # it has just ended
                continue


def notify_systemd(message: str) -> None:
    """sd_notify(3): one datagram to the socket that systemd names, if it does."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            try:
                manager.sendto(message.encode(), socket.MSG_DONTWAIT, re.sub("^@", "\0", address))
            except OSError as error:
                log.warning("cannot tell systemd %s: %s", message, explain(error))


async def _feed_watchdog(deadline: float) -> None:
    while True:
        notify_systemd("WATCHDOG=1")
        await asyncio.sleep(deadline / 3)
