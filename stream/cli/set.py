"""`modstream set`."""

import click

from stream.control.client import Daemon


@click.command("set")
@click.argument("assignments", nargs=-1, required=True, metavar="NODE.SETTING=VALUE...")
@click.option("--daemon", "which", metavar="WHICH", help="Its process id, or a part of its config's name.")
def set_settings(assignments: tuple[str, ...], which: str | None) -> None:
    """Change settings of a daemon that you are running, and say from which sample they apply.

    `modstream nodes` marks the settings that can be changed as "live". The config file stays as it is.
    """
    for change in Daemon(which)._request({"assignments": assignments}):
        click.echo(change)
