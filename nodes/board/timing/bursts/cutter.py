"""Cuts decoded samples into bursts, by their index and by the gaps between them."""

import numpy as np

from nodes.board.protocols.decoder import Run
from nodes.tracks import UNKNOWN_COUNT


class Cutter:
    """`phase` is an index at which a burst begins, if one is known.

    A stream `is_marked` if a gap begins each burst: its counter starts again, or some text comes between.
    One burst's worth from gap to gap shows that it is, and any more that it is not.
    """

    def __init__(self, burst: int, phase: int | None = None) -> None:
        self.phase, self.held = phase, 0
        self.is_marked: bool | None = None
        self._burst, self._runs = burst, list[Run]()
        self._since_gap = 0  # samples

    def add(self, runs: list[Run]) -> list[Run]:
        bursts = []
        for run in runs:
            if run.seam:
                bursts += self.close()
                self.phase = run.start if self.is_marked else self.phase
            self._runs.append(run)
            self.held, self._since_gap = self.held + len(run.values), self._since_gap + len(run.values)
            if self._since_gap > self._burst and self.is_marked is None:
                self.is_marked = False
            if self.held > self._burst or (self.held == self._burst and not self._offset()):
                bursts += self._cut()
        return bursts

    def close(self) -> list[Run]:
        """At a gap, or at the end."""
        bursts = []
        if self.is_marked is None and self.held == self._burst:
            self.is_marked, self.phase = True, self._runs[0].start
            bursts = self._cut()
        self._runs, self.held, self._since_gap = [], 0, 0
        return bursts

    def _offset(self) -> int:
        """Samples that are held before a burst begins."""
        return self.held if self.phase is None else (self.phase - self._runs[0].start) % self._burst

    def _cut(self) -> list[Run]:
        run, first = _joined(self._runs), self._offset()
        starts = range(first, self.held - self._burst + 1, self._burst)
        rest = run.part(first + len(starts) * self._burst)
        self._runs, self.held = [rest] if len(rest.values) else [], len(rest.values)
        return [run.part(at, at + self._burst) for at in starts]


def whole_bursts(runs: list[Run], burst: int) -> list[Run]:
    """Of a new decoder's runs, which are taken to begin with a burst. None, unless they also end with one."""
    if not runs:
        return []
    cutter = Cutter(burst, first_index(runs[0]))
    bursts = cutter.add(runs) + cutter.close()
    return bursts if bursts and bursts[-1].end == runs[-1].end else []


def first_index(run: Run) -> int:
    """Of the first sample that was sent, if `run` is the first that was decoded."""
    return run.start - (run.seam.counted if run.seam else 0)


def _joined(runs: list[Run]) -> Run:
    values = np.concatenate([run.values for run in runs])
    if all(run.counts is None for run in runs):
        return Run(runs[0].start, values)
    counts = [np.full(len(run.values), UNKNOWN_COUNT) if run.counts is None else run.counts for run in runs]
    return Run(runs[0].start, values, np.concatenate(counts).astype(np.int8))
