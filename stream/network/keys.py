"""CURVE keys: ZeroMQ's certificate files, and the gate that admits only the allowed ones."""

import os
import re
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from stream.log import RateLimitedLog

MAX_FILE_BYTES = 1 << 16

_ZAP = "inproc://zeromq.zap.01"  # where ZeroMQ asks whether to admit a client (RFC 27)
_allowed: dict[bytes, frozenset[bytes]] = {}  # by ZAP domain, of which each guarded socket has its own


def create(name: Path) -> tuple[Path, Path]:
    """Writes NAME.key, to hand out, and NAME.key_secret, for its owner's eyes only. Never overwrites."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    if taken := [path for path in paths if path.exists()]:
        raise ValueError(f"{taken[0]} exists already (choose another name, or delete it first)")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\ncurve\n    public-key = "{public}"\n'
    name.parent.mkdir(parents=True, exist_ok=True)
    with os.fdopen(os.open(paths[1], os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f'# ZeroMQ CURVE secret key: keep it to yourself.\n{text}    secret-key = "{secret}"\n')
    paths[0].write_text(f"# ZeroMQ CURVE public key: hand it to the other end.\n{text}")
    return paths


def read_public(path: Path) -> bytes:
    return _read(path, "public", ".key")


def read_pair(path: Path) -> tuple[bytes, bytes]:
    """The public and the secret key."""
    secret = _read(path, "secret", ".key_secret")
    return zmq.curve_public(secret), secret


def read_allowed(paths: Sequence[Path]) -> frozenset[bytes]:
    """The public keys in these files, and in these folders' *.key files."""
    files = [file for path in paths for file in (path.glob("*.key") if path.is_dir() else [path])]
    if not files:
        raise ValueError(f"{paths[0]} holds no .key file (copy the clients' public keys there)")
    return frozenset(map(read_public, files))


def guard(socket: zmq.Socket[Any], key: Path, allow: Sequence[Path]) -> None:
    """Makes `socket`, before it binds, encrypt its traffic and admit only the allowed keys."""
    socket.curve_secretkey = read_pair(key)[1]
    socket.curve_server = True
    socket.zap_domain = domain = os.urandom(8).hex().encode()
    _allowed[domain] = read_allowed(allow)
    gate: zmq.Socket[bytes] = zmq.Context.shadow(socket.context.underlying).socket(zmq.REP)
    try:
        gate.bind(_ZAP)
    except zmq.ZMQError:  # one gate serves all the sockets of a context
        gate.close()
    else:
        threading.Thread(target=_keep_gate, args=[gate], name="modstream-gate", daemon=True).start()


def _keep_gate(gate: zmq.Socket[bytes]) -> None:
    log = RateLimitedLog("keys")
    try:
        while True:
            version, request, domain, address, *_, key = gate.recv_multipart()
            admitted = len(key) == 32 and z85.encode(key) in _allowed.get(domain, ())
            if not admitted:
                log.warning('refused %s: its key is not in "allow"', address.decode(errors="replace"))
            gate.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
    except zmq.ContextTerminated:
        gate.close(linger=0)


def _read(path: Path, kind: str, suffix: str) -> bytes:
    try:
        with path.open("rb") as file:
            text = file.read(MAX_FILE_BYTES).replace(b"\0", b"")  # so that UTF-16 reads as ASCII
    except OSError as error:
        raise ValueError(
            f"cannot read the key {path}: {error.strerror} (modstream keygen makes one)"
        ) from None
    found = re.search(rb"""%b-key\s*=\s*["']([!-~]{40})["']""" % kind.encode(), text)
    if not found or not set(found[1]) <= set(z85.Z85CHARS):
        raise ValueError(f"{path} holds no {kind} key (give the {suffix} file from modstream keygen)")
    return found[1]
