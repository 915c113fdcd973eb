"""`modstream calibrate`."""

import warnings
from collections.abc import Iterable

import click
import numpy as np

from nodes.board.adc import Adc
from nodes.commands.findings import levels_in_words, microseconds, settling_in_words, step_in_words
from nodes.commands.methods import Method, method_option
from nodes.commands.reading import Bandwidth, Thresholds, bandwidth_option
from nodes.commands.source import source_options
from nodes.dsp import Diagnosis, Unfolder, unfold
from nodes.dsp.inputs import as_band
from nodes.dsp.model.feedback import PROOF
from nodes.dsp.restore import calibration
from nodes.dsp.restore.calibration import Calibration, CannotTell
from nodes.dsp.restore.trips import Trip
from nodes.formats.capture import Array, Capture, ReadOptions, flag_columns, real_columns, usable
from nodes.formats.thresholds import Threshold, column_thresholds, why_not_folded
from nodes.tracks import UNKNOWN_COUNT
from nodes.unfolders.joining import join
from stream import Chunk

GOOD_ERROR = 0.002  # of the step
MOST_TRIP_ERROR = 0.025  # of the step: two such errors are a tenth of the threshold


@click.command()
@click.option(
    "--threshold",
    type=Thresholds(),
    help="The nominal threshold in volts, or one for each channel. By default it is guessed.",
)
@bandwidth_option
@method_option
@source_options
def calibrate(
    source: str,
    threshold: Threshold | None,
    bandwidth: Bandwidth | None,
    method: Method,
    capture: Capture,
    chunks: list[Chunk],
    options: ReadOptions,
) -> None:
    """Measure a board's fold step, centre, levels, settling, trip points and loop delay, and print settings.

    SOURCE is a capture, or a daemon's endpoint such as tcp://127.0.0.1:5555.
    """
    columns, form = _gather(capture, chunks), chunks[0].samples[:0]
    channels, failures, found = columns["y"].shape[1], [], []
    nominal = capture.threshold if "folds" in columns else threshold or capture.threshold
    for index, volts in enumerate(column_thresholds(nominal, form) if nominal else [None] * channels):
        channel = {name: values[:, index] for name, values in columns.items()}
        label = f"channel {index + 1}: " * (channels > 1)
        try:
            measured = _measure(channel, capture, volts, bandwidth, method)
            found.append(_best_threshold(measured.board, volts))
            click.echo(f"# {label}" + "\n".join(_settings(measured, found[-1], options.offset)))
        except CannotTell as reason:
            failures.append(f"{label}{reason}")
    if failures:
        raise click.ClickException(f"{source}: cannot tell: {'; '.join(failures)}")
    if form.shape[1:] > (1,):
        each = [
            f"{volts:#.5g}" for volts in np.reshape(found, (form.shape[1], -1)).mean(axis=1)
        ]  # of I and Q
        click.echo(
            f"# For all the channels: threshold = [{', '.join(each)}], or --threshold {','.join(each)}"
        )


def _gather(capture: Capture, chunks: list[Chunk]) -> dict[str, Array]:
    """The samples, folded, and their tracks: a column for each real channel, and NaN at a gap."""
    counted = [
        chunk.replace(tracks={"counts": np.full(chunk.samples.shape, UNKNOWN_COUNT), **chunk.tracks})
        for chunk in chunks
    ]
    record = join(counted, most_filled=0)
    y, tracks = real_columns(record.samples).astype(float), record.tracks
    columns = {"y": y, "counts": np.full(y.shape, UNKNOWN_COUNT), "trusted": np.isfinite(y)}
    if np.isrealobj(record.samples):
        columns |= {"counts": real_columns(tracks["counts"]), "trusted": real_columns(usable(record))}
    if "folds" in tracks and capture.threshold:
        columns["folds"] = real_columns(tracks["folds"]).astype(np.int64)
        y -= 2 * column_thresholds(capture.threshold, record.samples) * columns["folds"]
        if "breaks" in tracks:  # The change of fold there is a guess.
            columns["trusted"] &= ~flag_columns(record, tracks["breaks"])
    y[tracks["cuts"]] = np.nan
    return columns


