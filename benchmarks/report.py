"""How the benchmarks print a figure."""

import statistics
from collections.abc import Iterable


def spread(values: Iterable[float], unit: str, digits: int = 1) -> str:
    """The median, with the range."""
    ordered = sorted(values)
    low, middle, high = (
        f"{value:,.{digits}f}" for value in (ordered[0], statistics.median(ordered), ordered[-1])
    )
    return f"{middle} {unit}".strip() + f" ({low} to {high})"
