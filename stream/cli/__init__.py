"""The `modstream` command. A subcommand is imported only when it is used, so that each starts quickly.

A subcommand fails in one line by raising ValueError, OSError, ImportError, GraphError or a click exception.
"""

import contextlib
import logging
import sys
from importlib.metadata import EntryPoint, entry_points
from typing import Any

import click

from stream.errors import GraphError, explain, unknown
from stream.log import log_to_stderr
from stream.runtime.threads import exit_within

BUILT_IN = {
    "run": "stream.cli.run:run",
    "check": "stream.cli.run:check",
    "nodes": "stream.cli.nodes:nodes",
    "status": "stream.cli.status:status",
    "set": "stream.cli.set:set_settings",
    "tail": "stream.cli.tail:tail",
    "keygen": "stream.cli.keygen:keygen",
}
GROUP = "modstream.commands"
EXIT_SECONDS = 2.0


def _commands() -> dict[str, EntryPoint]:
    installed = {entry.name: entry for entry in entry_points(group=GROUP)}
    return installed | {name: EntryPoint(name, target, GROUP) for name, target in BUILT_IN.items()}


class LazyGroup(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().__call__(*args, **kwargs)
        except SystemExit as leaving:
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            exit_within(
                EXIT_SECONDS, leaving.code if isinstance(leaving.code, int) else int(bool(leaving.code))
            )
            raise

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_commands())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        commands = _commands()
        if cmd_name not in commands:
            raise click.UsageError(unknown("command", cmd_name, commands))
        try:
            command: click.Command = commands[cmd_name].load()
        except Exception as error:  # one broken plug-in must not take `--help` with it
            return _broken(cmd_name, error)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except click.exceptions.NoArgsIsHelpError:
            raise
        except click.UsageError as error:
            hint = f" See `{error.ctx.command_path} --help`." if error.ctx else ""
            raise click.UsageError(" ".join(error.format_message().split()) + hint) from None
        except (ValueError, OSError, ImportError, GraphError) as error:
            if ctx.params["verbose"] or isinstance(error, BrokenPipeError):
                raise  # click ends quietly on a broken pipe
            raise click.ClickException(explain(error)) from None


def _broken(name: str, error: Exception) -> click.Command:
    def fail(**_: object) -> None:
        raise ImportError(f"the {name} command cannot be loaded: {explain(error)}") from error

    anything = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, anything, callback=fail, help=f"Cannot be loaded: {explain(error)}")


@click.group(
    cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="modstream")
@click.option("-v", "--verbose", is_flag=True, help="Log details, and show the traceback of an error.")
@click.option("-q", "--quiet", is_flag=True, help="Log only warnings and errors.")
def main(verbose: bool, quiet: bool) -> None:
    """Live reconstruction for modulo ADCs: serial bytes in, the unfolded signal out."""
    log_to_stderr(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
