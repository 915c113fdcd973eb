"""`modstream run` and `modstream check`."""

import sys
from contextlib import suppress
from pathlib import Path

import click

from stream import Graph
from stream.outlet import unblock_output

OPEN_FILES = 10_240

config_argument = click.argument("config", type=click.Path(path_type=Path))
set_option = click.option(
    "--set", "overrides", multiple=True, metavar="NODE.KEY=VALUE", help="Change a setting. May be repeated."
)
only_option = click.option(
    "--only", multiple=True, metavar="PROCESS", help="Take only this process; the rest run on other hosts."
)


@click.command()
@config_argument
@click.option("--seconds", type=click.FloatRange(min=0), help="Stop this long after the graph is ready.")
@set_option
@only_option
def run(config: Path, seconds: float | None, overrides: tuple[str, ...], only: tuple[str, ...]) -> None:
    """Run the graph in a TOML file.

    On Ctrl-C, SIGTERM, SIGHUP or the end of its input it drains, so that every sample taken in comes out.
    """
    _allow_many_files()
    unblock_output()
    Graph.from_toml(config, overrides).run(seconds, only=only)


def _allow_many_files() -> None:
    """A board takes 15, and shells allow as few as 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < OPEN_FILES:
            with suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (OPEN_FILES if hard < 0 else min(OPEN_FILES, hard), hard)
                )


@click.command()
@config_argument
@set_option
@only_option
def check(config: Path, overrides: tuple[str, ...], only: tuple[str, ...]) -> None:
    """Find the mistakes in a config, without opening any port."""
    graph = Graph.from_toml(config, overrides)
    graph.check(only)
    click.echo(f"{config}: ok ({', '.join(graph.nodes)})")
