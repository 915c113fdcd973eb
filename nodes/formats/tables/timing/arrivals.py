"""Times at which rows reached a computer. They are late by varying amounts, so are not the sample clock."""

from typing import NamedTuple

import numpy as np

from nodes.formats.capture import Array
from nodes.formats.tables.timing.clock import MIN_STAMPS, is_bursty, resolution_of

LEAST_DELAY_SECONDS = 2e-4  # times that vary by less are a simulator's
LONG_PAUSE_SECONDS = 0.1  # a shorter one cannot be told from a busy computer
LEAST_RUSHES = 10  # fewer are a sample clock's glitches
AGREEMENT = 0.1  # between the rate of arrival and the sample rate


class Arrivals(NamedTuple):
    step: float  # from one row to the next, on average
    unit: float  # in seconds

    @property
    def hertz(self) -> float:
        return 1 / (self.step * self.unit) if self.step > 0 else np.inf

    def keep_pace(self, rate: float) -> bool:
        return abs(self.hertz / rate - 1) < AGREEMENT

    def lost(self, stamps: Array, advances: Array, rate: float) -> Array:
        """The samples lost before each stamp but the first, beyond those that `advances` has counted.

        A long pause is a loss only as far as the rows after it do not catch up.
        """
        delays = np.nan_to_num(np.diff(stamps) * self.unit * rate - advances)
        lost = np.zeros(len(delays))
        for at in np.flatnonzero(delays > LONG_PAUSE_SECONDS * rate):
            lost[at] = np.cumsum(delays[at : at + 2 * int(min(delays[at], len(delays))) + 1]).min()
        return np.where(lost > LONG_PAUSE_SECONDS * rate, lost, 0)


def arrivals_in(stamps: Array, unit: float | None, rate: float | None) -> Arrivals | None:
    """None unless these are times of arrival. A pause in those is followed by a rush, and a gap is not."""
    if len(stamps) < 3:
        return None
    spacing = np.diff(stamps)
    step = float(np.median([part.mean() for part in np.array_split(spacing, min(5, len(spacing)))]))
    if not unit and rate and step > 0:
        unit = 1_000.0 ** round(np.log10(1 / (rate * step)) / 3)
    found = Arrivals(step, unit or np.nan)
    if is_bursty(stamps):
        return found
    if not rate:  # Then the average may be that of an even clock with long gaps.
        step = float(np.median(spacing)) or step
    is_odd = np.abs(spacing - step) > step / 2
    if len(stamps) < MIN_STAMPS or not is_odd.any() or (rate and not found.keep_pace(rate)):
        return None
    is_odd &= np.abs(spacing - found.step) > 0.999 * resolution_of(stamps)
    pauses, rushes = is_odd & (spacing > step), is_odd & (spacing < step) & (spacing >= 0)
    # Coarse stamps hide a rush among their repeats. But no file has so many gaps.
    has_rushes = rushes.sum() >= LEAST_RUSHES or (pauses.mean() > 0.02 and not spacing.all())
    is_delayed = pauses.any() and np.median(spacing[pauses] - step) * found.unit > LEAST_DELAY_SECONDS
    return found if has_rushes and is_delayed else None
