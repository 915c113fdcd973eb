"""Unfolds one file: read, unfold, write, plot and sum up, in one pass."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nodes.commands.findings import findings
from nodes.commands.methods import Method
from nodes.commands.reading import Bandwidth
from nodes.commands.unfold import pair
from nodes.commands.unfold.reasons import ReasonCounts
from nodes.dsp import Unfolder
from nodes.dsp.trust.level import LevelRule
from nodes.file import open_capture
from nodes.formats.capture import Capture, FileError, ReadOptions, real_columns, usable
from nodes.formats.plot import Plot
from nodes.formats.summary import Summary
from nodes.formats.thresholds import (
    Threshold,
    column_thresholds,
    how_unfolded,
    why_not_folded,
    with_threshold,
)
from nodes.formats.write import staged, write
from nodes.unfolders.adapter import ChunkUnfolder
from nodes.unfolders.advice import warnings_of
from stream import Chunk


@dataclass(frozen=True)
class Task:
    source: Path
    output: Path | None
    plot: Path | None
    options: ReadOptions
    threshold: Threshold | None
    bandwidth: Bandwidth | None
    method: Method
    level: LevelRule
    restore: bool
    combine: bool = False


def run(task: Task, report_progress: Callable[[float], object] = lambda _: None) -> str:
    """Returns the summary."""
    try:
        return _run(task, report_progress)
    except FileError:
        raise
    except ValueError as error:  # The settings do not suit this file.
        raise FileError(f"{task.source}: {error}") from None


def _run(task: Task, report_progress: Callable[[float], object]) -> str:
    capture = _unfolded(open_capture(task.source, task.options), task)
    summary, reasons = Summary(capture), ReasonCounts()
    plot = Plot(capture) if task.plot else None

    def watched() -> Iterator[Chunk]:
        for chunk in capture.chunks:
            summary.add(chunk)
            reasons.add(chunk)
            if plot:
                plot.add(chunk)
            report_progress(capture.progress.share)
            yield chunk
        if not summary.samples:
            raise FileError(f"{task.source}: every sample is missing")

    wrote = []
    if task.output:
        write(task.output, replace(capture, chunks=watched()))
        wrote.append(summary.wrote(task.output))
    else:
        for _ in watched():
            pass
    if plot and task.plot:
        with staged(task.plot) as path:
            plot.save(path, f"{task.source.name}, unfolded by {capture.meta['method']}")
        wrote.append(f"plotted   {task.plot}")
    return "\n".join([*summary.lines(reasons.lines()), *wrote])


def _unfolded(capture: Capture, task: Task) -> Capture:
    threshold = task.threshold or capture.threshold
    if not threshold:
        raise FileError(f"{task.source}: the file does not give the modulo threshold: pass --threshold")
    if "method" in capture.meta and not task.options.scale:
        raise FileError(f"{task.source}: it is unfolded already: give a recording of the folded samples")
    if task.combine:
        capture = pair.checked(capture)
    if not task.options.scale:
        capture = replace(capture, chunks=_checked(capture, threshold, task.source))
    highest = np.max(task.bandwidth or 0)
    if task.combine:
        capture = pair.combined(capture, threshold)
        if 2 * highest >= capture.rate:
            return pair.as_it_is(capture, "the signal is not oversampled")
        may_skip = task.method == "auto" and not (task.bandwidth or task.restore)
        if may_skip and pair.is_within_range(
            pair.combined(open_capture(task.source, task.options), threshold)
        ):
            return pair.as_it_is(capture, "no bandwidth was given and no fold shows")
        threshold = capture.meta["threshold"]
    if not (task.options.rate or task.options.resample) and 2 * highest >= capture.rate:
        raise FileError(
            f"{task.source}: the file gives a rate of {capture.rate:g} Hz, so {highest:g} Hz is not "
            "below Nyquist: lower --bandwidth, or pass --rate if its times are not in seconds"
        )
    unfolder = Unfolder(
        threshold, capture.rate, task.bandwidth, task.method, level=task.level, restore=task.restore
    )
    meta = with_threshold(how_unfolded(str(task.method), task.restore), threshold)
    return replace(capture, chunks=_unfold(capture, unfolder, threshold, task), meta=meta)


def _checked(capture: Capture, threshold: Threshold, source: Path) -> Iterator[Chunk]:
    """Codes or millivolts taken for volts would unfold, but to nonsense."""
    for chunk in capture.chunks:
        columns = real_columns(chunk.samples[:4096]).T
        for values, volts in zip(columns, column_thresholds(threshold, chunk.samples), strict=True):
            if reason := why_not_folded(values, volts):
                raise FileError(
                    f"{source}: {reason}, in {capture.source}: "
                    "pass --scale and --offset to make volts of them, or --column to choose the signal"
                )
        yield chunk


def _unfold(capture: Capture, unfolder: Unfolder, threshold: Threshold, task: Task) -> Iterator[Chunk]:
    """Starts afresh after each gap. Leaves in `capture` the unfolder's last warnings, and its findings."""
    adapter, warnings = ChunkUnfolder(unfolder), list[str]()

    def noted(chunks: list[Chunk]) -> list[Chunk]:
        warnings[:] = warnings_of(unfolder, threshold, task.restore) or warnings
        return chunks

    for chunk in capture.chunks:
        if not adapter.is_next(chunk):
            yield from noted(adapter.flush())
        yield from noted(adapter.push(chunk.replace(trusted=usable(chunk))))
    yield from noted(adapter.flush())
    if not capture.warnings:  # A fault of combining leaves the unfolder's warnings without meaning.
        capture.warnings.extend(warnings)
    capture.findings.extend(findings(unfolder.diagnoses))
