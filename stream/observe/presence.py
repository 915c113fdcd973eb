"""Makes a running graph known to `modstream status` and `set`, each by a file that is private to the user.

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
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any

from stream.errors import GraphError, explain
from stream.network.endpoint import LOOPBACK, fits_ipc

ANSWER_SECONDS = 3.0
MAX_REQUEST_BYTES = 1 << 20
SOCKETS = ".status", ".set"  # in place of which there may be ".port" and ".key"

Status = dict[str, Any]
Answering = Callable[[asyncio.StreamReader], Awaitable[object]]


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
async def announce(
    status: Callable[[], Status], obey: Callable[[Any], Awaitable[object]]
) -> AsyncIterator[None]:
    """One file answers with the status. The other takes a line of JSON, and answers as `obey` does."""

    async def report(_: asyncio.StreamReader) -> Status:
        return status()

    async def control(reader: asyncio.StreamReader) -> object:
        return await obey(json.loads(await asyncio.wait_for(reader.readline(), ANSWER_SECONDS)))

    with contextlib.ExitStack() as stack:
        try:
            path = _folder() / f"{os.getpid()}-{os.urandom(2).hex()}.status"
            path = path if sys.platform != "win32" and fits_ipc(path) else path.with_suffix(".port")
            await _serve(_control_of(path), control, stack)
            await _serve(path, report, stack)
        except OSError as error:
            message = "`modstream status` will not find this daemon: %s"
            logging.getLogger("modstream").warning(message, explain(error))
        yield


def _control_of(path: Path) -> Path:
    """No longer than `path`, and with a suffix that is not taken for a daemon's."""
    return path.with_suffix(".set" if path.suffix == ".status" else ".key")


async def _serve(path: Path, answering: Answering, stack: contextlib.ExitStack) -> None:
    password = b""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError, ValueError):
            given = await asyncio.wait_for(reader.readexactly(len(password)), ANSWER_SECONDS)
            if secrets.compare_digest(given, password):
                writer.write(_encode(await answering(reader)))

    stack.callback(_remove, path)
    if sys.platform != "win32" and path.suffix in SOCKETS:
        listener = stack.enter_context(socket.socket(socket.AF_UNIX))
        listener.bind(str(path))
        path.chmod(0o600)  # before it listens, whatever the umask
        stack.callback(
            (await asyncio.start_unix_server(answer, sock=listener, limit=MAX_REQUEST_BYTES)).close
        )
    else:
        password = secrets.token_hex().encode()
        stack.callback(
            (server := await asyncio.start_server(answer, LOOPBACK, 0, limit=MAX_REQUEST_BYTES)).close
        )
        path.touch(0o600)
        path.write_bytes(b"%d %b" % (server.sockets[0].getsockname()[1], password))


def statuses() -> Iterator[Status]:
    """The status of each graph that this user is running."""
    return (status for _, status in _daemons())


def find(which: str | int | None) -> dict[Path, Status]:
    """Those with this process id, or with this in their name. Raises GraphError if there is none."""
    text = str(which or "")
    if found := {path: one for path, one in _daemons() if text == str(one["pid"]) or text in one["name"]}:
        return found
    matching = f' that matches "{which}"' if which else ""
    raise GraphError(f"this user runs no daemon{matching} (start one with modstream run)")


def request(path: Path, message: object) -> dict[str, Any]:
    """Sends it to a daemon that `find` gave, and waits for as long as that takes."""
    if len(line := _encode(message)) > MAX_REQUEST_BYTES:
        raise ValueError(f"the settings take over {MAX_REQUEST_BYTES:,} bytes")
    try:
        return _ask(_control_of(path), line)
    except (OSError, ValueError):
        cause = "is of an older release: restart it" if path.exists() else "has ended"
        raise GraphError(f"the daemon {cause}") from None


def _daemons() -> Iterator[tuple[Path, Status]]:
    for path in sorted(path for path in _folder().iterdir() if path.suffix in (".status", ".port")):
        try:
            yield path, _ask(path)
        except ConnectionRefusedError:  # its daemon was killed
            _remove(path)
            _remove(_control_of(path))
        except (TimeoutError, BlockingIOError):
            who = {"name": "", "pid": int(path.name.partition("-")[0]), "state": "not answering"}
            yield path, who | {"healthy": False, "problems": ["the daemon does not answer"], "nodes": {}}
        except (OSError, ValueError):  # it has just ended
            continue


def _ask(path: Path, line: bytes = b"") -> dict[str, Any]:
    address: str | tuple[str, int]
    if sys.platform != "win32" and path.suffix in SOCKETS:
        family, address, password = socket.AF_UNIX, str(path), b""
    else:
        port, password = path.read_bytes().split()
        family, address = socket.AF_INET, (LOOPBACK, int(port))
    with socket.socket(family) as connection:
        connection.settimeout(ANSWER_SECONDS)
        connection.connect(address)
        if password or line:
            connection.sendall(password + line)
        connection.settimeout(None if line else ANSWER_SECONDS)  # a change may have to compile
        with connection.makefile("rb") as answer:
            return dict(json.load(answer))


def _encode(message: object) -> bytes:
    """NumPy's numbers and arrays go as plain ones, and a path as text."""
    plain = json.dumps(message, default=lambda each: each.tolist() if hasattr(each, "tolist") else str(each))
    return plain.encode() + b"\n"


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows deletes no file that is being read
        path.unlink()
