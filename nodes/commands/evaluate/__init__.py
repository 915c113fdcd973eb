"""`modstream evaluate`."""

from pathlib import Path

import click

from nodes.commands.evaluate import experiments, sweep
from nodes.commands.evaluate.progress import run_unfinished
from nodes.commands.jobs import job_options
from nodes.dsp import METHODS
from nodes.files.capture import optional


@click.command()
@click.option(
    "--output",
    "-o",
    "folder",
    metavar="DIR",
    required=True,
    type=click.Path(path_type=Path, file_okay=False),
    help="Where the results go.",
)
@click.option("--sweep", "sweeping", is_flag=True, help="Map success over oversampling, amplitude and noise.")
@click.option(
    "--method", "methods", type=click.Choice(METHODS), multiple=True, help="Repeatable.  [default: all]"
)
@click.option(
    "--seeds",
    type=click.IntRange(1),
    help=f"Records for each case.  [default: {experiments.SEEDS}, or {sweep.SEEDS} in a sweep]",
)
@click.option(
    "--samples",
    type=click.IntRange(100, 10_000_000),
    help=f"In each record.  [default: {experiments.SAMPLES}, or {sweep.SAMPLES} in a sweep]",
)
@job_options
def evaluate(
    folder: Path,
    sweeping: bool,
    methods: tuple[str, ...],
    seeds: int | None,
    samples: int | None,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Run the paper's twelve experiments on the simulated board, through every method.

    Running it again into the same folder skips what is finished.
    """
    study = sweep if sweeping else experiments
    if unfit := set(methods) - set(study.METHODS):
        raise click.UsageError(f"the sweep folds ideally, with no board, so it cannot run {unfit.pop()}")
    optional("matplotlib", "plot")  # now, rather than after all the work
    chosen = [method for method in study.METHODS if method in methods or not methods]
    trials = study.trials(chosen, seeds or study.SEEDS, samples or study.SAMPLES)
    scores = run_unfinished(trials, folder / ".finished", jobs, scheduler)
    click.echo(study.report(scores, folder))
