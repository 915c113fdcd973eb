"""The summary's lines on why samples are in doubt."""

from collections.abc import Iterator

import numpy as np

from nodes.dsp import Reason
from nodes.unfolders.advice import REASONS, count_reasons, main_reason
from stream import Chunk


class ReasonCounts:
    """Over all channels. A sample may have several."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(REASONS), np.int64)

    def add(self, chunk: Chunk) -> None:
        self._counts += count_reasons(chunk.tracks["reasons"]).sum(axis=0)

    def lines(self) -> Iterator[str]:
        """The reason to act on comes first, and then the commonest."""
        if not self._counts.any():
            return
        main, counts = main_reason(self._counts), dict(zip(REASONS, self._counts.tolist(), strict=True))
        heading, width = "reasons", len(f"{self._counts.max():,}")
        for reason in sorted(counts, key=lambda each: (each is not main, -counts[each])):
            if counts[reason]:
                yield f"{heading:10}{counts[reason]:{width},}  {reason.cause}: {reason.remedy}"
                heading = ""
        if main is Reason.OVERDRIVEN:
            yield "warning   the signal is too steep for the board: its folds cannot keep up with the input"
