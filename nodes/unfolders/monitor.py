"""An unfolder node's status, problems and warnings. A clean chunk costs only a few counts."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nodes.dsp import Diagnosis, Unfolder
from nodes.formats.thresholds import threshold_in
from stream import Chunk
from stream.chunk import Scalar
from stream.log import RateLimitedLog

STATUS_CHUNKS = 8
LONG_CHUNK = 4096  # samples, which are enough for the status without those before
WARN_AFTER_SECONDS = 1.0  # of signal without lock
OVER_RANGE_SECONDS = 1.0  # for which it still shows, so that it holds steady when only the peaks are over
LOOK_SECONDS = 0.25  # of signal between two looks at what the unfolder has learnt of the board
COUNTED_TRACKS = ("clipped", "breaks", "over_range")
OVER_RANGE = "over range, so those samples are untrusted; reduce the input or its offset"


class Monitor:
    def __init__(self, log: RateLimitedLog, has_bandwidth: bool) -> None:
        self._log = log
        remedy = "check" if has_bandwidth else "found no bandwidth that fits: set"
        self._no_lock = f"no lock, so the output is untrusted; {remedy} the bandwidth and the threshold"
        self._recent: deque[Chunk] = deque(maxlen=STATUS_CHUNKS)
        self._totals = dict.fromkeys(("untrusted", *COUNTED_TRACKS), 0)
        self._seconds = 0.0  # of signal so far, which is the clock of the two below
        self._unlocked_since: dict[int, float] = {}  # by channel
        self._over_range_at: dict[int, float] = {}
        self.diagnoses: Sequence[Diagnosis | None] = ()

    def add(self, chunk: Chunk, unfolder: Unfolder) -> None:
        self._unfolder, tracks = unfolder, chunk.tracks
        if len(chunk.samples) >= LONG_CHUNK:
            self._recent.clear()
        self._recent.append(chunk)
        began, self._seconds = self._seconds, self._seconds + len(chunk.samples) / chunk.rate
        for name in COUNTED_TRACKS:
            if name in tracks and b"\1" in tracks[name].tobytes():  # far quicker than counting
                self._totals[name] += int(np.count_nonzero(tracks[name]))
        if b"\0" in chunk.trusted.tobytes():
            self._totals["untrusted"] += chunk.trusted.size - int(np.count_nonzero(chunk.trusted))
            self._watch_range(chunk)
            self._watch_lock(chunk, began)
        else:
            self._unlocked_since = {}
        if began < LOOK_SECONDS or began // LOOK_SECONDS < self._seconds // LOOK_SECONDS:
            self.look(unfolder)

    def look(self, unfolder: Unfolder) -> None:
        self.diagnoses = unfolder.diagnoses
        if warnings := unfolder.warnings:
            self._log.warning("%s", "; ".join(warnings))

    def status(self) -> dict[str, Scalar]:
        """`peak` is that of the latest trusted samples, in thresholds, and `trusted` is their share."""
        recent = list(self._recent)
        if not recent:
            return {"locked": False, "peak": 0.0, **self._totals, "trusted": 0.0, "anchored": False}
        last = recent[-1]
        trusted = np.concatenate([_rows(c.trusted) for c in recent if _width(c) == _width(last)]).mean(axis=0)
        anchored = _rows(last.tracks["anchored"])[-1]
        status: dict[str, Scalar] = {
            "locked": bool(_is_locked(last.trusted.ravel())),
            "peak": max(map(_peak, recent)),
            **self._totals,
            "trusted": float(trusted.mean()),
            "anchored": bool(anchored.all()),
        }
        if (share := self._unfolder.dp_share) is not None:
            status["dp_share"] = share
        several = _width(last) > 1
        if several:
            for name, values in (
                ("locked", _is_locked(last.trusted)),
                ("trusted", trusted),
                ("anchored", anchored),
            ):
                status |= {f"{name}_{number}": value for number, value in enumerate(values.tolist(), 1)}
        for number, volts in enumerate(self._unfolder.likely_thresholds, 1):
            if volts is not None:
                status["likely_threshold" + f"_{number}" * several] = float(volts)
        for number, diagnosis in enumerate(diagnoses := self.diagnoses, 1):
            if diagnosis:
                status |= _figures(diagnosis, f"_{number}" * (len(diagnoses) > 1))
        over = self._over_range()
        if warnings := [f"{_named(over, last)}over range"] * bool(over) + self._unfolder.warnings:
            status["warning"] = "; ".join(warnings)
        return status

    def problems(self) -> list[str]:
        unlocked = {
            c for c, since in self._unlocked_since.items() if since + WARN_AFTER_SECONDS <= self._seconds
        }
        if not (unlocked and (recent := list(self._recent))):
            return []
        over = unlocked & self._over_range()
        causes = {OVER_RANGE: over, self._no_lock: unlocked - over}
        return [_named(channels, recent[-1]) + cause for cause, channels in causes.items() if channels]

    def _watch_range(self, chunk: Chunk) -> None:
        if over := np.flatnonzero(chunk.tracks["over_range"].any(axis=0)).tolist():
            self._over_range_at = self._over_range_at | dict.fromkeys(over, self._seconds)
            self._log.warning(f"%s{OVER_RANGE}", _named(self._over_range(), chunk))

    def _watch_lock(self, chunk: Chunk, began: float) -> None:
        unlocked = np.flatnonzero(~_is_locked(chunk.trusted)).tolist()
        self._unlocked_since = {channel: self._unlocked_since.get(channel, began) for channel in unlocked}
        due = {
            c
            for c, since in self._unlocked_since.items()
            if began < since + WARN_AFTER_SECONDS <= self._seconds
        }
        if due and (unexplained := due - self._over_range()):
            self._log.warning(f"%s{self._no_lock}", _named(unexplained, chunk))

    def _over_range(self) -> set[int]:
        return {
            channel for channel, at in self._over_range_at.items() if self._seconds < at + OVER_RANGE_SECONDS
        }


def _figures(diagnosis: Diagnosis, suffix: str) -> dict[str, Scalar]:
    """A count's sign is spelt out, since a metric's name cannot hold one."""
    figures = {"step": diagnosis.step, "settling": diagnosis.settling}
    for count, volts in diagnosis.levels.items():
        if count:
            figures[f"level_{'plus' if count > 0 else 'minus'}_{abs(count)}"] = volts
    return {name + suffix: value for name, value in figures.items()}


def _is_locked(trusted: Any) -> Any:
    """For each column."""
    return 2 * trusted.sum(axis=0) >= len(trusted)


def _peak(chunk: Chunk) -> float:
    volts = np.abs(chunk.samples).max(axis=0, initial=0, where=chunk.trusted)
    return float(np.max(volts / np.asarray(threshold_in(chunk.meta))))


def _rows(values: Any) -> Any:
    return values.reshape(len(values), -1)


def _width(chunk: Chunk) -> int:
    return int(chunk.samples[0].size)


def _named(channels: Iterable[int], chunk: Chunk) -> str:
    """How a warning about these channels begins."""
    numbers = [str(channel + 1) for channel in sorted(channels)]
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(numbers)}: " if _width(chunk) > 1 else ""
