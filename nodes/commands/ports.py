"""`modstream ports`."""

import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import click
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from nodes.formats.capture import printable
from nodes.serial.port import why_not_open

LINKS = Path("/dev/serial")


@click.command()
def ports() -> None:
    """List the serial ports, with their adapters and the names that stay the same."""
    found = sorted(list_ports.comports())
    for port in (port for port in found if port.hwid != "n/a"):
        click.echo(printable(port.device))
        for heading, text in _facts(port):
            click.echo(f"    {heading:12} {printable(text)}")
    if bare := [port.device for port in found if port.hwid == "n/a"]:
        click.echo(f"With no adapter known: {printable(', '.join(bare))}")
    if not found:
        click.echo("No serial port was found: plug the adapter in, and check that its cable carries data.")
    if all(port.hwid == "n/a" for port in found) and sys.platform != "win32":
        click.echo("A simulated board is not listed: `modstream board` prints its port when it starts.")


def stable_name(device: str) -> str | None:
    """Linux's link to it that follows the adapter, or else the one that follows the socket that it is in."""
    for folder in "by-id", "by-path":
        for link in sorted((LINKS / folder).glob("*")):
            if os.path.realpath(link) == os.path.realpath(device):
                return str(link)
    return None


def _facts(port: ListPortInfo) -> Iterator[tuple[str, str]]:
    name = port.product or port.description
    maker = port.manufacturer if port.manufacturer and port.manufacturer not in name else None
    usb = f"(USB {port.vid:04x}:{port.pid:04x})" if port.vid is not None and port.pid is not None else None
    yield "adapter", " ".join(filter(None, (maker, name, usb)))
    if port.serial_number:
        yield "serial no.", port.serial_number
    if stable := stable_name(port.device):
        yield "stable name", stable
    if (
        sys.platform == "linux"
        and Path(port.device).exists()
        and not os.access(port.device, os.R_OK | os.W_OK)
    ):
        yield "problem", why_not_open(port.device, PermissionError(errno.EACCES, "denied"))
