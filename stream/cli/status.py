"""`modstream status`."""

import json
from datetime import timedelta
from typing import Any

import click

from stream.observe.presence import Status, find
from stream.observe.report import problems_of

# heading, key, scale, format
COLUMNS = [
    ("samples", "samples", 1, ",.0f"),
    ("rate", "rate", 1, ",.0f"),
    ("nominal", "nominal_rate", 1, ",.0f"),
    ("load %", "load", 100, ".1f"),
    ("queue", "queue", 1, ",.0f"),
    ("latency ms", "latency", 1000, ",.1f"),
    ("dropped", "dropped", 1, ",.0f"),
]
LABELS = ["type", "state"]
QUIET = {"missing": 0, "failures": 0, "process": "main"}  # not worth a mention


@click.command()
@click.argument("which", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list, with an object for each daemon.")
def status(which: str | None, as_json: bool) -> None:
    """Show each node of the daemons that you are running.

    WHICH picks one, by its process id or a part of its config's name.
    """
    found = list(find(which).values())
    click.echo(json.dumps(found, indent=2) if as_json else "\n\n".join(map(render, found)))


def render(daemon: Status) -> str:
    title = f"{daemon['name']} (pid {daemon['pid']}): {daemon['state']}".strip()
    if not daemon["nodes"]:
        return title
    rows = [["node", *LABELS, *(column[0] for column in COLUMNS), ""]]
    rows += [_row(name, dict(figures)) for name, figures in daemon["nodes"].items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * (1 + len(LABELS)) + ">" * len(COLUMNS) + "<"
    lines = ("  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in rows)
    title += f", up {timedelta(seconds=round(daemon['uptime']))}"
    if lost := daemon.get("lost_log_lines"):
        title += f", {lost:,} log lines lost"
    return "\n".join([title, *lines, *(f"PROBLEM  {problem}" for problem in daemon.get("problems", ()))])


def _row(name: str, figures: dict[str, Any]) -> list[str]:
    if problems_of(figures):
        del figures["problems"]
    row = [name, *map(figures.pop, LABELS)]
    for _, key, scale, form in COLUMNS:
        value = figures.pop(key)
        row.append("-" if value is None else format(value * scale, form))
    rest = [f"{key}={_brief(value)}" for key, value in figures.items() if (key, value) not in QUIET.items()]
    return [*row, " ".join(rest)]


def _brief(value: object) -> str:
    return (
        f"{value:.6g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
    )
