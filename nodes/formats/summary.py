"""Tallies a capture as it streams past, and says in a few lines how far to rely on it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import Array, Capture, any_channel, every_channel, stretches
from nodes.formats.thresholds import COMBINED_ONLY, channel_thresholds
from nodes.formats.write import SAMPLES_ONLY
from stream.chunk import Chunk

SHOWN_STRETCHES = 5
POOR_SHARE = 50  # per cent trusted


@dataclass
class Stretches:
    """A count of runs of samples, and the first few as `[first, end]`."""

    count: int = 0
    samples: int = 0
    first: list[list[int]] = field(default_factory=list)
    _end: int | None = None

    def add(self, first: int, end: int) -> None:
        if first != self._end:
            self.count += 1
            if self.count <= SHOWN_STRETCHES:
                self.first.append([first, end])
        elif self.count <= SHOWN_STRETCHES:
            self.first[-1][1] = end
        self.samples += end - first
        self._end = end

    def add_flagged(self, flags: Array, start: int) -> None:
        for first, end in stretches(flags):
            self.add(start + first, start + end)


class Flaws:
    """The gaps, doubts and breaks of any capture."""

    def __init__(self, capture: Capture) -> None:
        self.capture = capture
        self.samples = 0
        self.doubtful = Stretches()
        self.missing = Stretches()
        self.breaks = Stretches()
        self._break_count = 0  # over all channels
        self._start: int | None = None
        self._end = 0

    def add(self, chunk: Chunk) -> None:
        if self._start is None:
            self._start = chunk.start
        elif chunk.start > self._end:
            self.missing.add(self._end, chunk.start)
        self._end = chunk.end
        finite = np.isfinite(chunk.samples)
        self.samples += int(any_channel(finite).sum())
        self.missing.add_flagged(~every_channel(finite), chunk.start)
        self.doubtful.add_flagged(~every_channel(chunk.trusted | ~finite), chunk.start)
        if "breaks" in chunk.tracks:
            self.breaks.add_flagged(any_channel(chunk.tracks["breaks"]), chunk.start)
            self._break_count += int((chunk.tracks["breaks"] & finite).sum())

    def extent(self) -> Iterator[str]:
        yield f"read      {_counted(self.samples, 'sample')}: {self.capture.source}"
        rate = self.capture.rate
        yield f"rate      {rate:.10g} Hz {self.capture.rate_source}, so {self.samples / rate:.4g} s"
        yield f"values    {self.capture.units}"

    def listed(self) -> Iterator[str]:
        if count := self._break_count:
            yield f"breaks    {count:,}, where a level that is not anchored may shift by whole folds"
            yield from self._places(self.breaks)
        yield from self._listed("doubtful  ", self.doubtful)
        yield from self._listed("gaps      ", self.missing)

    def notes(self) -> Iterator[str]:
        return (f"note      {note}" for note in self.capture.notes)

    def wrote(self, output: Path) -> str:
        """With what that file's format has left out."""
        line = f"wrote     {output}"
        if output.suffix.lower() not in SAMPLES_ONLY:
            return line
        line += ", with NaN in the gaps" if self.missing.count else ""
        found = {"the doubtful samples": self.doubtful, "the breaks": self.breaks}
        unmarked = " or ".join(name for name, places in found.items() if places.count)
        return f"{line}. It does not mark {unmarked}: .csv, .mat and SigMF do" if unmarked else line

    def _listed(self, heading: str, found: Stretches) -> Iterator[str]:
        if found.count:
            yield f"{heading}{_counted(found.samples, 'sample')} in {_counted(found.count, 'stretch', 'es')}"
            yield from self._places(found)

    def _places(self, found: Stretches) -> Iterator[str]:
        for first, end in found.first:
            since, until = (self.capture.origin + index / self.capture.rate for index in (first, end - 1))
            row = first - (self._start or 0)
            if end - first == 1:
                yield f"{'':10}sample {row:,} ({since:.6f} s)"
            else:
                yield f"{'':10}samples {row:,} to {row + end - first - 1:,} ({since:.6f} to {until:.6f} s)"
        if found.count > SHOWN_STRETCHES:
            yield f"{'':10}and {found.count - SHOWN_STRETCHES:,} more"


