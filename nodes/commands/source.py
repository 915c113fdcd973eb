"""For the commands that judge the first samples of a capture or of a daemon's stream."""

from collections.abc import Callable, Iterator
from functools import wraps
from itertools import chain
from pathlib import Path
from typing import Any

import click

from nodes.commands.reading import read_options
from nodes.file import open_capture
from nodes.formats.capture import Capture, ReadOptions
from stream import Chunk, subscribe

SILENCE_SECONDS = 10.0


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds SOURCE and its options. The command gets `source`, `options`, the `capture` and its `chunks`."""

    @wraps(command)
    def load(
        source: str, samples: int, key: str | None, server_key: str | None, options: ReadOptions, **rest: Any
    ) -> None:
        if "://" not in source:
            capture = open_capture(Path(source), options)
        elif options == ReadOptions():
            capture = _listen(source, key, server_key)
        else:
            raise click.UsageError(
                "--rate, --scale and the like describe a file: a daemon's stream needs none"
            )
        chunks = _first(capture, samples)
        for note in capture.notes:
            click.echo(f"{source}: {note}", err=True)
        command(source=source, options=options, capture=capture, chunks=chunks, **rest)

    loading = read_options(load)
    for parameter in (
        click.option("--server-key", metavar="FILE", help="The daemon's public key."),
        click.option("--key", metavar="FILE", help="Our secret key, if the daemon asks."),
        click.option(
            "--samples", type=click.IntRange(1), default=300_000, show_default=True, help="The most to read."
        ),
        click.argument("source"),
    ):
        parameter(loading)
    return loading


def _listen(endpoint: str, key: str | None, server_key: str | None) -> Capture:
    subscription = subscribe(endpoint, SILENCE_SECONDS, key=key, server_key=server_key)
    received = click.get_current_context().with_resource(subscription)
    first = next(received)

    def chunks() -> Iterator[Chunk]:
        try:
            for chunk in chain([first], received):
                if chunk.meta != first.meta:  # restarted with other settings
                    return
                yield chunk
        except TimeoutError:
            capture.notes.add("the stream fell silent, so this is from what came before")

    capture = Capture(chunks(), first.rate, meta=first.meta)
    return capture


def _first(capture: Capture, most: int) -> list[Chunk]:
    chunks, count = [], 0
    for chunk in capture.chunks:
        chunks.append(chunk[: most - count])
        if (count := count + len(chunk)) >= most:
            break
    if not count:
        raise click.ClickException("there are no samples to measure")
    return chunks
