"""A UDP socket that tells, where the system can, when each datagram came and how many found no room."""

import errno
import socket
import struct
import sys
import time
from contextlib import suppress
from typing import Any, NamedTuple

LARGEST_BYTES = 65_535
BUFFER_BYTES = 4 << 20, 1 << 20  # the first that is granted; Linux cuts a request down, but macOS refuses it
COUNTS_OVERFLOWS = sys.platform == "linux"

# Python's socket module does not name these.
if sys.platform == "darwin":
    SO_TIMESTAMP, SCM_TIMESTAMP, TIMEVAL = 0x400, 2, struct.Struct("li")
else:
    SO_TIMESTAMP, SCM_TIMESTAMP, TIMEVAL = 29, 29, struct.Struct("ll")
SO_RXQ_OVFL = 40
ANCILLARY_BYTES = 64  # room for both

_REMEDIES = {
    errno.EADDRINUSE: 'the port is in use; stop the program that holds it, or choose another "port"',
    errno.EADDRNOTAVAIL: 'this computer has no such address; "host" is one of its own, and not the board\'s',
    errno.EACCES: 'permission denied; choose a "port" above 1023',
}


class Datagram(NamedTuple):
    data: bytes
    sender: tuple[Any, ...]  # its host and port
    came: float  # as `time.time()`
    overflows: int  # how many datagrams the system had dropped by then, since the socket was opened


def listen(host: str, port: int) -> socket.socket:
    """A socket that never waits. Raises OSError with the cause and the remedy."""
    link = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    link.setblocking(False)
    for size in BUFFER_BYTES:
        with suppress(OSError):
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            break
    with suppress(OSError):  # it works without them
        if sys.platform in ("linux", "darwin"):
            link.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        if COUNTS_OVERFLOWS:
            link.setsockopt(socket.SOL_SOCKET, SO_RXQ_OVFL, 1)
    try:
        link.bind((host, port))
    except OSError as error:
        link.close()
        reason = _REMEDIES.get(error.errno or 0, f'{error.strerror}; check "host"')
        raise OSError(f"cannot listen on UDP port {port} of {host}: {reason}") from None
    return link


def receive(link: socket.socket) -> Datagram:
    """Raises BlockingIOError if none is waiting."""
    if sys.platform == "win32":
        return Datagram(*link.recvfrom(LARGEST_BYTES), time.time(), 0)
    else:
        data, notes, _, sender = link.recvmsg(LARGEST_BYTES, ANCILLARY_BYTES)
        came, overflows = time.time(), 0
        for _, kind, note in notes:
            if kind == SCM_TIMESTAMP:
                seconds, microseconds = TIMEVAL.unpack_from(note)
                came = seconds + microseconds / 1e6
            elif kind == SO_RXQ_OVFL:
                overflows = int.from_bytes(note, sys.byteorder)
        return Datagram(data, sender, came, overflows)
