"""An unfolder node's status, problems and warnings. A clean chunk costs only a few counts."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nodes.dsp import Diagnosis, Reason, Unfolder
from nodes.formats.thresholds import threshold_in
from nodes.unfolders.advice import REASONS, count_reasons, main_reason, warnings_of
from stream import Chunk
from stream.chunk import Scalar
from stream.log import RateLimitedLog

STATUS_CHUNKS = 8
LONG_CHUNK = 4096  # samples, which are enough for the status without those before
WARN_AFTER_SECONDS = 1.0  # of signal without lock
RECENT_SECONDS = 1.0  # for which a cause still shows, so that it holds steady when only the peaks have it
LOOK_SECONDS = 0.25  # of signal between two looks at what the unfolder has learnt of the board
COUNTED_TRACKS = ("clipped", "breaks", "over_range")
REASON_KEYS = tuple(f"reason_{reason.name}".lower() for reason in REASONS)
NO_LOCK = "no lock, so the output is untrusted"


class Monitor:
    def __init__(self, log: RateLimitedLog, has_bandwidth: bool, restores: bool) -> None:
        self._log = log
        self._recent: deque[Chunk] = deque(maxlen=STATUS_CHUNKS)
        self._totals = dict.fromkeys(("untrusted", *COUNTED_TRACKS), 0)
        self._reason_totals = np.zeros(len(REASONS), np.int64)
        self._seconds = 0.0  # of signal so far, which is the clock of the times below
        self.begin_anew(has_bandwidth, restores)

    def begin_anew(self, has_bandwidth: bool, restores: bool) -> None:
        """For new settings, of which the old complaints say nothing. The totals carry on."""
        self._has_bandwidth, self._restores = has_bandwidth, restores
        self._unlocked_since: dict[int, float] = {}  # by channel
        self._alerts: dict[int, tuple[float, Reason]] = {}  # when it was last over range or overdriven
        self._causes: dict[int, Reason] = {}  # its main reason of late
        self._weights: Any = np.zeros((0, len(REASONS)))  # counts of the reasons, which fade with time
        self._weighed_at = 0.0
        self._warnings: list[str] = []
        self._is_misstated = False
        self.diagnoses: Sequence[Diagnosis | None] = ()

    def add(self, chunk: Chunk, unfolder: Unfolder) -> None:
        self._unfolder, tracks = unfolder, chunk.tracks
        if len(chunk.samples) >= LONG_CHUNK:
            self._recent.clear()
        self._recent.append(chunk)
        began, self._seconds = self._seconds, self._seconds + len(chunk.samples) / chunk.rate
        has_reasons = tracks["reasons"].tobytes() != bytes(chunk.samples.size)  # far quicker than counting
        for name in COUNTED_TRACKS if has_reasons else ("clipped",):
            if name in tracks and b"\1" in (flags := tracks[name].tobytes()):
                self._totals[name] += flags.count(1)
        if has_reasons:
            self._watch_reasons(chunk)
        if has_reasons and not chunk.trusted.all():
            self._totals["untrusted"] += chunk.trusted.size - int(np.count_nonzero(chunk.trusted))
            self._watch_range(chunk)
            self._watch_lock(chunk, began)
        else:
            self._unlocked_since = {}
        if began < LOOK_SECONDS or began // LOOK_SECONDS < self._seconds // LOOK_SECONDS:
            self.look(unfolder)

    def look(self, unfolder: Unfolder) -> None:
        self.diagnoses = unfolder.diagnoses
        if self._recent and (stated := threshold_in(self._recent[-1].meta)):
            self._warnings = warnings_of(unfolder, stated, self._restores)
            self._is_misstated = any(unfolder.likely_thresholds) and not self._restores
        if self._warnings:
            self._log.warning("%s", "; ".join(self._warnings))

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
        status |= {
            key: total for key, total in zip(REASON_KEYS, self._reason_totals.tolist(), strict=True) if total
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
        causes = _grouped(self._present_causes())
        warnings = [f"{_named(each, last)}{cause.cause}: {cause.remedy}" for cause, each in causes.items()]
        if warnings := warnings + self._warnings:
            status["warning"] = "; ".join(warnings)
        return status

    def problems(self) -> list[str]:
        if not (recent := list(self._recent)):
            return []
        unlocked = self._unlocked()
        problems = []
        if self._is_misstated:
            problems = ["; ".join(self._warnings)]
            unlocked = {channel for channel in unlocked if self._cause(channel) is not Reason.WRONG_THRESHOLD}
        by_cause = _grouped({channel: self._cause(channel) for channel in unlocked})
        return problems + [
            _named(each, recent[-1]) + self._no_lock(cause) for cause, each in by_cause.items()
        ]

    def _watch_reasons(self, chunk: Chunk) -> None:
        counts = count_reasons(chunk.tracks["reasons"])
        self._reason_totals = self._reason_totals + counts.sum(axis=0)
        kept = math.exp((self._weighed_at - self._seconds) / RECENT_SECONDS)
        self._weights = counts + (kept * self._weights if len(self._weights) == len(counts) else 0)
        self._weighed_at = self._seconds
        channels = np.flatnonzero(counts.any(axis=1)).tolist()
        self._causes = self._causes | {channel: main_reason(self._weights[channel]) for channel in channels}

    def _watch_range(self, chunk: Chunk) -> None:
        """These two are said at once, since they harm the signal even if the unfolder keeps its lock."""
        over = np.flatnonzero(chunk.tracks["over_range"].any(axis=0)).tolist()
        doubted = np.flatnonzero(~chunk.trusted.all(axis=0)).tolist()
        found = dict.fromkeys(over, Reason.OVER_RANGE)
        found |= {
            channel: Reason.OVERDRIVEN for channel in doubted if self._cause(channel) is Reason.OVERDRIVEN
        }
        self._alerts = self._alerts | {channel: (self._seconds, cause) for channel, cause in found.items()}
        for cause, channels in _grouped(found).items():
            self._log.warning(f"%s{_beyond_the_board(cause)}", _named(channels, chunk))

    def _watch_lock(self, chunk: Chunk, began: float) -> None:
        unlocked = np.flatnonzero(~_is_locked(chunk.trusted)).tolist()
        self._unlocked_since = {channel: self._unlocked_since.get(channel, began) for channel in unlocked}
        due = (c for c in self._unlocked() if began < self._unlocked_since[c] + WARN_AFTER_SECONDS)
        for cause, channels in _grouped({channel: self._cause(channel) for channel in due}).items():
            self._log.warning(f"%s{self._no_lock(cause)}", _named(channels, chunk))

    def _cause(self, channel: int) -> Reason:
        return self._causes.get(channel, Reason.STEEP_OR_NOISY)

    def _unlocked(self) -> set[int]:
        return {c for c, since in self._unlocked_since.items() if since + WARN_AFTER_SECONDS <= self._seconds}

    def _present_causes(self) -> dict[int, Reason]:
        """By channel: what the board has lately been unable to follow, or else why there is no lock."""
        alerts = {c: cause for c, (at, cause) in self._alerts.items() if self._seconds < at + RECENT_SECONDS}
        return {channel: self._cause(channel) for channel in self._unlocked()} | alerts

    def _no_lock(self, cause: Reason) -> str:
        if cause in (Reason.OVER_RANGE, Reason.OVERDRIVEN):
            return _beyond_the_board(cause)
        if cause is Reason.STEEP_OR_NOISY and not self._has_bandwidth:
            return f"{NO_LOCK}: found no bandwidth that fits; set the bandwidth, and check the threshold"
        return f"{NO_LOCK}: {cause.cause}; {cause.remedy}"


def _beyond_the_board(cause: Reason) -> str:
    return f"{cause.cause}, so those samples are untrusted; {cause.remedy}"


def _grouped(causes: Mapping[int, Reason]) -> dict[Reason, list[int]]:
    """The channels that have each cause."""
    return {cause: [c for c in causes if causes[c] is cause] for cause in sorted(set(causes.values()))}


def _figures(diagnosis: Diagnosis, suffix: str) -> dict[str, Scalar]:
    """A count's sign is spelt out, since a metric's name cannot hold one."""
    figures = {name: getattr(diagnosis, name) for name in ("step", "step_uncertainty", "settling")}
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
