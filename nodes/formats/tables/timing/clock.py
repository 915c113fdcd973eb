"""Turns a column of time stamps into a sample rate, and each stamp into a sample index."""

import numpy as np

from nodes.formats.capture import Array, FileError, Notes

REMEDY = "pass --time-column none and --rate if the rows are evenly spaced samples"
UNEVEN_REMEDY = f"pass --resample HZ to sample a simulated waveform, or {REMEDY}"
MIN_STAMPS = 50  # fewer say little about how even or how rounded a column is


class Clock:
    """Stamps are in any one unit. They may be rounded, even to less than one digit a sample.

    `is_exact` says that they have no jitter, as a simulator's do not, so any that they show is unevenness.
    """

    def __init__(
        self, stamps: Array, expected_step: float | None, notes: Notes, is_exact: bool = False
    ) -> None:
        self._notes, self._is_exact = notes, is_exact
        self._recent = stamps[:0]
        self.step = _usual_step(stamps, expected_step)
        self.step, self.relative_error, scatter = _fit(stamps, self._advances(stamps, Notes()))
        self.first = stamps[0] / self.step  # in samples
        if scatter > self.step / 4 + resolution_of(stamps).max():
            notes.add(f"the times stray {scatter / self.step:.2g} samples from an even rate (see --resample)")

    def advances(self, stamps: Array) -> Array:
        """The samples from the stamp before to each of the next. Time that goes back leaves a gap of one."""
        known = np.concatenate([self._recent, stamps])
        advances = np.append(1, self._advances(known, self._notes, len(self._recent)))[-len(stamps) :]
        self._recent = known[-MIN_STAMPS:]
        return np.where(advances < 1, 2, advances)

    def _advances(self, stamps: Array, notes: Notes, seen: int = 0) -> Array:
        """How many samples lie between each stamp and the next."""
        spacing = np.diff(stamps)
        advances = np.rint(np.clip(spacing / self.step, -(2**48), 2**48)).astype(np.int64)
        slack = 0.0
        if (advances != 1).any():
            resolution = resolution_of(stamps)
            rounded = (advances != 1) & (np.abs(spacing - self.step) < 0.999 * resolution)
            if rounded.any():
                advances[rounded], slack = 1, resolution.max()
                notes.add("the time column has too few digits to show every short gap")
        regular = advances == 1
        # One wrong stamp among good ones is no jump, and must not shift all that follows.
        stray = np.flatnonzero(~regular[:-1] & (np.abs((stamps[2:] - stamps[:-2]) / self.step - 2) < 0.5))
        stray = stray[(advances[stray] < 0) | (advances[stray + 1] < 0)]
        advances[stray] = advances[stray + 1] = 1
        # A simulator shortens its steps at its start and at each edge, however even it is elsewhere.
        is_short = (advances == 0) & (spacing > 0)
        is_uneven = (is_short[1:] & is_short[:-1]).any()
        if self._is_exact:
            is_uneven |= (
                np.abs(spacing - advances * self.step) > self.step / 100 + resolution_of(stamps)
            ).any()
        if len(spacing) >= MIN_STAMPS:
            drift = abs(spacing[regular].sum() - regular.sum() * self.step)
            allowed = 0.02 * regular.sum() * self.step + (slack + self.step) * (1 + (~regular).sum())
            is_uneven |= regular.mean() < 0.8 or drift > allowed
        if is_uneven:
            raise FileError(
                f"the time column is uneven between {stamps[0]:g} and {stamps[-1]:g}: {UNEVEN_REMEDY}"
            )
        new = max(seen - 1, 0)
        if len(back := new + np.flatnonzero(advances[new:] < 1)):
            what = "places where time stops or goes back, each taken as a gap of one sample"
            notes.add(what, f"after {stamps[back[0]]:.9g}", len(back))
        return advances


def repeats(stamps: Array) -> bool:
    return len(stamps) > 2 and bool((np.diff(stamps) == 0).mean() > 0.8)


def is_bursty(stamps: Array) -> bool:
    """Whether they mostly repeat, and then jump by more than their last digit or never move."""
    if not repeats(stamps):
        return False
    spacing = np.diff(stamps)
    return not spacing.any() or bool(np.median(spacing[spacing != 0]) > 1.5 * resolution_of(stamps).max())


def _usual_step(stamps: Array, expected: float | None) -> float:
    spacing = np.diff(stamps)
    if not (spacing > 0).any() or (spacing < 0).mean() > 0.5:
        raise FileError(f"the time column does not rise: sort the rows by time, or {REMEDY}")
    median = np.quantile(spacing, 0.5, method="lower")
    resolution = resolution_of(stamps)
    if_rounded = float(spacing[np.abs(spacing - median) < np.maximum(1.001 * resolution, median / 2)].mean())
    if not if_rounded:
        raise FileError(
            f"the times repeat, as if several channels took turns: give each a column, or {REMEDY}"
        )
    if (spacing == 0).mean() > 0.01:
        return if_rounded
    if_exact = float(spacing[(spacing > 0) & (spacing < 1.5 * median)].mean())
    # Steps of 1, 1, 2, 1, 1, 2 in the last digit may be gaps or rounding. Only a stated rate can tell.
    if expected:
        return if_rounded if abs(if_rounded - expected) < abs(if_exact - expected) / 4 else if_exact
    if if_rounded > 1.01 * if_exact and median < 2 * resolution.max():
        raise FileError("the time column has too few digits to tell gaps from rounding: pass --rate")
    return if_exact


def _fit(stamps: Array, advances: Array) -> tuple[float, float, float]:
    """For the longest stretch with no gap: the slope, a bound on its relative error, and the worst misfit."""
    stretch = max(np.split(stamps, np.flatnonzero((advances != 1) | (np.diff(stamps) < 0)) + 1), key=len)
    stretch = stretch[1:-1] if len(stretch) > MIN_STAMPS else stretch  # A stray stamp lies at an end.
    if len(stretch) < 2 or stretch[-1] == stretch[0]:
        raise FileError(f"the time column is uneven: {UNEVEN_REMEDY}")
    elapsed, index = stretch - stretch[0], np.arange(len(stretch))
    step, intercept = np.polyfit(index, elapsed, 1)
    scatter = np.abs(elapsed - intercept - step * index).max()
    return float(step), float(scatter / elapsed[-1] + 1e-12), float(scatter)


def resolution_of(stamps: Array) -> Array:
    """For each pair of neighbours, the coarsest rounding that fits: to decimals, to digits or to float32."""
    size = np.maximum(np.abs(stamps), 1e-300)
    decade = 10 ** np.floor(np.log10(size) + 1e-12)
    resolution = np.zeros_like(stamps)
    for leading in decade, np.full_like(decade, decade.max()):
        for digits in range(13):
            units = stamps / leading * 10.0**digits
            if np.abs(units - np.rint(units)).max() < 1e-14 * 10.0**digits:
                resolution = np.maximum(resolution, leading / 10.0**digits)
                break
    if size.max() < 1e38 and (stamps == stamps.astype(np.float32)).all():
        resolution = np.maximum(resolution, np.spacing(size.astype(np.float32)))
    return np.asarray(np.maximum(resolution[1:], resolution[:-1]))


def simplest(value: float, relative_error: float) -> float:
    """The number with the fewest digits within the error: 102400 for 102399.99."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(near for near in rounded if abs(near - value) <= relative_error * value)
