"""`modstream board`: the simulator behind a pseudo-terminal."""

import signal
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import click

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.board.signals import WAVEFORMS
from nodes.commands.terminal import Terminal
from nodes.simulated import Simulated

LAST_READ_SECONDS = 0.1  # closing a pseudo-terminal discards what is still unread
FROM_THE_PAPER = {each.signal.waveform: each.signal for each in EXPERIMENTS.values()}  # its last of each kind
OPEN_LOOP = Board()
FLAWS = {
    "step_error": "The share by which the fold step is too large, such as 0.01.",
    "level_error": "Volts: the spread of the fold levels, such as 0.02.",
    "settling": "Seconds: the feedback's time constant, such as 0.5e-6.",
    "ringing": "Hertz: the feedback rings as it settles, such as 300e3.",
    "slew_rate": "Volts a second: the feedback's top speed, such as 1e6.",
}
FLAGS = ("seconds", "signal", "amplitude", "frequency", *FLAWS)


def flaw_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, meaning in reversed(FLAWS.items()):
        command = click.option(f"--{name.replace('_', '-')}", type=float, help=meaning)(command)
    return command


def simulator_options(command: Callable[..., None], model: Board = OPEN_LOOP) -> Callable[..., None]:
    """Adds the options that change `model` and pick a signal, and passes the command a simulator instead."""

    @click.option("--seconds", type=float, help="Stop after this long.  [default: at Ctrl-C]")
    @click.option("--signal", type=click.Choice(WAVEFORMS), default=Simulated.signal, show_default=True)
    @click.option("--amplitude", type=float, help="Volts.  [default: as in one of the paper's experiments]")
    @click.option("--frequency", type=float, help="Hertz.  [default: likewise]")
    @flaw_options
    @click.option(
        "--set",
        "others",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any setting of the simulated node, such as noise=0.05 or payload=packed.",
    )
    @wraps(command)
    def with_simulator(others: tuple[str, ...], **options: Any) -> None:
        given = {name: options.pop(name) for name in FLAGS}
        settings = vars(model) | vars(FROM_THE_PAPER.get(given["signal"], Signal()))
        del settings["waveform"]
        settings |= {name: value for name, value in given.items() if value is not None}
        for setting in others:
            key, equals, value = setting.partition("=")
            if not equals:
                raise click.UsageError(f'--set takes KEY=VALUE, not "{setting}".')
            settings[key.strip()] = value.strip()
        simulator = Simulated(**settings)
        simulator.check([])
        command(simulator, **options)

    return with_simulator


@click.command()
@simulator_options
@click.option("--link", type=click.Path(path_type=Path), help="Also give the port this fixed name.")
def board(simulator: Simulated, link: Path | None) -> None:
    """Run the simulated board on a pseudo-terminal, and print its name.

    Give that name to a serial node as its device, to run the real serial path with no hardware.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Terminal(link) as terminal, suppress(KeyboardInterrupt):
        click.echo(terminal.path)
        click.echo(f"Simulated board: {simulator.summary}. Ctrl-C stops it.", err=True)
        for message in simulator.produce():
            terminal.send(message.data)
        time.sleep(LAST_READ_SECONDS)
    if terminal.overrun:
        click.echo(f"The reader was too slow for {terminal.overrun:,} bytes.", err=True)
