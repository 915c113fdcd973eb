"""Binds and connects ZeroMQ sockets: private to this computer unless keys or `insecure` say otherwise."""

import errno
import ipaddress
import os
import re
import socket as sockets
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zmq

from stream import wire
from stream.network import keys

KEEPALIVE_SECONDS = 5
LOOPBACK = "127.0.0.1"

_TCP = re.compile(r"tcp://(?P<host>\[[^\]]+\]|[^\s:/;]+):(?P<port>\*|[0-9]{1,5})")
_REMEDIES = {
    errno.EADDRINUSE: "it is already in use (stop the program that holds it, or choose another)",
    errno.EADDRNOTAVAIL: "this computer has no such address (give one of its own, such as 127.0.0.1)",
    errno.ENODEV: "this computer has no such address (give one of its own, such as 127.0.0.1)",
    errno.EACCES: "permission denied (choose a port above 1023, or a folder that you may write to)",
    errno.ENOENT: "its folder does not exist (create it first)",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def fits_ipc(path: str | Path) -> bool:
    """A Unix socket's path has 107 bytes at most on Linux, and 103 on macOS. Windows has no such sockets."""
    return sys.platform != "win32" and len(os.fsencode(path)) <= zmq.IPC_PATH_MAX_LEN


def check(endpoint: str) -> None:
    """Raises ValueError unless `endpoint` is well formed."""
    scheme, _, path = endpoint.partition("://")
    if scheme == "ipc" and sys.platform == "win32":
        raise ValueError(f"{endpoint}: Windows has no ipc sockets (write tcp://127.0.0.1:5555)")
    if scheme == "ipc" and not fits_ipc(path):
        raise ValueError(
            f"{endpoint}: an ipc path ends at {zmq.IPC_PATH_MAX_LEN} bytes (choose a shorter one)"
        )
    tcp = _TCP.fullmatch(endpoint)
    if not (tcp or (scheme in ("ipc", "inproc") and path)):
        raise ValueError(f'"{endpoint}" is not an endpoint (write tcp://127.0.0.1:5555 or ipc:///tmp/name)')
    if tcp and tcp["port"] != "*" and int(tcp["port"]) > 65535:
        raise ValueError(f"{endpoint}: there is no such port (choose one up to 65535)")


def check_bind(
    endpoint: str, *, key: Path | None = None, allow: Sequence[Path] = (), insecure: bool = False
) -> None:
    """Raises ValueError for whatever `bind` would refuse that shows without opening anything."""
    check(endpoint)
    if bool(key) != bool(allow):
        raise ValueError(
            '"key" and "allow" go together: our secret key, and the public keys that may connect'
        )
    if key:
        keys.read_pair(key)
        keys.read_allowed(allow)
    elif not insecure and (tcp := _TCP.fullmatch(endpoint)) and not is_loopback(tcp["host"]):
        raise ValueError(
            f"{endpoint} is open to other computers: "
            'set "key" and "allow" (see modstream keygen), or insecure = true'
        )


def check_connect(endpoint: str, *, key: Path | None = None, server_key: Path | None = None) -> None:
    """Raises ValueError for whatever `connect` would refuse."""
    check(endpoint)
    if (tcp := _TCP.fullmatch(endpoint)) and (tcp["host"] == "*" or not tcp["port"].strip("*0")):
        raise ValueError(f"cannot connect to {endpoint}: name one host and port, as in tcp://127.0.0.1:5555")
    if bool(key) != bool(server_key):
        raise ValueError('"key" and "server_key" go together: our secret key, and the daemon\'s public key')
    if key and server_key:
        keys.read_pair(key)
        keys.read_public(server_key)


def bind(
    socket: zmq.Socket[Any],
    endpoint: str,
    *,
    key: Path | None = None,
    allow: Sequence[Path] = (),
    insecure: bool = False,
) -> str:
    """Binds `socket` and returns its address, with port 0 filled in. Raises ValueError with the remedy.

    With `key`, a secret key file, the link is encrypted and admits only the public keys in `allow`.
    """
    check_bind(endpoint, key=key, allow=allow, insecure=insecure)
    _prepare(socket, endpoint)
    if key:
        keys.guard(socket, key, allow)
    try:
        if endpoint.startswith("ipc://"):
            _check_vacant(Path(endpoint.removeprefix("ipc://")))
        socket.bind(re.sub(r"(?i)^tcp://localhost:", "tcp://127.0.0.1:", endpoint))  # bind resolves no names
    except (OSError, zmq.ZMQError) as error:
        raise ValueError(f"cannot bind {endpoint}: {explain(error)}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(
    socket: zmq.Socket[Any], endpoint: str, *, key: Path | None = None, server_key: Path | None = None
) -> None:
    """Connects `socket`, now or whenever the other end appears. Raises ValueError with the remedy."""
    check_connect(endpoint, key=key, server_key=server_key)
    _prepare(socket, endpoint)
    if key and server_key:
        socket.curve_publickey, socket.curve_secretkey = keys.read_pair(key)
        socket.curve_serverkey = keys.read_public(server_key)
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise ValueError(f"cannot connect to {endpoint}: {error.strerror} (check the address)") from None


def explain(error: OSError | zmq.ZMQError) -> str:
    """Why an address could not be bound, and what to do."""
    return _REMEDIES.get(error.errno or 0, error.strerror or str(error))


def _prepare(socket: zmq.Socket[Any], endpoint: str) -> None:
    if socket.maxmsgsize == -1:
        socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
    socket.ipv6 = endpoint.startswith("tcp://[")
    # A host that loses power never says goodbye: without probes its peer would wait for ever.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = KEEPALIVE_SECONDS


def _check_vacant(path: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a live daemon's socket or somebody's file."""
    if not path.exists():
        return
    if not path.is_socket():
        raise OSError(0, "a file is in the way (move it, or choose another path)")
    if sys.platform != "win32":
        with sockets.socket(sockets.AF_UNIX) as probe:
            probe.setblocking(False)
            if (code := probe.connect_ex(str(path))) != errno.ECONNREFUSED:
                raise OSError(code if code == errno.EACCES else errno.EADDRINUSE, "")