class Summary(Flaws):
    """Of an unfolded capture."""

    def __init__(self, capture: Capture) -> None:
        super().__init__(capture)
        self.folded = False
        self.over_range = Stretches()
        self._peaks: Any = 0.0  # of each channel's trusted samples
        self._counts: dict[str, Any] = dict.fromkeys(("trusted", "anchored", "breaks"), 0)  # likewise

    def add(self, chunk: Chunk) -> None:
        super().add(chunk)
        self.over_range.add_flagged(any_channel(chunk.tracks["over_range"]), chunk.start)
        finite = np.isfinite(chunk.samples)
        flags = {**chunk.tracks, "trusted": chunk.trusted}
        for name in self._counts:
            self._counts[name] += np.column_stack([flags[name] & finite]).sum(axis=0)
        size = np.maximum(np.abs(chunk.samples.real), np.abs(chunk.samples.imag))
        self._peaks = np.maximum(self._peaks, size.max(axis=0, initial=0, where=chunk.trusted))
        self.folded |= bool(chunk.tracks["folds"].any())

    def lines(self, reasons: Iterable[str] = ()) -> Iterator[str]:
        """`reasons` are lines on why there are doubts and breaks."""
        capture = self.capture
        share = self._per_cent(self.samples - self.doubtful.samples)
        peaks = self._channel_peaks()
        yield from self.extent()
        yield f"peak      {max(peaks)[1]}"
        restored = ", restored" * ("restored" in capture.meta)
        yield f"trusted   {share:g} %, by {capture.meta['method']}{restored}"
        yield f"level     {self._level(self._counts['anchored'].mean())}"
        for channel, (_, peak) in enumerate(peaks if len(peaks) > 1 else ()):
            trusted, anchored, breaks = (int(counts[channel]) for counts in self._counts.values())
            yield (
                f"channel {channel + 1} {self._per_cent(trusted):g} % trusted, "
                f"{self._per_cent(anchored):g} % anchored, {_counted(breaks, 'break')}, peak {peak}"
            )
        yield from capture.findings
        yield from self.listed()
        yield from reasons
        yield from self._listed("warning   over range: ", self.over_range)
        yield from (f"warning   {warning}" for warning in capture.warnings)
        yield from self.notes()
        if self._per_cent(self.samples - self.doubtful.samples + self.over_range.samples) < POOR_SHARE:
            where = " in some channels" * (self._per_cent(self._counts["trusted"].max()) >= POOR_SHARE)
            yield f"note      little is trusted{where}: check --threshold, --bandwidth and the rate"
        elif not self.folded and capture.meta["method"] != COMBINED_ONLY:
            yield "note      no sample was folded: if some were, check --threshold and --scale"

    def _per_cent(self, count: float) -> float:
        """Rounded down, so that 100 % means every sample."""
        return float(count * 10_000 // max(self.samples, 1) / 100)

    def _channel_peaks(self) -> list[tuple[float, str]]:
        """In thresholds, and in words."""
        assert self.capture.threshold
        peaks = np.atleast_1d(self._peaks)
        thresholds = channel_thresholds(self.capture.threshold, len(peaks))
        return [
            (peak / volts, f"{peak / volts:.2f} thresholds of {volts:g} V ({peak:.4g} V)")
            if known
            else (-1, "unknown")
            for peak, volts, known in zip(peaks, thresholds, self._counts["trusted"], strict=True)
        ]

    def _level(self, anchored: float) -> str:
        if self.capture.meta["method"] == COMBINED_ONLY:
            return "assumed to be within the threshold"
        if not anchored:
            return "assumed from the mean"
        share = self._per_cent(anchored)
        return (
            "anchored" if share == 100 else f"anchored for {share:g} %, and assumed from the mean elsewhere"
        )


def _counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{plural * (count != 1)}"