def _measure(
    channel: dict[str, Array],
    capture: Capture,
    threshold: float | None,
    bandwidth: Bandwidth | None,
    method: Method,
) -> Calibration:
    y, band = channel["y"], None if bandwidth is None else as_band(bandwidth, capture.rate)
    if "restored" in capture.meta:
        raise CannotTell(
            "the samples are restored, so the board's flaws are gone from them: give the folded ones, "
            "or see what was learnt with modstream status"
        )
    if "folds" in channel and threshold:  # someone has unfolded it already
        return calibration.calibrate(
            y, channel["folds"], channel["trusted"], 2 * threshold, capture.rate, band
        )
    if "method" in capture.meta:
        raise CannotTell("the samples are unfolded, and their folds were not kept: give the folded ones")
    threshold = threshold or calibration.rough_step(y, band) / 2
    trial = Unfolder(threshold, capture.rate, bandwidth, method)
    trial.push(y, channel["counts"])
    trial.flush()
    threshold = trial.likely_thresholds[0] or threshold  # nothing is trusted under one that is far off
    if reason := why_not_folded(y, threshold):
        raise CannotTell(f"{reason}: give the board's own samples, and not unfolded ones")
    for _ in range(2):  # the first answer unfolds more of the record than the nominal threshold does
        with warnings.catch_warnings(action="ignore"):  # the calibration says so if nothing unfolds
            result = unfold(y, threshold, capture.rate, bandwidth, method, channel["counts"], restore=True)
        trusted = result.trusted & ~result.breaks
        measured = calibration.calibrate(y, result.folds, trusted, 2 * threshold, capture.rate, band)
        threshold = measured.board.step / 2
    return measured


def _best_threshold(board: Diagnosis, nominal: float | None) -> float:
    """The nominal one stands unless the samples refute it, since a doubtful change may do harm."""
    if nominal and (board.step - 2 * nominal) ** 2 < PROOF * board.step_uncertainty**2:
        return float(nominal)
    return board.step / 2


def _settings(measured: Calibration, threshold: float, offset: float) -> Iterable[str]:
    """TOML for the node that decodes the board's bytes. Each ± is two standard errors."""
    board, centre, trips = measured
    yield f"{step_in_words(board)}, centre {centre.value:+.2g} ± {2 * centre.error:.2g} V"
    yield f"# {settling_in_words(board)}"
    yield from levels_in_words(board, "# levels ", "#        ")
    yield from _trips_in_words(trips, board.step)
    if board.step_uncertainty > GOOD_ERROR * board.step:
        yield "# That is rough. A clean, slow sine of several thresholds, recorded for longer, does better."
    flags = f"--threshold {threshold:#.5g}"
    is_nominal = threshold != board.step / 2
    yield f"threshold = {threshold:#.5g}" + ("  # as it was: no error is proven" if is_nominal else "")
    if abs(centre.value) > 2 * centre.error:
        bias = Adc.bias + centre.value
        yield f"bias = {bias:.4g}  # the old bias, taken as {Adc.bias:g}, plus the centre"
        flags += f" --offset {offset - centre.value:.3g}"
    yield f"# For modstream unfold: {flags}"


def _trips_in_words(trips: list[Trip], step: float) -> Iterable[str]:
    if not trips or max(trip.point.error for trip in trips) > MOST_TRIP_ERROR * step:
        why = "the folds' slopes differ too little for the noise" if trips else "too few clean folds each way"
        yield f"# cannot tell the trip points or the loop delay: {why}"
        return
    ways = list(zip(trips, ("rising", "falling"), strict=True))
    points = (f"{point.value:+#.4g} ± {2 * point.error:.2g} V {way}" for (point, _), way in ways)
    yield f"# trips at {', '.join(points)}"
    for (_, delay), way in ways:
        if delay is None:
            words = "cannot tell: the samples after folds are late or unsettled, as behind an S gate"
        elif delay.value < 2 * delay.error:
            words = "cannot tell: it is too short to show, so record a faster or cleaner sine"
        else:
            words = f"{microseconds(delay.value, 3)} ± {microseconds(2 * delay.error)} µs"
        yield f"# loop delay {way}: {words}"
