"""For the commands that judge the first samples of a capture or of a daemon's stream."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from functools import wraps
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

import click

from nodes.commands.outputs import progress_bar
from nodes.commands.reading import POSITIVE, read_options
from nodes.file import open_capture
from nodes.formats.capture import Capture, ReadOptions
from stream import Chunk, Subscription, subscribe

SILENCE_SECONDS = 10.0
SAMPLES = 300_000


@dataclass(frozen=True)
class Reader:
    """How to read a source, and how much of it."""

    options: ReadOptions
    samples: int | None
    seconds: float | None
    key: str | None
    server_key: str | None

    @contextmanager
    def open(self, source: str) -> Iterator[Capture]:
        """Its chunks carry the capture's `meta`, and show progress as they are read. Its notes follow."""
        with ExitStack() as stack:
            if "://" not in source:
                capture = open_capture(Path(source), self.options)
                click.echo(f"{source}: {capture.assumptions}", err=True)
            elif self.options == ReadOptions():
                stream = subscribe(source, SILENCE_SECONDS, key=self.key, server_key=self.server_key)
                capture = _listen(stack.enter_context(stream))
            else:
                raise click.UsageError(
                    "--rate, --scale and the like describe a file: a daemon's stream needs none"
                )
            try:
                with progress_bar() as show:
                    yield replace(capture, chunks=self._first(capture, show))
            except MemoryError:
                raise ValueError("there is not enough memory: give fewer --samples or --seconds") from None
            finally:
                for note in capture.notes:
                    click.echo(f"{source}: {note}", err=True)

    def _first(self, capture: Capture, show: Callable[[float], object]) -> Iterator[Chunk]:
        most = self.samples or (inf if self.seconds else SAMPLES)
        span = max(round(self.seconds * capture.rate, 0), 1) if self.seconds else inf  # with the gaps
        count, passed, end = 0, 0, None
        for chunk in filter(len, capture.chunks):
            passed += 0 if end is None else max(chunk.start - end, 0)
            if (room := min(most - count, span - passed, len(chunk))) > 0:
                yield chunk[: int(room)].replace(meta=capture.meta)
            count, passed, end = count + len(chunk), passed + len(chunk), chunk.end
            if (share := max(count / most, passed / span)) >= 1:
                return
            show(max(share, capture.progress.share))
        if not count:
            raise ValueError("there are no samples to measure")


def reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, and hands them to the command as one argument, `reader`."""

    @wraps(command)
    def gather(**arguments: Any) -> None:
        reader = Reader(**{field.name: arguments.pop(field.name) for field in fields(Reader)})
        command(reader=reader, **arguments)

    gathering = read_options(gather)
    for option in (
        click.option("--server-key", metavar="FILE", help="The daemon's public key."),
        click.option("--key", metavar="FILE", help="Our secret key, if the daemon asks."),
        click.option("--seconds", type=POSITIVE, help="The most to read, as a time."),
        click.option(
            "--samples",
            type=click.IntRange(1),
            help=f"The most to read.  [default: {SAMPLES}, unless --seconds is given]",
        ),
    ):
        option(gathering)
    return gathering


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds SOURCE and its options. The command gets `source`, `options`, the `capture` and its `chunks`."""

    @wraps(command)
    def load(source: str, reader: Reader, **rest: Any) -> None:
        with reader.open(source) as capture:
            chunks = list(capture.chunks)
        command(source=source, options=reader.options, capture=capture, chunks=chunks, **rest)

    return click.argument("source")(reader_options(load))


def _listen(received: Subscription) -> Capture:
    first = next(received)

    def chunks() -> Iterator[Chunk]:
        try:
            for chunk in chain([first], received):
                if (chunk.meta, chunk.rate) != (first.meta, first.rate):  # restarted with other settings
                    capture.notes.add("the stream's settings changed, so this is from what came before")
                    return
                yield chunk
        except TimeoutError:
            capture.notes.add("the stream fell silent, so this is from what came before")

    capture = Capture(chunks(), first.rate, meta=first.meta)
    return capture
