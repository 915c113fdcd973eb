"""Makes a running graph known to `modstream status`, by a file in a folder that is private to the user.

The file is a Unix socket. Where there can be none, it names a port on loopback, and the password to send.
"""

import asyncio
import contextlib
import json
import logging
import os
import secrets
import socket
import stat
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

from stream.errors import explain
from stream.network.endpoint import LOOPBACK, fits_ipc

ANSWER_SECONDS = 3.0

Status = dict[str, Any]


def _folder() -> Path:
    """Not $XDG_RUNTIME_DIR or $TMPDIR: a service, a cron job and a shell must all agree on it."""
    chosen = os.environ.get("MODSTREAM_RUNTIME_DIR")
    if sys.platform == "win32":
        folder = Path(chosen or Path(os.environ.get("LOCALAPPDATA") or Path.home(), "modstream", "running"))
        folder.mkdir(parents=True, exist_ok=True)
    else:
        folder = Path(chosen or f"/tmp/modstream-{os.getuid()}")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.lstat()
        if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
            raise OSError(f"{folder} is not private to this user (set MODSTREAM_RUNTIME_DIR to one that is)")
    return folder


@contextlib.asynccontextmanager
async def announce(status: Callable[[], Status]) -> AsyncIterator[None]:
    """Answers each connection with the status as JSON."""
    password = b""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            async with asyncio.timeout(ANSWER_SECONDS):
                if secrets.compare_digest(await reader.readexactly(len(password)), password):
                    writer.write(json.dumps(status()).encode())

    with contextlib.ExitStack() as stack:
        try:
            path = _folder() / f"{os.getpid()}-{os.urandom(2).hex()}.status"
            if sys.platform != "win32" and fits_ipc(path):
                stack.callback((await asyncio.start_unix_server(answer, path)).close)
            else:
                password, path = secrets.token_hex().encode(), path.with_suffix(".port")
                stack.callback((server := await asyncio.start_server(answer, LOOPBACK, 0)).close)
                path.touch(0o600)
                path.write_bytes(b"%d %b" % (server.sockets[0].getsockname()[1], password))
            stack.callback(_remove, path)
        except OSError as error:
            message = "`modstream status` will not find this daemon: %s"
            logging.getLogger("modstream").warning(message, explain(error))
        yield


def statuses() -> Iterator[Status]:
    """The status of each graph that this user is running."""
    for path in sorted(path for path in _folder().iterdir() if path.suffix in (".status", ".port")):
        try:
            yield _ask(path)
        except ConnectionRefusedError:  # its daemon was killed
            _remove(path)
        except (TimeoutError, BlockingIOError):
            who = {"name": "", "pid": int(path.name.partition("-")[0]), "state": "not answering"}
            yield who | {"healthy": False, "problems": ["the daemon does not answer"], "nodes": {}}
        except (OSError, ValueError):  # it has just ended
            continue


def _ask(path: Path) -> Status:
    address: str | tuple[str, int]
    if sys.platform != "win32" and path.suffix == ".status":
        family, address, password = socket.AF_UNIX, str(path), b""
    else:
        port, password = path.read_bytes().split()
        family, address = socket.AF_INET, (LOOPBACK, int(port))
    with socket.socket(family) as connection:
        connection.settimeout(ANSWER_SECONDS)
        connection.connect(address)
        if password:
            connection.sendall(password)
        with connection.makefile("rb") as answer:
            return dict(json.load(answer))


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows deletes no file that is being read
        path.unlink()
