"""A pseudo-terminal that behaves like the far end of a serial line."""

import os
import select
from contextlib import suppress
from pathlib import Path
from typing import Self


class Terminal:
    """Like a board, it never waits: bytes sent to a closed port vanish, and a slow reader loses some."""

    def __init__(self, link: Path | None = None) -> None:
        """`link` is a name that stays the same from one terminal to the next."""
        import tty  # late: Windows has none

        if link and link.exists() and not (link.is_symlink() and link.is_char_device()):
            raise FileExistsError(f"{link} exists: give another name for the link")
        if link and not link.parent.is_dir():
            raise FileNotFoundError(f"there is no folder {link.parent}: give another name for the link")
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self._device, self._link = os.ttyname(slave), link
        os.close(slave)
        os.set_blocking(self._master, False)
        self._poller = select.poll()
        self._poller.register(self._master, select.POLLHUP)
        self.overrun = 0  # bytes lost because the reader was too slow
        if link:
            link.unlink(missing_ok=True)
            link.symlink_to(self._device)

    @property
    def path(self) -> str:
        return str(self._link or self._device)

    @property
    def has_reader(self) -> bool:
        return not self._poller.poll(0)

    def fileno(self) -> int:
        return self._master

    def send(self, data: bytes) -> None:
        if self.has_reader:
            self.overrun += len(data)
            with suppress(BlockingIOError):
                self.overrun -= os.write(self._master, data)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._link and self._link.resolve() == Path(self._device):
            self._link.unlink()
        os.close(self._master)
