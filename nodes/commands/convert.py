"""`modstream convert`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import click
import numpy as np

from nodes.commands.outputs import named_file, progress_bar, spare_inputs
from nodes.commands.reading import read_options
from nodes.file import open_capture
from nodes.formats.capture import ReadOptions
from nodes.formats.span import date_of
from nodes.formats.summary import Flaws
from nodes.formats.thresholds import with_threshold
from nodes.formats.write import KEEP_FACTS, WRITERS, write
from stream import Chunk


@click.command()
@click.argument("source", metavar="IN", type=click.Path(path_type=Path, readable=False))
@click.option("--output", "-o", metavar="OUT", required=True, help=f"A file: {' '.join(WRITERS)}.")
@read_options
def convert(source: Path, output: str, options: ReadOptions) -> None:
    """Write a capture in another format, with no unfolding.

    IN is any file that `unfold` reads, or a series of recordings by its common name, such as data/run.
    """
    target = named_file(output, tuple(WRITERS))
    spare_inputs([source], [target])
    capture = open_capture(source, options)
    if capture.threshold and (options.scale or options.offset):
        capture.notes.add("the threshold is left out, since it may not hold after --scale or --offset")
        capture = replace(capture, meta=with_threshold(capture.meta, None))
    elif capture.threshold and "method" not in capture.meta and target.suffix.lower() not in KEEP_FACTS:
        volts = ",".join(f"{each:g}" for each in np.atleast_1d(capture.threshold))
        capture.notes.add(f"this format does not keep the threshold: unfold it with --threshold {volts}")
    flaws, first = Flaws(capture), next(capture.chunks)

    def watched() -> Iterator[Chunk]:
        for chunk in chain([first], capture.chunks):
            flaws.add(chunk)
            report_progress(capture.progress.share)
            yield chunk

    with progress_bar() as report_progress:
        write(target, replace(capture, chunks=watched()))
    begins = f"begins    at {capture.times(first)[0]:.6f} s on its own time axis"
    begins += f", which was {date_of(first.time)}" if math.isfinite(first.time) else ""
    click.echo("\n".join([*flaws.extent(), begins, *flaws.listed(), *flaws.notes(), flaws.wrote(target)]))
