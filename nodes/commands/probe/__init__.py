"""`modstream probe`."""

import itertools
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NoReturn

import click
import numpy as np

from nodes.board.recognition import recognise
from nodes.commands.probe import pace, report
from nodes.commands.probe.listening import Pieces, hear, joined
from nodes.commands.probe.settings import decoder_settings
from nodes.commands.probe.source import LINE_STATES, source_for
from nodes.commands.probe.verdict import Verdict, node_for, verdicts
from nodes.commands.reading import POSITIVE, Bandwidth, bandwidth_option
from nodes.formats.tables.timing.clock import simplest
from nodes.formats.write import staged
from nodes.serial import PARITIES, Serial
from nodes.udp import Udp

RATE_ERROR = 5e-4  # about what three seconds of USB's millisecond steps leave
WRONG_RATE = 0.02  # by which a given rate may differ from the measured one


@click.command()
@click.argument("device", metavar="PORT")
@click.option("--baudrate", type=click.IntRange(1), help="Try only this one.")
@click.option("--parity", type=click.Choice(list(PARITIES)), default="none", show_default=True)
@click.option(
    "--send",
    "start_command",
    default="",
    metavar="TEXT",
    help=r"What the board waits for before it sends. Write other bytes as \r, \n or \xHH.",
)
@click.option("--dtr", type=click.Choice(["on", "off"]), default="on", show_default=True)
@click.option("--rts", type=click.Choice(list(LINE_STATES)), default="on", show_default=True)
@click.option("--board", metavar="HOST:PORT", help="For udp://, where --send goes.")
@click.option("--rate", type=POSITIVE, help="Samples a second. Needed for a board that samples in bursts.")
@click.option(
    "--seconds",
    type=click.FloatRange(1, 600),
    default=3.0,
    show_default=True,
    help="How long to listen, once the baud rate is found.",
)
@click.option("--threshold", type=POSITIVE, default=1.0, show_default=True, help="Volts, for the config.")
@bandwidth_option
@click.option(
    "--output",
    "-o",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The config to write.  [default: board.toml, or the first of board-2.toml... that is free]",
)
@click.option("--save", type=click.Path(path_type=Path), metavar="FILE", help="Keep the raw bytes.")
def probe(
    device: str,
    baudrate: int | None,
    rate: float | None,
    seconds: float,
    threshold: float,
    bandwidth: Bandwidth | None,
    output: Path | None,
    save: Path | None,
    **line: Any,
) -> None:
    """Find out what a board sends on PORT, and write a config that reads it.

    Apply a slow sine that folds: a guess is checked by unfolding it. Nothing is sent but --send, and no file
    is replaced. `modstream ports` lists the ports. socket://HOST:PORT is a gateway, and udp://HOST:PORT is
    where on this computer a board sends its datagrams.
    """
    output = output or _free_name()
    for path in filter(None, (output, save)):
        if path.exists() or (path is save and path.absolute() == output.absolute()):
            raise click.ClickException(f"{path} is taken: delete it, or give another name")
    source, port = source_for(device, **line)
    baudrate, pieces = hear(source, baudrate, seconds)
    data = joined(pieces)
    found = recognise(data, [piece for _, piece in pieces] if isinstance(source, Udp) else ())
    byte_rate = (len(data) - len(pieces[0][1])) / max(pieces[-1][0] - pieces[0][0], seconds / 2)
    if baudrate and isinstance(source, Serial):
        port["baudrate"] = pace.carrying(baudrate, byte_rate * source.bits_per_byte)
    if save:
        with staged(save) as draft:
            draft.write_bytes(data)
    _say("port", [port.get("device", device) + (f", at {baudrate:,} baud" if baudrate else "")])
    _say("saved", [str(save)] if save else [])
    _say("heard", [f"{len(data):,} bytes, {byte_rate:,.0f} a second"])
    tried = verdicts(found.readings(), pieces, threshold)
    if not tried or tried[0].flaw:
        _say("bytes", [found.what, *report.dump(found, data)])
        _say("tried", report.attempts(tried))
        _give_up(
            "Apply a slow sine that folds. If few bytes came, give more --seconds. If they look random, give "
            "the board's --baudrate and --parity. Otherwise write the decoder's settings yourself: "
            "see `modstream nodes packets lines words`"
        )

    verdict = tried[0]
    _say("", [report.summary(verdict)])
    settings = {"rate": _rate(verdict, pieces, seconds, rate), **decoder_settings(verdict, threshold)}
    is_possible = bool(bandwidth and 2 * np.max(bandwidth) < settings["rate"])
    _say("note", report.notes(verdict, settings, bandwidth, is_possible))
    with staged(output) as draft:
        draft.write_text(report.config(port, verdict, settings, bandwidth if is_possible else None), "utf-8")
    _say("wrote", [f"{output}. Start it with: modstream run {shlex.quote(str(output))}"])


def _rate(verdict: Verdict, pieces: Pieces, seconds: float, given: float | None) -> float:
    if verdict.burst:
        return given or _ask_for_rate()
    if not pace.is_steady(pieces, seconds):
        _give_up("The bytes came with a long silence, so the board may sample in bursts: give more --seconds")
    measured = pace.sample_rate(node_for(verdict.reading).decoder(), pieces)
    if given and abs(given / measured - 1) > WRONG_RATE:
        _give_up(f"{measured:,.6g} samples come a second, and not {given:,.7g}: correct --rate, or omit it")
    rate = given or simplest(measured, RATE_ERROR)
    _say("rate", [f"{rate:,.7g} samples a second (measured: {measured:,.6g})"])
    return rate


def _ask_for_rate() -> float:
    _say("rate", ["cannot be measured, since the board stops sampling between its bursts"])
    if not sys.stdin.isatty():
        _give_up("Give the rate at which the board samples a burst, as in --rate 102400")
    return float(click.prompt("At what rate does it sample, in samples a second", type=POSITIVE))


def _give_up(advice: str) -> NoReturn:
    raise click.ClickException(f"no config was written. {advice}")


def _free_name() -> Path:
    names = itertools.chain(["board.toml"], (f"board-{number}.toml" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())


def _say(heading: str, lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(f"{heading:10}{line}")
        heading = ""
