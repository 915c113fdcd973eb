"""Standard streams that cannot hold a writer up. If nobody reads them, or at Ctrl-S, lines are lost."""

import atexit
import errno
import io
import logging
import os
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

MOST_BYTES = 1 << 18
PATIENCE_SECONDS = 0.5  # at the exit, for a reader that takes nothing
ORDER_SECONDS = 0.02  # for a line to leave, so that it keeps its place among what others print
RETRY_SECONDS = 0.02


class Outlet(io.RawIOBase):
    """A thread writes to `stream`'s file. `text` is what to print to."""

    def __init__(self, stream: Any) -> None:
        self.lost_lines = 0
        self.is_broken = False  # the reader has gone
        self._file = getattr(stream.buffer, "raw", stream.buffer)  # a buffer's lock would hold up the exit
        self._waiting: deque[bytes] = deque()
        self._size = self._told = 0
        self._pid = os.getpid()
        self._changed = threading.Condition()
        self.text = io.TextIOWrapper(self, stream.encoding, "backslashreplace", line_buffering=True)  # type: ignore[type-var]
        threading.Thread(target=self._run, name="modstream-outlet", daemon=True).start()
        atexit.register(self.drain, PATIENCE_SECONDS)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return int(self._file.fileno())

    def isatty(self) -> bool:
        return bool(self._file.isatty())

    def write(self, data: Any) -> int:
        text = bytes(data)
        if os.getpid() != self._pid:  # a fork has no thread
            self._send(text)
            return len(text)
        with self._changed:
            if self._size >= MOST_BYTES or self.is_broken:
                self.lost_lines += text.count(b"\n")
            else:
                self._waiting.append(text)
                self._size += len(text)
                self._changed.notify_all()
                if len(self._waiting) == 1:
                    self._changed.wait(ORDER_SECONDS)
        return len(text)

    def drain(self, patience: float | None = None) -> None:
        """Waits until all is written, or nothing has been for `patience` seconds."""
        self.text.flush()
        with self._changed:
            while self._waiting and self._changed.wait(patience):
                pass

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
            lost = self._send(self._waiting[0]).count(b"\n")
            with self._changed:
                self._size -= len(self._waiting.popleft())
                self.lost_lines += lost
                if not (lost or self._waiting or self.is_broken) and (untold := self.lost_lines - self._told):
                    self._told = self.lost_lines
                    self._waiting.append(notice := b"(%d lines could not be written here)\n" % untold)
                    self._size += len(notice)
                self._changed.notify_all()

    def _send(self, text: bytes) -> bytes:
        """Returns what could not be written."""
        try:
            while text:
                if (count := self._file.write(text)) is None:  # the reader has made it non-blocking
                    time.sleep(RETRY_SECONDS)
                text = text[count or 0 :]
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) in (errno.EPIPE, errno.EIO, errno.EINVAL):  # the last on Windows
                self._give_up()
        return text

    def _give_up(self) -> None:
        """Others who print there must not fail either."""
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), self.fileno())
        self.is_broken = True


_outlets: dict[object, Outlet] = {}


def outlet_for(stream: TextIO | None) -> Outlet | None:
    """None unless `stream` leads to one of the process's own standard streams."""
    if stream is not None and stream in (sys.__stdout__, sys.__stderr__) and stream not in _outlets:
        outlet = Outlet(stream)
        _outlets.update({stream: outlet, outlet.text: outlet})
    return _outlets.get(stream)


def unblock_output() -> None:
    """For standard error, and for standard output if it is a terminal: a pipe there may be carrying data."""
    if outlet := outlet_for(sys.stderr):
        for handler in logging.getLogger().handlers:
            if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr:
                handler.setStream(outlet.text)
        sys.stderr = outlet.text
    if sys.stdout and sys.stdout.isatty() and (outlet := outlet_for(sys.stdout)):
        sys.stdout = outlet.text


def lost_lines() -> int:
    return sum(outlet.lost_lines for outlet in set(_outlets.copy().values()))
