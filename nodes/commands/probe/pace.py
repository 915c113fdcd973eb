"""What the times at which the bytes came say about the board."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.board.protocols.decoder import Decoder
from nodes.board.recognition.reading import MOSTLY
from nodes.board.timing.bursts import Bursts
from nodes.board.timing.clock import Clock
from nodes.commands.probe.listening import Pieces
from nodes.decoders.base import Decoding

HEADROOM = 1.05  # of a baud rate over the bytes that it carried, for the errors in counting them
SHORTEST_BLOCK = 64  # samples, which an unfolder needs
FEWEST_BLOCKS = 3
LONGEST_SILENCES = 16  # that are tried: some may be the computer's
FASTEST_RATE = 1e6  # at which a board is taken to sample its bursts


def sample_rate(decoder: Decoder[Any], pieces: Pieces) -> float:
    """Lost samples count too, where a counter tells of them."""
    decoded = ((decoder.feed(data), came) for came, data in pieces)
    points = [(runs[-1].end + decoder.pending, came) for runs, came in decoded if runs]
    if len(points) < 2:
        raise ValueError("too few samples came to measure their rate: listen for more --seconds")
    (first, began), (last, ended) = points[0], points[-1]
    clock = Clock((last - first) / (ended - began))
    for index, came in points:
        clock.observe(index, came)
    return 1 / clock.period


def is_steady(pieces: Pieces, seconds: float) -> bool:
    """False if a silence took so much of the time that the bytes may be one or two bursts."""
    return bool(np.diff([came for came, _ in pieces], append=pieces[0][0] + seconds).max() < seconds / 3)


def stretches(decoder: Decoder[Any], pieces: Pieces) -> list[NDArray[Any]]:
    """The samples from gap to gap."""
    groups: list[list[NDArray[Any]]] = []
    for run in [*(run for _, data in pieces for run in decoder.feed(data)), *decoder.flush()]:
        if run.seam or not groups:
            groups.append([])
        groups[-1].append(run.values)
    return list(map(np.concatenate, groups))


def blocks(node: Decoding, pieces: Pieces) -> Iterator[list[NDArray[Any]]]:
    """The samples as `burst` would give them, for each size of block that they seem to come in."""
    unbroken = stretches(node.decoder().keeping_repeats(), pieces)
    stream, count = b"".join(values.tobytes() for values in unbroken), sum(map(len, unbroken))
    for size in sorted({*_block_sizes(node, pieces), _commonest(map(len, unbroken))}):
        if size >= SHORTEST_BLOCK:
            keeper = Bursts(node.decoder, FASTEST_RATE, size)
            placed = [each for came, data in pieces for each in keeper.feed(data, came, came)]
            found = [each.run.values for each in placed + keeper.break_off()]
            found = [values for values in found if values.tobytes() in stream]  # with no line cut in two
            if len(found) >= max(FEWEST_BLOCKS, MOSTLY * (count / size - 2)):  # both ends may be cut off
                yield found


def _block_sizes(node: Decoding, pieces: Pieces) -> Iterator[int]:
    """A packet's, and the usual number of samples between the silences of each of several lengths."""
    decoder, decoded, totals = node.decoder().keeping_repeats(), 0, []
    for _, data in pieces:
        decoded += sum(len(run.values) for run in decoder.feed(data))
        totals.append(decoded + decoder.pending)
    yield decoder.timeline.length
    silences = np.diff([came for came, _ in pieces], append=math.inf)
    for length in np.sort(silences)[::-1][1:LONGEST_SILENCES]:
        yield _commonest(np.diff(np.array(totals)[silences > length / 2]).tolist())


def _commonest(sizes: Iterable[int]) -> int:
    return next((size for size, _ in Counter(sizes).most_common(1)), 0)


def carrying(baudrate: int, bits_a_second: float) -> int:
    """A USB device or a pseudo-terminal ignores its baud rate, but a decoder checks that it is enough."""
    if bits_a_second <= HEADROOM * baudrate:
        return baudrate
    return 1_000_000 * math.ceil(HEADROOM * bits_a_second / 1e6)
