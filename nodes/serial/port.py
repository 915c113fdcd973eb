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
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import serial

from nodes.serial import baud
from nodes.serial.line import Line, Rts

TTY_BYTES = 4096
_READ_SIZE = ctypes.c_size_t(TTY_BYTES)
MOST_HELD_BYTES = 16 << 20  # beyond which the port overflows after all
MOST_BACKLOG_BYTES = 1 << 20  # ends the first reading of a device that is never empty
STAND_IN_BAUDRATE = 38_400
LONGEST_WAIT_SECONDS = 0.02  # a USB device may ignore the baud rate, and send far faster
SHORTEST_WAIT_SECONDS = 0.001

PORT_ERRORS: tuple[type[Exception], ...] = OSError, ValueError  # the latter if a driver refuses the baud rate
if sys.platform != "win32":
    import fcntl
    import termios

    PORT_ERRORS += (termios.error,)


def open_port(device: str, baudrate: int, parity: str, *, dtr: bool = True, rts: Rts = True) -> Line:
    """For this program alone. Reading never waits, and `write` returns once the bytes have left.

    With `rts="send"`, that line is on only during a `write`.
    """
    port: Line
    if sys.platform == "win32":
        port = WindowsPort(device, baudrate, parity, dtr, rts)
        port.set_buffer_size(rx_size=1 << 20)  # its drivers hold as much as they are asked to
    elif sys.platform == "darwin" and Path(device).resolve().match("/dev/ttys[0-9]*"):
        port = Port(device, 230_400, parity, dtr, rts)  # a pseudo-terminal refuses a higher rate
        port.patience = SHORTEST_WAIT_SECONDS  # and holds only a kilobyte
    else:
        port = Port(device, baudrate, parity, dtr, rts)
    return port


def why_not_open(device: str, error: Exception) -> str:
    """The cause of one of the `PORT_ERRORS`, and what to do."""
    if isinstance(error, baud.WrongRate):
        return str(error)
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


class WindowsPort(Line):
    @property
    def in_waiting(self) -> int:
        """pyserial-asyncio takes an unplugged adapter calmly only if it is `read` that finds out."""
        try:
            return super().in_waiting
        except serial.SerialException:
            return 1


class Port(Line):
    """`arrival` is the `time.time()` of the oldest byte read last, or up to `patience` before that. After
    the process was held up, it is when the port was last seen empty. `latest` is when the newest byte was
    taken from the system.

    Bytes that the watching thread has taken no longer make the port readable. So unless more follow, it
    calls `on_bytes`.
    """

    def __init__(self, device: str, baudrate: int, parity: str, dtr: bool, rts: Rts) -> None:
        self.arrival = self.latest = self.read_at = time.time()
        self.on_bytes: Callable[[], None] = lambda: None
        self._held, self._lock = bytearray(), threading.RLock()
        self._scratch, self._read = ctypes.create_string_buffer(TTY_BYTES), _read_keeping_gil()
        super().__init__(device, baudrate, parity, dtr, rts)
        half_full = TTY_BYTES / 2 * 10 / self.baudrate
        self.patience = min(max(half_full, SHORTEST_WAIT_SECONDS), LONGEST_WAIT_SECONDS)
        _watch.add(self)

    def open(self) -> None:
        """Not as pyserial does it, which discards what the board has sent already."""
        if sys.platform != "win32":
            self.fd = os.open(str(self.port), os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            self.is_open, self._applied = True, None
            try:
                fcntl.flock(self.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)  # first: the lines may be another's
                # The system has raised both lines. RTS goes first, since RTS without DTR resets an ESP32.
                with suppress(OSError):  # not every port has them
                    self.rts, self.dtr = self.rts, self.dtr
                self._reconfigure_port()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        with self._lock:
            if not self.is_open:
                return
            fd, unsent, self.is_open = self.fileno(), 0, False
            with suppress(OSError):
                unsent = self.out_waiting
            if unsent:  # Linux waits 30 s for a device that does not take them
                threading.Thread(target=os.close, args=[fd], name="modstream-close", daemon=True).start()
            else:
                os.close(fd)

    def read(self, size: int = 1) -> bytes:
        with self._lock:
            # The loop has just seen the bytes come, unless the watching thread is overdue as well: then the
            # whole process was held up, and they may have waited since the last look.
            if not self._held and (now := time.time()) - self.read_at < 2 * self.patience:
                self.read_at = now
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

    def read_backlog(self) -> bytes:
        """All that waits in the system now. Just after the opening, that is of unknown age."""
        backlog = bytearray()
        while len(backlog) < MOST_BACKLOG_BYTES and self.fetch():
            backlog += self.read_all()
        return bytes(backlog)

    def fetch(self) -> bool:
        """Empties the system's buffer into ours. Returns whether that holds anything."""
        with self._lock:
            since, self.read_at, was_full = self.read_at, time.time(), False
            while self.is_open and len(self._held) < MOST_HELD_BYTES:
                if (count := self._read(self.fileno(), self._scratch, _READ_SIZE)) <= 0:
                    break
                self.arrival = self.arrival if self._held else since
                self.latest = time.time()
                self._held += memoryview(self._scratch)[:count]
                # More may wait behind a buffer that was full, and it moves up in pieces of any size.
                if not (was_full := was_full or count >= TTY_BYTES - 1):
                    break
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

    def _write_some(self, data: bytes) -> int:
        """pyserial's `write` spins for as long as the port is full."""
        with self._lock, suppress(BlockingIOError):
            return os.write(self.fileno(), data)
        return 0

    def _apply_settings(self) -> None:
        if sys.platform == "linux" and (wanted := self.baudrate) not in self.BAUDRATE_CONSTANTS:
            # For such a rate pyserial 3.5 gives the C library the flag BOTHER, which glibc 2.42 refuses.
            self._baudrate = STAND_IN_BAUDRATE
            try:
                super()._apply_settings()
            finally:
                self._baudrate = wanted
            baud.set_any_rate(self.fileno(), wanted)
        else:
            super()._apply_settings()

    def _is_ready(self) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self.fileno(), selectors.EVENT_READ)
            return bool(selector.select(0))


class _Watch:
    """Its thread runs for as long as any port is open."""

    def __init__(self) -> None:
        self._ports: list[weakref.ref[Port]] = []  # weak, so that one which is forgotten gets closed
        self._lock = threading.Lock()

    def add(self, port: Port) -> None:
        with self._lock:
            if not self._ports:
                threading.Thread(target=self._run, name="modstream-ports", daemon=True).start()
            self._ports.append(weakref.ref(port))

    def _run(self) -> None:
        while (due := self._empty_overdue_ports()) is not None:
            time.sleep(min(max(due - time.time(), 0), LONGEST_WAIT_SECONDS))

    def _empty_overdue_ports(self) -> float | None:
        """Returns when to look again. It takes those that are nearly due too, to save a wake-up."""
        with self._lock:
            now = time.time()
            due = now + LONGEST_WAIT_SECONDS
            for reference in self._ports.copy():
                if not ((port := reference()) and port.is_open):
                    self._ports.remove(reference)
                    continue
                if not 0 <= now - port.read_at < port.patience / 2:
                    port.rescue()
                due = min(due, port.read_at + port.patience)
            return due if self._ports else None


_watch = _Watch()
