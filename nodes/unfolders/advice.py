"""What to tell a user of an unfolder's reasons and thresholds. The nodes and `modstream unfold` share it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp import Reason, Unfolder
from nodes.formats.thresholds import Threshold

REASONS = tuple(Reason)
# Each of these brings on the later ones, and the rest. So it is the one to act on, even if it is rarer.
ROOT_CAUSES = (Reason.DISAGREEMENT, Reason.WRONG_THRESHOLD, Reason.OVERDRIVEN, Reason.OVER_RANGE)
ROOT_SHARE = 0.2  # of the commonest reason's count


def count_reasons(reasons: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Shaped (channels, reasons): the samples that have each of `REASONS`."""
    columns = reasons.reshape(len(reasons), -1)
    counts = np.zeros((columns.shape[1], len(REASONS)), np.int64)
    present = int(np.bitwise_or.reduce(reasons, axis=None))
    for index, reason in enumerate(REASONS):
        if present & reason:
            counts[:, index] = np.count_nonzero(columns & int(reason), axis=0)
    return counts


def main_reason(counts: NDArray[Any]) -> Reason:
    """The one to act on, from a row of `count_reasons` that is not all zero."""
    roots = (root for root in ROOT_CAUSES if counts[REASONS.index(root)] >= ROOT_SHARE * counts.max())
    return next(roots, REASONS[int(counts.argmax())])


def warnings_of(unfolder: Unfolder, stated: Threshold, restore: bool) -> list[str]:
    """The unfolder's warnings, and then the threshold to set, if the samples show another."""
    if not any(likely := unfolder.likely_thresholds):
        return unfolder.warnings
    pairs = zip(likely, np.resize(stated, len(likely)), strict=True)
    volts = ",".join(f"{shown:.3g}" if shown else f"{given:g}" for shown, given in pairs)
    setting = f"set the threshold{'s' * (len(likely) > 1)} to {volts}"
    advice = f"restore has adopted that; {setting} to match" if restore else f"{setting}, or turn on restore"
    return [*unfolder.warnings, advice]
