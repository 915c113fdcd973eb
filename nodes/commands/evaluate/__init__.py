"""`modstream evaluate`."""

from collections.abc import Sequence
from pathlib import Path

import click

from nodes.board import PAPER_BOARD
from nodes.commands.board import flaw_options
from nodes.commands.evaluate import comparison, experiments, levels, sweep
from nodes.commands.evaluate.progress import run_unfinished
from nodes.commands.evaluate.scoring import Score, Trial
from nodes.commands.jobs import job_options
from nodes.commands.methods import Method, MethodChoice
from nodes.formats.capture import optional
from nodes.simulated import Simulated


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
@click.option("--levels", "by_level", is_flag=True, help="Draw SINAD against a sine's level instead.")
@click.option(
    "--method",
    "methods",
    type=MethodChoice(experiments.METHODS),
    multiple=True,
    help="Repeatable.  [default: all that are built in]",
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
@click.option(
    "--no-gate", is_flag=True, help="Leave out the board's S gate, so that every sample is on time."
)
@flaw_options
@job_options
def evaluate(
    folder: Path,
    sweeping: bool,
    by_level: bool,
    methods: tuple[Method, ...],
    seeds: int | None,
    samples: int | None,
    no_gate: bool,
    jobs: int,
    scheduler: str | None,
    **flaws: float | None,
) -> None:
    """Run the paper's twelve experiments on the simulated board, through every method: as published, and
    in modstream's own form.

    Running it again into the same folder skips what is finished.
    """
    given = {name: value for name, value in flaws.items() if value is not None}
    trials: Sequence[Trial]
    names = {each for each in methods if isinstance(each, str)}
    if by_level and (sweeping or names - set(levels.METHODS)):
        raise click.UsageError(f"--levels cannot run a sweep or the {experiments.PUBLISHED}* methods")
    if sweeping:
        if unfit := names - set(sweep.METHODS):
            raise click.UsageError(f"the sweep cannot run {min(unfit)}: it takes {', '.join(sweep.METHODS)}")
        if given or no_gate:
            raise click.UsageError("the sweep folds ideally, with no board, so it takes no flaws or gate")
        chosen = _chosen(methods, sweep.METHODS)
        trials = sweep.trials(chosen, seeds or sweep.SEEDS, samples or sweep.SAMPLES)
    else:
        board = Simulated(**vars(PAPER_BOARD) | given | {"gate": not no_gate}).board
        study = levels if by_level else experiments
        chosen = _chosen(methods, study.METHODS)
        trials = study.trials(chosen, seeds or study.SEEDS, samples or study.SAMPLES, board)
    optional("matplotlib", "plot")  # now, rather than after all the work
    kind = levels.Reading if by_level else Score
    scores = run_unfinished(trials, folder / ".finished", jobs, scheduler, kind)
    click.echo((sweep if sweeping else levels if by_level else comparison).report(scores, folder))


def _chosen(asked: Sequence[Method], built_in: Sequence[str]) -> list[Method]:
    """Each once: the built-in ones in their usual order, and then the user's."""
    functions = {str(each): each for each in asked if callable(each)}
    return [*(name for name in built_in if name in asked or not asked), *functions.values()]
