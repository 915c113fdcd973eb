"""`modstream probe`."""

import itertools
import shlex
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from nodes import decoders
from nodes.board.recognition import recognise
from nodes.commands.ports import stable_name
from nodes.commands.probe import pace, report
from nodes.commands.probe.listening import (
    BAUDRATES,
    BOOT_SECONDS,
    Pieces,
    best_baudrate,
    joined,
    listen,
    opened,
    tune,
)
from nodes.commands.reading import POSITIVE, Bandwidth, bandwidth_option
from nodes.formats.tables.clock import simplest
from nodes.formats.write import staged
from nodes.serial import PARITIES, SILENCE_HINT, Serial

RATE_ERROR = 5e-4  # about what three seconds of USB's millisecond steps leave


@click.command()
@click.argument("device", metavar="PORT")
@click.option("--baudrate", type=click.IntRange(1), help="Try only this one.")
@click.option("--parity", type=click.Choice(list(PARITIES)), default="none", show_default=True)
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
    parity: str,
    seconds: float,
    threshold: float,
    bandwidth: Bandwidth | None,
    output: Path | None,
    save: Path | None,
) -> None:
    """Find out what a board sends on PORT, and write a config that reads it.

    It only listens, and replaces no file. `modstream ports` lists the ports; socket://HOST:PORT is a gateway.
    """
    output = output or _free_name()
    for path in filter(None, (output, save)):
        if path.exists() or (path is save and path.absolute() == output.absolute()):
            raise click.ClickException(f"{path} is taken: delete it, or give another name")
    source = Serial(device=device, parity=parity)
    baudrate, pieces = _hear(source, baudrate, seconds)
    finding = recognise(data := joined(pieces))
    byte_rate = (len(data) - len(pieces[0][1])) / max(pieces[-1][0] - pieces[0][0], seconds / 2)
    port: dict[str, Any] = {"device": _lasting_name(device)}
    if not source.gateway:
        port |= {"baudrate": pace.carrying(baudrate, byte_rate * source.bits_per_byte)}
        port |= {"parity": parity} if parity != "none" else {}
    _say("port", [port["device"] + ("" if source.gateway else f", at {baudrate:,} baud")])
    _say("heard", [f"{len(data):,} bytes, {byte_rate:,.0f} a second", finding.what])
    if save:
        with staged(save) as draft:
            draft.write_bytes(data)
        _say("saved", [str(save)])
    if not finding.decoder:
        _say("bytes", report.dump(finding, data))
        raise click.ClickException(
            "no config was written. If few bytes came, give more --seconds. If they look random, give the "
            "board's --baudrate and --parity. Otherwise write the decoder's settings yourself: "
            "see `modstream nodes packets lines`"
        )

    node = getattr(decoders, finding.decoder.title())(rate=1, **finding.settings)
    measured = pace.sample_rate(node.decoder(), pieces)
    settings = {"rate": simplest(measured, RATE_ERROR), "threshold": threshold, **finding.settings}
    _say("rate", [f"{settings['rate']:,.7g} samples a second (measured: {measured:,.6g})"])
    if finding.decoder != "frames":  # which are bursts by their nature
        finding = replace(finding, guesses=(*finding.guesses, *pace.doubts(pieces, measured)))
    is_possible = bool(bandwidth and 2 * np.max(bandwidth) < settings["rate"])
    _say("note", report.notes(finding, settings, bandwidth, is_possible))
    with staged(output) as draft:
        draft.write_text(report.config(port, finding, settings, bandwidth if is_possible else None), "utf-8")
    _say("wrote", [f"{output}. Start it with: modstream run {shlex.quote(str(output))}"])


def _hear(source: Serial, baudrate: int | None, seconds: float) -> tuple[int, Pieces]:
    with opened(source, baudrate) as port:
        if source.gateway:
            baudrate = source.baudrate
        elif not baudrate and (baudrate := best_baudrate(port, BAUDRATES)):
            tune(port, baudrate)
        if baudrate and (pieces := listen(port, seconds, BOOT_SECONDS)):
            return baudrate, pieces
    raise click.ClickException(f"{source.device} is silent: {SILENCE_HINT}")


def _lasting_name(device: str) -> str:
    """One that holds after the adapter is plugged in again, and from any folder."""
    is_path = sys.platform != "win32" and Path(device).exists()
    return stable_name(device) or str(Path(device).absolute()) if is_path else device


def _free_name() -> Path:
    names = itertools.chain(["board.toml"], (f"board-{number}.toml" for number in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())


def _say(heading: str, lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(f"{heading:10}{line}")
        heading = ""
