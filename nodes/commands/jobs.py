"""Runs one function over many items: in this process, on the local cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from nodes.formats.capture import optional

Item = TypeVar("Item")
Result = TypeVar("Result")
Command = TypeVar("Command", bound=Callable[..., Any])

CONNECT_SECONDS = 10


def job_options(command: Command) -> Command:
    """Gives a command the `jobs` and `scheduler` arguments that `map_jobs` takes."""
    jobs = click.option(
        "--jobs", "-j", type=click.IntRange(0), default=1, help="Local processes to use; 0 for one a core."
    )
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    return jobs(scheduler(command))


def map_jobs(
    function: Callable[[Item], Result], items: Sequence[Item], jobs: int = 1, scheduler: str | None = None
) -> Iterator[Result | Exception]:
    """Yields, in the items' order, what `function` returned or raised. The function and items must pickle."""
    if scheduler:
        return _on_cluster(function, items, scheduler)
    processes = min(jobs or os.cpu_count() or 1, len(items))
    if processes > 1:
        return _on_cores(function, items, processes)
    return (_outcome(function, item) for item in items)


def _outcome(function: Callable[..., Result], *arguments: Any) -> Result | Exception:
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], processes: int
) -> Iterator[Result | Exception]:
    waiting = deque(items)
    while waiting:
        with _pool(processes) as pool:
            for future in [pool.submit(function, item) for item in waiting]:
                if isinstance(future.exception(), BrokenExecutor):
                    break
                waiting.popleft()
                yield _outcome(future.result)
        if waiting:  # A process died, which fails every item. Alone, the next one can only fail itself.
            with _pool(1) as pool:
                yield _outcome(pool.submit(function, waiting.popleft()).result)


@contextmanager
def _pool(processes: int) -> Iterator[Executor]:
    """Processes that end with the block, or with this process, however it ends."""
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    with theirs, ProcessPoolExecutor(processes, context, _exit_with, (theirs,)) as pool, ours:
        yield pool


def _exit_with(lifeline: Any) -> None:
    def watch() -> None:
        _outcome(lifeline.recv)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: str
) -> Iterator[Result | Exception]:
    dask = optional("distributed", "cluster")
    try:
        client = dask.Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise click.ClickException(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            click.echo(f"Waiting for a worker to join {scheduler}", err=True)
        for future in [client.submit(function, item, pure=False) for item in items]:
            yield _outcome(future.result)
