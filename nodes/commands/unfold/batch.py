"""Unfolds many files into a folder. A receipt for each lets a rerun skip what is finished."""

import json
import os
from collections import Counter
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from textwrap import indent
from typing import Any

import click
from tqdm import tqdm

from nodes.commands.jobs import map_jobs
from nodes.commands.unfold.task import Task, run
from nodes.formats.capture import FileError
from nodes.formats.write import input_parts, parts, staged

RECEIPTS = ".modstream"
RECEIPT_VERSION = 1


def output_names(sources: list[Path]) -> list[str]:
    """Each file's stem, or where stems clash, as much of its path as tells it apart."""
    stems = Counter(source.stem.casefold() for source in sources)
    clashing = {s: os.path.normpath(s.absolute()) for s in sources if stems[s.stem.casefold()] > 1}
    root = os.path.commonpath(list(clashing.values())) if clashing else ""
    return [os.path.relpath(clashing[s], root) if s in clashing else s.stem for s in sources]


def run_all(tasks: list[Task], jobs: int, scheduler: str | None) -> None:
    tally: Counter[str] = Counter()
    outcomes = map_jobs(_run_once, list(map(_absolute, tasks)), jobs, scheduler)
    with tqdm(total=len(tasks), unit="file", disable=None, leave=False) as bar:
        for outcome, task in zip(outcomes, tasks, strict=True):
            bar.clear()
            if isinstance(outcome, Exception):
                tally["failed"] += 1
                reason = outcome if isinstance(outcome, FileError) else f"{task.source}: {outcome!r}"
                click.echo(f"Error: {reason}", err=True)
            else:
                skipped, summary = outcome
                tally["skipped" if skipped else "unfolded"] += 1
                click.echo(f"{task.source}{': skipped, already finished' * skipped}\n{indent(summary, '  ')}")
            bar.update()
    click.echo(", ".join(f"{tally[kind]} {kind}" for kind in ("unfolded", "skipped", "failed")))
    if tally["failed"]:
        raise SystemExit(1)


def _absolute(task: Task) -> Task:
    """A cluster's workers have working directories of their own."""
    source, output, plot = task.source, task.output, task.plot
    return replace(
        task, source=source.absolute(), output=output and output.absolute(), plot=plot and plot.absolute()
    )


def _run_once(task: Task) -> tuple[bool, str]:
    """Whether the task was finished before, and its summary."""
    results = [path for path in (task.output, task.plot) if path]
    written = [part for path in results for part in parts(path)]
    receipt = results[0].parent / RECEIPTS / f"{results[0].name}.json"
    order = {
        "version": RECEIPT_VERSION,
        "modstream": version("modstream"),
        "task": json.loads(json.dumps(asdict(task) | {"method": repr(task.method)}, default=str)),
        "input": _stamps(input_parts(task.source)),  # before reading, in case a file grows meanwhile
    }
    with suppress(OSError, ValueError, KeyError, TypeError):
        kept = json.loads(receipt.read_text())
        if kept["order"] == order and kept["results"] == _stamps(written):
            return True, kept["summary"]
    summary = run(task)
    with staged(receipt) as path:
        path.write_text(json.dumps({"order": order, "results": _stamps(written), "summary": summary}))
    return False, summary


def _stamps(paths: list[Path]) -> list[Any]:
    """The time of last change counts too, because a copy can keep its size and its time of modification."""
    found = [part.stat() for part in paths if part.exists()]
    return [[stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns] for stat in found]
