"""Tallies an unfolded capture as it streams past, and says in a few lines how far to rely on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from nodes.files.capture import Array, Block, Capture, every_channel, real_columns, stretches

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


class Summary:
    def __init__(self, capture: Capture) -> None:
        self.capture = capture
        self.samples = 0
        self.peak = 0.0  # of the trusted samples
        self.folded = False
        self.doubtful = Stretches()
        self.missing = Stretches()
        self._start: int | None = None
        self._end = 0

    def add(self, block: Block) -> None:
        if self._start is None:
            self._start = block.start
        elif block.start > self._end:
            self.missing.add(self._end, block.start)
        self._end = block.end
        finite = np.isfinite(block.samples)
        present = ~every_channel(~finite)
        self.missing.add_flagged(~every_channel(finite), block.start)
        self.doubtful.add_flagged(~every_channel(block.tracks["trusted"] | ~finite), block.start)
        self.samples += int(present.sum())
        trusted = block.samples[block.tracks["trusted"]]
        self.peak = max(self.peak, np.abs(real_columns(trusted)).max(initial=0))
        self.folded |= bool(block.tracks["folds"].any())

    def lines(self) -> Iterator[str]:
        capture = self.capture
        threshold = capture.meta["threshold"]
        # Rounded down, so that 100 % means every sample.
        share = (self.samples - self.doubtful.samples) * 10_000 // max(self.samples, 1) / 100
        peak = f"{self.peak / threshold:.2f} thresholds of {threshold:g} V ({self.peak:.4g} V)"
        yield f"read      {_counted(self.samples, 'sample')}: {capture.source}"
        yield f"rate      {capture.rate:.10g} Hz, so {self.samples / capture.rate:.4g} s"
        yield f"peak      {peak if share or self.peak else 'unknown'}"
        yield f"trusted   {share:g} %, by {capture.meta['method']}"
        yield from self._listed("doubtful", self.doubtful)
        yield from self._listed("gaps", self.missing)
        yield from (f"note      {note}" for note in capture.notes)
        if share < POOR_SHARE:
            yield "note      little is trusted: check --threshold, --bandwidth and the rate"
        elif not self.folded:
            yield "note      no sample was folded: if some were, check --threshold and --scale"

    def _listed(self, heading: str, found: Stretches) -> Iterator[str]:
        if not found.count:
            return
        yield f"{heading:10}{_counted(found.samples, 'sample')} in {_counted(found.count, 'stretch', 'es')}"
        for first, end in found.first:
            since, until = (self.capture.origin + index / self.capture.rate for index in (first, end - 1))
            row = first - (self._start or 0)
            if end - first == 1:
                yield f"{'':10}sample {row:,} ({since:.6f} s)"
            else:
                yield f"{'':10}samples {row:,} to {row + end - first - 1:,} ({since:.6f} to {until:.6f} s)"
        if found.count > SHOWN_STRETCHES:
            yield f"{'':10}and {found.count - SHOWN_STRETCHES:,} more"


def _counted(count: int, noun: str, plural: str = "s") -> str:
    return f"{count:,} {noun}{plural * (count != 1)}"
