"""The source node that `probe`'s options describe."""

import sys
from pathlib import Path
from typing import Any

import click

from nodes.commands.ports import stable_name
from nodes.serial import Serial
from nodes.udp import Udp, host_and_port

LINE_STATES = {"on": True, "off": False, "send": "send"}


def source_for(
    device: str, parity: str, start_command: str, dtr: str, rts: str, board: str | None
) -> tuple[Serial | Udp, dict[str, Any]]:
    """With its table for the config, which leaves out the defaults."""
    kind: type[Serial | Udp] = Udp if device.startswith("udp://") else Serial
    given = {"parity": parity, "dtr": LINE_STATES[dtr], "rts": LINE_STATES[rts], "board": board}
    defaults = {"parity": "none", "dtr": True, "rts": True, "board": None}
    settings: dict[str, Any] = {"device": _lasting_name(device)}
    if kind is Udp:
        settings = dict(zip(("host", "port"), host_and_port(device.removeprefix("udp://")), strict=True))
    for name in (name for name in given if given[name] != defaults[name]):
        if not hasattr(kind, name):
            raise click.UsageError(f"--{name} does not apply to {device}")
        settings[name] = given[name]
    settings |= {"start_command": start_command} if start_command else {}
    if kind is Udp and start_command and not board:
        raise click.UsageError("--send needs the address to send it to: give --board HOST:PORT")
    source = kind(**settings)
    source.check([])
    return source, {"type": kind.__name__.lower(), **settings}


def _lasting_name(device: str) -> str:
    """One that holds after the adapter is plugged in again, and from any folder."""
    is_path = sys.platform != "win32" and Path(device).exists()
    return stable_name(device) or str(Path(device).absolute()) if is_path else device
