"""Threads that each run an event loop, and a way for one to wake a task on another."""

import asyncio
import contextlib
import os
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")


class Lane:
    """An event loop on a thread of its own. Any thread may call its methods."""

    def __init__(self, name: str) -> None:
        self.loop = asyncio.SelectorEventLoop()  # Windows's default loop cannot watch a ZeroMQ socket
        self._closed = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name=f"modstream-{name}", daemon=True)
        self._thread.start()

    def call(self, function: Callable[..., object], *args: object) -> None:
        if threading.get_ident() == self._thread.ident:
            self.loop.call_soon(function, *args)
        else:
            with contextlib.suppress(RuntimeError):  # closed, so nobody is left to care
                self.loop.call_soon_threadsafe(function, *args)

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(work, self.loop)

    def close(self) -> None:
        self.call(self._closed.set)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            while not self._closed.is_set():
                # asyncio lets these two out of a task and through the loop. The task keeps them too.
                with contextlib.suppress(SystemExit, KeyboardInterrupt):
                    runner.run(self._closed.wait())


def exit_within(seconds: float, status: int) -> None:
    """Python waits at its exit for threads that a node may have left stuck. This puts a limit on that."""
    timer = threading.Timer(seconds, os._exit, [status])
    timer.daemon = True
    timer.start()


class Bell:
    """Lets a task on `lane` wait for a condition that another thread brings about."""

    def __init__(self, lane: Lane) -> None:
        self._lane = lane
        self._waiter: asyncio.Future[None] | None = None
        self._lock = threading.Lock()

    async def until(self, condition: Callable[[], object]) -> None:
        while True:
            with self._lock:
                if condition():
                    return
                self._waiter = waiter = self._lane.loop.create_future()
            await waiter

    def ring(self) -> None:
        with self._lock:
            waiter, self._waiter = self._waiter, None
        if waiter is None:
            return
        if asyncio._get_running_loop() is self._lane.loop:
            _release(waiter)
        else:
            self._lane.call(_release, waiter)


def _release(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
