"""What the smoothness of a signal shows about how its values are laid out. Folds spoil only a minority."""

from collections.abc import Sequence

import numpy as np

from nodes.formats.capture import Array


def leads_into(value: float, following: Array) -> bool:
    """Whether a signal that may be folded could have had this value just before these."""
    following = following[np.isfinite(following)]
    if len(following) < 8 or not (span := float(np.ptp(following))):
        return value in following
    if abs(value - (following.min() + span / 2)) > 0.7 * span:
        return False
    misfits = np.abs(np.diff(np.append(value, following), 3))
    folds = np.arange(4) * span  # What the folds among four samples can add. The span is a little short.
    return bool((np.abs(misfits[0] - folds) <= 6 * np.median(misfits) + 0.02 * folds + span / 1_000).any())


def is_wrapped(signals: Sequence[Array]) -> bool:
    """Whether the values run more smoothly from the end of a row into the next than down a column."""
    if len(signals) < 3:
        return False
    table = np.column_stack(signals)
    if len(table := table[np.isfinite(table).all(axis=1)]) < 16:
        return False
    return _is_smoother(np.diff(np.hstack([table[:-1, -2:], table[1:, :2]]), 3), np.diff(table[:, 0], 3))


def takes_turns(values: Array, channels: int) -> bool:
    """Whether the values are smoother when dealt out to so many channels, as a tone at their rate is too."""
    dealt = values[: len(values) - len(values) % channels].reshape(-1, channels)
    return len(dealt) >= 16 and _is_smoother(np.diff(dealt, 2, axis=0), np.diff(values, 2), share=0.5)


def _is_smoother(misfits: Array, others: Array, share: float = 0.25) -> bool:
    return bool(np.quantile(abs(misfits), share) < np.quantile(abs(others), share) / 4)
