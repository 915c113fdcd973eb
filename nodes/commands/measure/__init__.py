"""`modstream measure`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from nodes.commands.measure.plot import save_spectra
from nodes.commands.measure.report import Report, SineReport, ToneReport
from nodes.commands.reading import Band, Bandwidth
from nodes.commands.source import source_options
from nodes.dsp.analysis.measurement import NotASine, as_band
from nodes.formats.capture import Capture, ReadOptions, column_names, real_columns
from nodes.formats.plot import PLOT_FORMATS
from nodes.formats.write import staged
from nodes.tracks import UNKNOWN_COUNT
from nodes.unfolders.joining import as_unfolded
from stream import Chunk

UNFOLD_FIRST = "unfold it first, with `modstream unfold` or an unfolding node"


def _picture(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in PLOT_FORMATS:
        raise click.BadParameter(f"the name must end in one of {' '.join(PLOT_FORMATS)}")
    return path


@click.command()
@click.option(
    "--bandwidth", type=Band(), help="Count only up to this frequency in Hz, or only within this band."
)
@click.option("--tones", is_flag=True, help="List the signal's tones instead.")
@click.option("--json", "is_json", is_flag=True, help="Print the figures as JSON.")
@click.option(
    "--plot",
    metavar="FILE",
    type=click.Path(path_type=Path),
    callback=_picture,
    help=f"A picture of the spectrum ({' '.join(PLOT_FORMATS)}).",
)
@source_options
def measure(
    source: str,
    capture: Capture,
    chunks: list[Chunk],
    options: ReadOptions,
    bandwidth: Bandwidth | None,
    tones: bool,
    is_json: bool,
    plot: Path | None,
) -> None:
    """Measure a sine's SINAD, SNR, THD, SFDR and effective bits, or list a signal's tones.

    SOURCE is an unfolded capture, or a daemon's endpoint such as tcp://127.0.0.1:5555.
    """
    may_be_folded = "method" not in capture.meta and not {"folds", "breaks"} & set(chunks[0].tracks)
    if may_be_folded and _counts_change(chunks):
        raise click.ClickException(f"{source}: the capture is still folded: {UNFOLD_FIRST}")

    names = [name.upper() or "1" for name in column_names(chunks[0].samples)]
    low, high = (round(edge * capture.rate, 9) for edge in as_band(bandwidth, capture.rate))
    kind = ToneReport if tones else SineReport
    report: Report[Any] = kind(names, capture.rate, (low, high), sum(map(len, chunks)))
    record, hint = as_unfolded(chunks), ""
    if_folded = f"If the capture is still folded, {UNFOLD_FIRST}"
    for channel, name in enumerate(names):
        try:
            report.measured[name] = report.measure(record, bandwidth, channel)
        except ValueError as reason:
            report.refused[name] = str(reason)
            if isinstance(reason, NotASine):
                hint = ". --tones lists a signal's tones" + f". {if_folded}" * may_be_folded

    if tones and may_be_folded:  # a folded signal has tones too, so nothing else would show it
        click.echo(f"{if_folded}.", err=True)
    if is_json or report.measured:
        click.echo(report.as_json() if is_json else report.as_text())
    if plot and report.measured:
        with staged(plot) as path:
            save_spectra(path, source if "://" in source else Path(source).name, report)
    if report.refused:
        reasons = (report.label(name) + reason for name, reason in report.refused.items())
        raise click.ClickException(f"{source}: {'; '.join(reasons)}{hint}")


def _counts_change(chunks: list[Chunk]) -> bool:
    """Whether the board itself says that it folded."""
    counts = [real_columns(chunk.tracks["counts"]) for chunk in chunks if "counts" in chunk.tracks]
    columns = np.concatenate(counts).T if counts else ()
    return any(len(np.unique(column[column != UNKNOWN_COUNT])) > 1 for column in columns)
