"""`modstream unfold`."""

import os
from pathlib import Path
from typing import get_args

import click

from nodes.commands.findings import restore_option
from nodes.commands.jobs import job_options
from nodes.commands.methods import Method, method_option
from nodes.commands.outputs import named_file, progress_bar, spare_inputs
from nodes.commands.reading import Bandwidth, Thresholds, bandwidth_option, read_options
from nodes.commands.unfold.batch import output_names, run_all
from nodes.commands.unfold.task import Task, run
from nodes.dsp.trust.level import LevelRule
from nodes.formats.capture import FileError, ReadOptions
from nodes.formats.plot import PLOT_FORMATS
from nodes.formats.sigmf.series import members
from nodes.formats.thresholds import Threshold
from nodes.formats.write import WRITERS, parts


@click.command()
@click.argument(
    "sources", metavar="IN...", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False)
)
@click.option("--output", "-o", metavar="OUT", help=f"A file ({' '.join(WRITERS)}), or a folder for several.")
@click.option(
    "--threshold",
    type=Thresholds(),
    help="Volts at which the ADC folds, if the file does not say: one value, or one for each channel.",
)
@bandwidth_option
@method_option
@click.option(
    "--level",
    type=click.Choice(get_args(LevelRule)),
    default="hold",
    show_default=True,
    help="How to choose the level where the file has no fold counts.",
)
@restore_option
@click.option(
    "--combine", is_flag=True, help="First join two channels that fold one signal at different thresholds."
)
@click.option(
    "--plot", metavar="FILE", help=f"A picture ({' '.join(PLOT_FORMATS)}), or a folder for several."
)
@click.option(
    "--format",
    "extension",
    type=click.Choice([suffix[1:] for suffix in WRITERS]),
    metavar="EXTENSION",
    help="What to write into a folder.  [default: npy]",
)
@read_options
@job_options
def unfold(
    sources: tuple[Path, ...],
    output: str | None,
    threshold: Threshold | None,
    bandwidth: Bandwidth | None,
    method: Method,
    level: LevelRule,
    restore: bool,
    combine: bool,
    plot: str | None,
    extension: str | None,
    options: ReadOptions,
    jobs: int,
    scheduler: str | None,
) -> None:
    """Unfold captures: text, spreadsheets, NumPy, MATLAB, HDF5, TDMS, Parquet, SPICE, WAV, SigMF and more."""
    if not (output or plot):
        raise click.UsageError("pass -o OUT, --plot FILE or both")
    # A recording may be named by any of its files.
    mains = (source if members(source) else parts(source)[0] for source in sources)
    inputs = list({os.path.realpath(main): main for main in mains}.values())
    many = len(inputs) > 1 or extension is not None or _is_folder(output or plot)
    try:
        tasks = []
        for source, name in zip(inputs, output_names(inputs), strict=True):
            if many:
                results = _within(output, f"{name}.{extension or 'npy'}"), _within(plot, f"{name}.png")
            else:
                results = _file(output, tuple(WRITERS)), _file(plot, PLOT_FORMATS)
            tasks.append(
                Task(source, *results, options, threshold, bandwidth, method, level, restore, combine)
            )
        spare_inputs(inputs, (path for task in tasks for path in (task.output, task.plot) if path))
        if many or scheduler:
            run_all(tasks, jobs, scheduler)
        else:
            with progress_bar() as report_progress:
                summary = run(tasks[0], report_progress)
            click.echo(summary)
    except FileError as error:
        raise click.ClickException(str(error)) from None


def _is_folder(name: str | None) -> bool:
    return name is not None and (not Path(name).suffix or name.endswith("/") or Path(name).is_dir())


def _file(name: str | None, suffixes: tuple[str, ...]) -> Path | None:
    return named_file(name, suffixes) if name else None


def _within(folder: str | None, name: str) -> Path | None:
    if folder and not _is_folder(folder) and Path(folder).suffix.lower() in (*WRITERS, *PLOT_FORMATS):
        raise FileError(f"{folder}: several inputs or --format need a folder here, not a file")
    return Path(folder, name) if folder else None
