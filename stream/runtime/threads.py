"""An event loop on a thread of its own."""

import asyncio
import contextlib
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class LoopThread:
    """Any thread may call its methods."""

    def __init__(self, name: str) -> None:
        self._loop = asyncio.SelectorEventLoop()  # Windows's default loop cannot watch a ZeroMQ socket
        self._closed = asyncio.Event()
        threading.Thread(target=self._run, name=f"modstream-{name}", daemon=True).start()

    def call(self, function: Callable[..., object], *args: object) -> None:
        with contextlib.suppress(RuntimeError):  # closed, so nobody is left to care
            self._loop.call_soon_threadsafe(function, *args)

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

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
