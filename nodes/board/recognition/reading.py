"""What a stream of bytes may be, and how ways of reading it are compared.

The measure is description length: the bits it takes to write down each sample given those before it, and each
byte that the reading leaves unexplained. The right reading makes the smoothest signal and leaves the least.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOSTLY = 0.8  # lines and packets are lost and damaged, so no rule holds for all
AGAINST = 0.6  # of a count's steps go against the sample's: more than chance, though some counts are wrong
UNEXPLAINED_BITS = (
    2.0  # on top, for each byte that changes but is not read, so that a tie goes to the samples
)
MOST_READINGS, MOST_ALIKE = 14, 3  # that are worth unfolding; and of those, with one format of sample
MOST_CHANNELS = 8
CHANNEL_BITS = (
    0.7  # on top, for each sample and each doubling of the channels, so that a tie goes to the fewest
)


class Evidence(IntEnum):
    """What speaks for a kind of stream, from the weakest to the strongest."""

    NONE = 0
    SMOOTHNESS = 1  # the words make a signal
    PERIOD = 2  # the same bytes come at even steps
    TEXT = 3
    COUNTER = 4
    NUMBERS = 5
    CHECKSUM = 6


class Reading(NamedTuple):
    """decoder, settings: the node that reads the bytes this way, and what it must be told.
    bits: the description length of a byte, from the folded samples.
    spare_bits: the part of that which is not for the samples.
    density: samples a byte.
    guesses: sentences on what the bytes could not settle.
    """

    what: str
    decoder: str
    settings: Mapping[str, Any]
    bits: float = 0.0
    spare_bits: float = 0.0
    density: float = 1.0
    guesses: tuple[str, ...] = ()


class Recognition(NamedTuple):
    """readings: works out the ways to read the bytes, which takes a while.
    quality: near 1 at best. It ranks the same evidence at two baud rates.
    packets: the first few, if the bytes have packets.
    """

    what: str
    evidence: Evidence
    readings: Callable[[], Iterable[Reading]] = list
    quality: float = 1.0
    packets: Sequence[bytes] = ()


def likeliest(readings: Iterable[Reading]) -> list[Reading]:
    """Of several formats, since a signal that folds at most samples looks rough until it is unfolded."""
    alike = defaultdict(list)
    for reading in sorted(readings, key=attrgetter("bits")):
        form = map(reading.settings.get, ("sample_type", "byte_order", "mask", "channels"))
        alike[reading.decoder, *form].append(reading)
    kept = (reading for each in alike.values() for reading in each[:MOST_ALIKE])
    return sorted(kept, key=attrgetter("bits"))[:MOST_READINGS]


def bits_for_errors(errors: NDArray[Any]) -> NDArray[np.float64]:
    """The description length of an error of prediction, in whole steps, for each column.

    It is a mean of logarithms, so that the jumps at folds do not drown the rest.
    """
    return np.asarray(np.log2(1 + 2 * np.e * abs(errors)).mean(axis=0))


def bits_for(values: NDArray[Any]) -> float:
    """The description length of a value, by its best difference from those before. Channels are columns."""
    values = values.reshape(len(values), -1).astype(float)
    steps = (np.diff(values, order, axis=0) for order in (1, 2, 4))
    return float(np.min(list(map(bits_for_errors, steps)), axis=0).mean())


def bits_for_spare(values: NDArray[Any]) -> NDArray[np.float64]:
    """For each column of bytes that are not samples. A constant or a counter costs nothing."""
    steps = np.diff(values.astype(np.uint8), axis=0).astype(np.int8).astype(int)
    surprise = abs(steps - np.median(steps, axis=0))
    return np.asarray(bits_for_errors(surprise) + UNEXPLAINED_BITS * (surprise > 0).mean(axis=0))


def whole_steps(values: NDArray[Any]) -> NDArray[np.int64]:
    """Samples as multiples of the smallest step that they take. Fractions keep the precision of a float32."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    if (values % 1).any():
        values = np.rint(values / np.quantile(abs(values[values != 0]), 0.1) * 2**22)
    codes = values.clip(-(2**48), 2**48).astype(np.int64)
    return np.asarray(codes // (np.gcd.reduce(np.diff(codes.ravel())) or 1))


def counts_folds(counts: NDArray[Any], samples: NDArray[Any]) -> bool:
    """Where a count steps up, the folded sample drops."""
    steps = np.diff(counts)
    return bool(steps.any() and (steps * np.diff(samples) < 0)[steps != 0].mean() > AGAINST)
