"""`modstream new`."""

import os
import shlex
from pathlib import Path

import click
import numpy as np

from nodes.board import Board, Signal
from nodes.formats.write import staged

EXAMPLES = {
    "simulator": "simulator.toml",
    "serial": "serial.toml",
    "events": "events.toml",
    "paper": "paper.toml",
    "service": "modstream.service",
}
CAPTURE, CAPTURE_SAMPLES = "capture.csv", 10_240
SINE = Signal("sine", amplitude=6.5, frequency=1_234.5)


@click.command()
@click.argument("folder", default=".", type=click.Path(file_okay=False, path_type=Path))
@click.option(
    "--example",
    type=click.Choice(list(EXAMPLES)),
    default="simulator",
    show_default=True,
    help="A simulated board, a real one, recording only events, the paper's methods, or a systemd unit.",
)
def new(folder: Path, example: str) -> None:
    """Write an example config and a simulated capture into FOLDER, or here. It replaces no file."""
    name = EXAMPLES[example]
    config = (_examples() / name).read_text("utf-8").replace("configs/", "")
    for path, text in (folder / name, config), (folder / CAPTURE, _capture()):
        if os.path.lexists(path):
            click.echo(f"kept      {path}, which was there already")
        else:
            with staged(path) as draft:
                draft.write_text(text, "utf-8")
            click.echo(f"wrote     {path}")
    config, capture = (shlex.quote(str(folder / each)) for each in (name, CAPTURE))
    click.echo("Try:" + f"\n    modstream run {config}" * name.endswith(".toml"))
    click.echo(f"    modstream unfold {capture} -o unfolded.csv --bandwidth 3500")


def _examples() -> Path:
    """A wheel has them inside the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _capture() -> str:
    board = Board()
    times, volts = np.arange(CAPTURE_SAMPLES) / board.rate, board.record(SINE, CAPTURE_SAMPLES).y
    head = [
        f"# Simulated: a {SINE.amplitude:g} V sine at {SINE.frequency:g} Hz, folded as on the paper's board",
        f"# Threshold: {board.threshold:g} V",
        "Time (s),CH1 (V)",
    ]
    return "\n".join(
        [*head, *(f"{time:.9f},{value:.5f}" for time, value in zip(times, volts, strict=True)), ""]
    )
