"""`modstream convert`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click
from tqdm import tqdm

from nodes.commands.outputs import PROGRESS_BAR, named_file, spare_inputs
from nodes.commands.reading import read_options
from nodes.file import open_capture
from nodes.formats.capture import Block, ReadOptions
from nodes.formats.span import date_of
from nodes.formats.summary import Flaws
from nodes.formats.write import WRITERS, write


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
    flaws, dates = Flaws(capture), []

    def watched() -> Iterator[Block]:
        for block in capture.blocks:
            if not flaws.samples and math.isfinite(block.epoch):
                dates.append(f"taken     from {date_of(block.epoch + block.start / capture.rate)}")
            flaws.add(block)
            bar.update(block.progress - bar.n)
            yield block

    with tqdm(total=1, bar_format=PROGRESS_BAR, disable=None, leave=False) as bar:
        write(target, replace(capture, blocks=watched()))
    notes = (f"note      {note}" for note in capture.notes)
    click.echo("\n".join([*flaws.extent(), *dates, *flaws.listed(), *notes, flaws.wrote(target)]))
