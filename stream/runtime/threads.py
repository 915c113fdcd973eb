"""An event loop on a thread of its own."""

import asyncio
import contextlib
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


class LoopThread:
    """Any thread may call its methods."""

    def __init__(self, name: str) -> None:
        self.pinged_at: float | None = None  # while a `ping` is unanswered
        self._loop = asyncio.SelectorEventLoop()  # Windows's default loop cannot watch a ZeroMQ socket
        self._closed = asyncio.Event()
        (thread := threading.Thread(target=self._run, name=f"modstream-{name}", daemon=True)).start()
        self._ident = thread.ident or 0

    def is_current(self) -> bool:
        return threading.get_ident() == self._ident

    def call(self, function: Callable[..., object], *args: object) -> None:
        try:  # noqa: SIM105, which would double its cost
            (self._loop.call_soon if self.is_current() else self._loop.call_soon_threadsafe)(function, *args)
        except RuntimeError:  # closed, so nobody is left to care
            pass

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def ping(self) -> None:
        if self.pinged_at is None:
            self.pinged_at = time.monotonic()
            self.call(setattr, self, "pinged_at", None)

    def stack(self) -> list[FrameType]:
        """The calls that the thread is in, innermost first."""
        innermost = sys._current_frames().get(self._ident)
        return [frame for frame, _ in traceback.walk_stack(innermost)] if innermost else []

    def close(self) -> None:
        self.call(self._closed.set)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            while not self._closed.is_set():
                # asyncio lets these two out of a task and through the loop. The task keeps them too.
                with contextlib.suppress(SystemExit, KeyboardInterrupt):
                    runner.run(self._closed.wait())


def exit_within(seconds: float, status: int) -> None:
    """Python waits at its exit for threads that a node may have left stuck. This puts a limit on that."""
    timer = threading.Timer(seconds, os._exit, [status])
    timer.daemon = True
    timer.start()
