"""A serial port that loses nothing when its reader is late.

A POSIX port holds 4,096 bytes, which is 20 ms of a board, and cannot be asked to hold more. So one thread
watches all the open ports, and empties those whose reader has not come in time.
"""

import ctypes
import errno
import os
import selectors
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

import serial

TTY_BYTES = 4096
_READ_SIZE = ctypes.c_size_t(TTY_BYTES)
MOST_HELD_BYTES = 16 << 20  # beyond which the port overflows after all
LONGEST_WAIT_SECONDS = 0.02  # a USB device may ignore the baud rate, and send far faster
SHORTEST_WAIT_SECONDS = 0.001

PORT_ERRORS: tuple[type[Exception], ...] = OSError, ValueError  # the latter if a driver refuses the baud rate
if sys.platform != "win32":
    import termios

    PORT_ERRORS += (termios.error,)


def open_port(device: str, baudrate: int, parity: str) -> serial.Serial:
    """For this program alone. Reading never waits."""
    settings: dict[str, Any] = {"parity": parity, "exclusive": True, "timeout": 0}
    port: serial.Serial
    if sys.platform == "win32":
        port = WindowsPort(device, baudrate, **settings)
        port.set_buffer_size(rx_size=1 << 20)  # its drivers hold as much as they are asked to
    elif sys.platform == "darwin" and Path(device).resolve().match("/dev/ttys[0-9]*"):
        port = Port(device, 230_400, **settings)  # a pseudo-terminal refuses the call that sets a higher rate
        port.patience = SHORTEST_WAIT_SECONDS  # and holds only a kilobyte
    else:
        port = Port(device, baudrate, **settings)
    return port


def why_not_open(device: str, error: Exception) -> str:
    """The cause of one of the `PORT_ERRORS`, and what to do."""
    text = str(error)  # on Windows, pyserial keeps only the words of the system's error
    code = getattr(error, "errno", None)
    if code == errno.ENOENT or "FileNotFoundError" in text:
        return "no such device; plug the adapter in, or find its name with `modstream ports`"
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return "another program is using it; close that one"
    if sys.platform == "linux" and code in (errno.EACCES, errno.EPERM):
        group = "dialout"
        with suppress(OSError, KeyError):
            group = Path(device).group()
        return f'permission denied; run "sudo usermod -aG {group} $USER" and log in again'
    reason = error.args[-1] if error.args else type(error).__name__
    return f"{reason}; check that it is a serial port with this baud rate"


def _read_keeping_gil() -> Callable[..., int]:
    """C's read. os.read lets go of the interpreter's lock, which beside a busy thread costs 5 ms a port.

    `benchmarks/live.py --only busy-node` shows what that would lose.
    """
    return ctypes.PyDLL(None).read


class WindowsPort(serial.Serial):
    @property
    def in_waiting(self) -> int:
        """pyserial-asyncio takes an unplugged adapter calmly only if it is `read` that finds out."""
        try:
            return super().in_waiting
        except serial.SerialException:
            return 1


class Port(serial.Serial):
    """`arrival` is the `time.time()` of the oldest byte read last, or up to `patience` before that.
    `latest` is when the newest was taken from the system.

    Bytes that the watching thread has taken no longer make the port readable. So unless more follow, it
    calls `on_bytes`.
    """

    def __init__(self, *args: Any, **settings: Any) -> None:
        self.arrival = self.latest = self.read_at = time.time()
        self.on_bytes: Callable[[], None] = lambda: None
        self._held, self._lock = bytearray(), threading.RLock()
        self._scratch, self._read = ctypes.create_string_buffer(TTY_BYTES), _read_keeping_gil()
        super().__init__(*args, **settings)
        half_full = TTY_BYTES / 2 * 10 / self.baudrate
        self.patience = min(max(half_full, SHORTEST_WAIT_SECONDS), LONGEST_WAIT_SECONDS)
        _watch.add(self)

    def open(self) -> None:
        """Not as pyserial does it, which discards what the board has sent already."""
        if sys.platform != "win32":
            self.fd = os.open(str(self.port), os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        self.is_open = True
        try:
            self.baudrate = self.baudrate  # changing any setting applies them all
        except BaseException:
            self.close()
            raise
        with suppress(OSError):  # not every port has these lines
            self.dtr = self.rts = True

    def close(self) -> None:
        with self._lock:
            if self.is_open:
                fd, self.is_open = self.fileno(), False
                os.close(fd)

    def read(self, size: int = 1) -> bytes:
        with self._lock:
            self.read_at = self.read_at if self._held else time.time()  # the loop has just seen them come
            if not self.fetch() and self._is_ready() and not self.fetch():
                raise serial.SerialException("the device has gone")
            data = bytes(self._held[:size])
            del self._held[:size]
        return data

    def read_all(self) -> bytes:
        with self._lock:
            if abs(time.time() - self.read_at) > SHORTEST_WAIT_SECONDS:
                self.fetch()
            data = bytes(self._held)
            self._held.clear()
        return data

    def fetch(self) -> bool:
        """Empties the system's buffer into ours. Returns whether that holds anything."""
        with self._lock:
            since, self.read_at, count = self.read_at, time.time(), TTY_BYTES
            while self.is_open and count >= TTY_BYTES - 1 and len(self._held) < MOST_HELD_BYTES:
                if (count := self._read(self.fileno(), self._scratch, _READ_SIZE)) > 0:
                    self.arrival = self.arrival if self._held else since
                    self.latest = time.time()
                    self._held += memoryview(self._scratch)[:count]
            return bool(self._held)

    def rescue(self) -> None:
        """For the watching thread, which must keep the interpreter's lock for the sake of the other ports."""
        if self._lock.acquire(blocking=False):  # or else it is being read
            try:
                held = len(self._held)
                is_left = self.fetch() and len(self._held) == held
            finally:
                self._lock.release()
            if is_left:
                self.on_bytes()

    def is_replaced(self) -> bool:
        """True if its name, such as a link in /dev/serial/by-id, has come to mean another device."""
        with suppress(OSError):
            return not os.path.samestat(Path(self.port or "").stat(), os.fstat(self.fileno()))
        return False

    def _is_ready(self) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self.fileno(), selectors.EVENT_READ)
            return bool(selector.select(0))


class _Watch:
    """Its thread runs for as long as any port is open."""

    def __init__(self) -> None:
        self._ports: WeakSet[Port] = WeakSet()  # so that one which is forgotten gets closed
        self._lock, self._is_running = threading.Lock(), False

    def add(self, port: Port) -> None:
        with self._lock:
            self._ports.add(port)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="modstream-ports", daemon=True).start()

    def _run(self) -> None:
        while (due := self._empty_overdue_ports()) is not None:
            time.sleep(min(max(due - time.time(), 0), LONGEST_WAIT_SECONDS))

    def _empty_overdue_ports(self) -> float | None:
        """Returns when to look again. It takes those that are nearly due too, to save a wake-up."""
        with self._lock:
            ports = [port for port in self._ports if port.is_open]
            self._is_running = bool(ports)
        now = time.time()
        for port in ports:
            if not 0 <= now - port.read_at < port.patience / 2:
                port.rescue()
        return min((port.read_at + port.patience for port in ports), default=None)


_watch = _Watch()
