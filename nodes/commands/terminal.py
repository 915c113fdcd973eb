"""A pseudo-terminal that behaves like the far end of a serial line."""

import os
import select
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self


def _open() -> tuple[int, str]:
    """Our end, and the name of the other."""
    if sys.platform == "win32":
        raise OSError(
            'Windows has no pseudo-terminals: use a "simulated" node in place of the "serial" one, '
            "or run modstream demo"
        )
    else:
        import tty

        master, slave = os.openpty()
        tty.setraw(slave)
        device = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(master, False)
        return master, device


class Terminal:
    """Like a board, it never waits: bytes sent to a closed port vanish, and a slow reader loses some."""

    def __init__(self, link: Path | None = None) -> None:
        """`link` is a name that stays the same from one terminal to the next."""
        if link and link.exists() and not (link.is_symlink() and link.is_char_device()):
            raise FileExistsError(f"{link} exists: give another name for the link")
        if link and not link.parent.is_dir():
            raise FileNotFoundError(f"there is no folder {link.parent}: give another name for the link")
        self._master, self._device = _open()
        self._link, self._had_reader = link, False
        self.overrun = 0  # bytes lost because the reader was too slow
        if link:
            link.unlink(missing_ok=True)
            link.symlink_to(self._device)

    @property
    def path(self) -> str:
        return str(self._link or self._device)

    @property
    def has_reader(self) -> bool:
        """Only Linux can tell. macOS's poll does not work on devices."""
        if sys.platform == "linux":
            poller = select.poll()
            poller.register(self._master, select.POLLHUP)
            return not poller.poll(0)
        else:
            return True

    def fileno(self) -> int:
        return self._master

    def send(self, data: bytes) -> None:
        had_reader, self._had_reader = self._had_reader, self.has_reader
        if had_reader and not self._had_reader:
            self._discard_unread()
        elif self._had_reader:
            self.overrun += len(data)
            with suppress(OSError):
                self.overrun -= os.write(self._master, data)

    def _discard_unread(self) -> None:
        """A real port does so as it closes. The next reader would take these bytes for new ones."""
        if sys.platform == "linux":
            import termios

            port = os.open(self._device, os.O_RDONLY | os.O_NOCTTY)
            termios.tcflush(port, termios.TCIFLUSH)
            os.close(port)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._link and self._link.resolve() == Path(self._device):
            self._link.unlink()
        os.close(self._master)
