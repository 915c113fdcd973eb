"""Runs trials, and keeps each score on disk so that a rerun can skip it."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from operator import methodcaller
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

import nodes
from nodes.commands.evaluate.scoring import Score, Trial
from nodes.commands.jobs import map_jobs

FORMAT = 1


def run_unfinished(
    trials: Sequence[Trial], journal: Path, jobs: int, scheduler: str | None, kind: type = Score
) -> dict[Any, Any]:
    """Every trial's score, a `kind`, in order. `journal` gets a line of JSON for each as it finishes."""
    stamp = {"format": FORMAT, "code": _code_digest()}
    scores = _read(journal, stamp, kind)
    waiting = [trial for trial in trials if repr(trial) not in scores]
    if skipped := len(trials) - len(waiting):
        click.echo(f"Skipping {skipped} of {len(trials)} trials, which are finished.", err=True)

    failures = []
    journal.parent.mkdir(parents=True, exist_ok=True)
    with journal.open("a") as file:
        outcomes = map_jobs(methodcaller("score"), waiting, jobs, scheduler)
        for trial, outcome in zip(tqdm(waiting, disable=None, leave=False), outcomes, strict=True):
            if isinstance(outcome, Exception):
                failures.append(f"{trial}: {outcome}")
            else:
                scores[repr(trial)] = outcome
                # The newline comes first, to end a line that a crash cut short.
                file.write("\n" + json.dumps(stamp | {"trial": repr(trial), "score": asdict(outcome)}))
                file.flush()
    if failures:
        raise click.ClickException(
            f"{len(failures)} trials failed; rerun to retry them. First: {failures[0]}"
        )
    return {trial: scores[repr(trial)] for trial in trials}


def _read(journal: Path, stamp: dict[str, object], kind: type) -> dict[str, Any]:
    scores = {}
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError, TypeError, KeyError):  # a damaged line is only work to do again
            entry = json.loads(line)
            if all(entry[key] == value for key, value in stamp.items()):
                scores[entry["trial"]] = kind(**entry["score"])
    return scores


def _code_digest() -> str:
    """Changes with the methods, the simulator or the scoring, so that no stale score is reported."""
    root = Path(nodes.__file__).parent
    files = [file for part in ("dsp", "board", "commands/evaluate") for file in (root / part).rglob("*.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:16]
