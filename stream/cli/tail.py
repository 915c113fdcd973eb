"""`modstream tail`."""

import contextlib
import itertools
import math
import signal
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

from stream.log import RateLimitedLog
from stream.meter import Meter, Reading
from stream.network.client import Subscription, subscribe

SILENCE_SECONDS = 2.0


def subscriber_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The arguments of every command that subscribes to a daemon."""
    command = click.option("--server-key", metavar="FILE", help="The daemon's public key.")(command)
    command = click.option("--key", metavar="FILE", help="Our secret key, if the daemon asks.")(command)
    return click.argument("endpoint")(command)


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C and SIGTERM are how a viewer is meant to end, so they end it quietly."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@click.command()
@subscriber_options
@click.option(
    "--interval",
    type=click.FloatRange(0),
    default=1.0,
    show_default=True,
    help="Seconds between lines; 0 for a line per chunk.",
)
@click.option("-n", "--count", type=click.IntRange(1), help="Stop after this many lines.")
@click.option(
    "--timeout", type=click.FloatRange(0, 1e6, True), help="Fail after this many seconds of silence."
)
def tail(
    endpoint: str,
    key: str | None,
    server_key: str | None,
    interval: float,
    count: int | None,
    timeout: float | None,
) -> None:
    """Print a running summary of what a daemon publishes at ENDPOINT, such as tcp://127.0.0.1:5555."""
    with (
        until_stopped(),
        subscribe(endpoint, timeout or SILENCE_SECONDS, key=key, server_key=server_key) as chunks,
    ):
        for reading in itertools.islice(_readings(chunks, interval, patient=not timeout), count):
            click.echo(reading)


def _readings(chunks: Subscription, interval: float, patient: bool) -> Iterator[Reading]:
    meter, log, run, due = Meter(), RateLimitedLog("tail"), None, -math.inf
    while True:
        try:
            for chunk in chunks:
                if run not in (None, chunk.run):
                    log.info("a new run has begun")
                run = chunk.run
                meter.add(chunk)
                if time.monotonic() >= due and (reading := meter.read()):
                    due = time.monotonic() + interval
                    yield reading
        except TimeoutError as silence:
            if reading := meter.read():
                yield reading
            if not patient:
                raise
            log.warning("%s", silence)
