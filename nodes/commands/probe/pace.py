"""What the times at which the bytes came say about the board."""

import math
from collections.abc import Iterator

import numpy as np

from nodes.board.protocols.decoder import Decoder
from nodes.board.timing.clock import Clock
from nodes.commands.probe.listening import Pieces

HEADROOM = 1.05  # of a baud rate over the bytes that it carried, for the errors in counting them
PAUSE_SECONDS, PAUSE_SAMPLES = 0.1, 20  # a longer pause is not the computer's or the adapter's doing


def sample_rate(decoder: Decoder, pieces: Pieces) -> float:
    """Lost samples count too, where a counter tells of them."""
    decoded = ((decoder.feed(data), came) for came, data in pieces)
    points = [(runs[-1].start + len(runs[-1].values), came) for runs, came in decoded if runs]
    if len(points) < 2:
        raise ValueError("too few samples came to measure their rate: listen for more --seconds")
    (first, began), (last, ended) = points[0], points[-1]
    clock = Clock((last - first) / (ended - began))
    for index, came in points:
        clock.observe(index, came)
    return 1 / clock.period


def doubts(pieces: Pieces, rate: float) -> Iterator[str]:
    """Reasons for which that rate may not be the one at which the board samples."""
    if (pause := np.diff([came for came, _ in pieces]).max()) > max(PAUSE_SECONDS, PAUSE_SAMPLES / rate):
        yield (
            f"the bytes come in bursts, up to {pause:.2g} s apart: "
            'if the board stops sampling between them, this "rate" is too low'
        )


def carrying(baudrate: int, bits_a_second: float) -> int:
    """A USB device or a pseudo-terminal ignores its baud rate, but a decoder checks that it is enough."""
    if bits_a_second <= HEADROOM * baudrate:
        return baudrate
    return 1_000_000 * math.ceil(HEADROOM * bits_a_second / 1e6)
