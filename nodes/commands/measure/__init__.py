"""`modstream measure`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from nodes.commands.jobs import Command
from nodes.commands.measure.plot import save_spectra
from nodes.commands.measure.report import ImdReport, Report, Settings, SineReport, ToneReport
from nodes.commands.measure.table import Table, write_csv
from nodes.commands.outputs import spare_inputs
from nodes.commands.reading import POSITIVE, Band, Bandwidth
from nodes.commands.source import Reader, reader_options
from nodes.dsp.analysis.dynamic_range import PlainAdc
from nodes.formats.capture import optional
from nodes.formats.plot import PLOT_FORMATS
from nodes.formats.write import staged


def _output(name: str, suffixes: tuple[str, ...], meaning: str) -> Callable[[Command], Command]:
    def checked(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
        if path and path.suffix.lower() not in suffixes:
            raise click.BadParameter(f"the name must end in one of {' '.join(suffixes)}")
        return path

    help = f"{meaning} ({' '.join(suffixes)})."
    return click.option(name, metavar="FILE", type=click.Path(path_type=Path), callback=checked, help=help)


@click.command()
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "--bandwidth", type=Band(), help="Count only up to this frequency in Hz, or only within this band."
)
@click.option("--frequency", type=POSITIVE, help="Measure the tone at this many Hz, and not the strongest.")
@click.option("--full-scale", type=POSITIVE, help="The peak of the ADC's range in volts, for dBFS and ENOB.")
@click.option("--bits", type=click.IntRange(1, 32), help="Compare a set with this ADC without folding.")
@click.option("--adc-noise", type=POSITIVE, help="That ADC's noise, in volts rms.  [default: none]")
@click.option("--tones", is_flag=True, help="List the signal's tones instead.")
@click.option("--imd", is_flag=True, help="Measure two tones' intermodulation instead.")
@click.option("--json", "is_json", is_flag=True, help="Print the figures as JSON.")
@_output("--table", (".csv",), "A row of figures for each capture")
@_output("--plot", PLOT_FORMATS, "A picture of the spectrum, or of a set's SINAD")
@reader_options
def measure(
    sources: tuple[str, ...],
    reader: Reader,
    bandwidth: Bandwidth | None,
    frequency: float | None,
    full_scale: float | None,
    bits: int | None,
    adc_noise: float | None,
    tones: bool,
    imd: bool,
    is_json: bool,
    table: Path | None,
    plot: Path | None,
) -> None:
    """Measure a sine's SINAD, SNR, THD, SFDR and effective bits, or list a signal's tones.

    SOURCE is an unfolded capture, or a daemon's endpoint such as tcp://127.0.0.1:5555. Several captures, at
    different amplitudes or frequencies, give one table and one curve.
    """
    is_set = len(sources) > 1
    if (tones and imd) or ((tones or imd) and (is_set or table or frequency or full_scale)):
        raise click.UsageError(
            "--tones and --imd each take one source, and go neither with each other nor with --table, "
            "--frequency or --full-scale"
        )
    if (bits or adc_noise) and not (bits and full_scale and is_set):
        raise click.UsageError("the ADC without folding takes --bits, --full-scale and several captures")
    spare_inputs((Path(each) for each in sources if "://" not in each), filter(None, (table, plot)))
    if plot:
        optional("matplotlib", "plot")  # now, rather than after all the work
    settings = Settings(bandwidth, full_scale, frequency)

    if is_set:
        adc = PlainAdc(bits, full_scale, adc_noise or 0) if bits and full_scale else None
        captures = [_in_set(source, reader, settings) for source in sources]
        whole = Table(captures, adc)
        click.echo(json.dumps(whole.as_data()) if is_json else whole.as_text())
        if plot:
            whole.draw(plot, full_scale)
    else:
        report = _report(
            ToneReport if tones else ImdReport if imd else SineReport, sources[0], reader, settings
        )
        captures = [{"source": report.source} | report.as_data()]
        if is_json or report.measured:
            click.echo(json.dumps(report.as_data()) if is_json else report.as_text())
        if plot and report.measured:
            with staged(plot) as path:
                save_spectra(path, report)
    if table:
        write_csv(table, captures)
    if failures := [
        f"{capture['source']}: {reasons}" for capture in captures if (reasons := _reasons(capture))
    ]:
        raise click.ClickException("\nError: ".join(failures))


def _report(kind: type[Report[Any]], source: str, reader: Reader, settings: Settings) -> Report[Any]:
    with reader.open(source) as capture:
        report = kind(source, capture, settings)
    for channel, found in report.measured.items():
        for warning in found.warnings:
            click.echo(f"Warning: {source}: {report.label(channel)}{warning}", err=True)
    return report


def _in_set(source: str, reader: Reader, settings: Settings) -> dict[str, Any]:
    """A capture that cannot be read is a row like any other, so that it does not lose the rest."""
    try:
        return {"source": source} | _report(SineReport, source, reader, settings).as_data()
    except (ValueError, OSError, click.ClickException) as error:
        return {
            "source": source,
            "error": str(error).removeprefix(f"{source}: ").removeprefix(f"{Path(source)}: "),
        }


def _reasons(capture: dict[str, Any]) -> str:
    channels = capture.get("channels", [capture])
    labels = (f"channel {each.get('channel')}: " * (len(channels) > 1) for each in channels)
    return "; ".join(
        label + each["error"] for label, each in zip(labels, channels, strict=True) if "error" in each
    )
