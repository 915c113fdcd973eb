"""Lists the readings of the bytes as bare words."""

from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.samples import SampleFormat
from nodes.board.recognition.reading import Evidence, Reading, Recognition, bits_for, counts_folds
from nodes.board.recognition.samples import SHAPES, Settings, described, formats, read

FEWEST_BYTES = 192
PART_BYTES, PARTS = 1 << 12, 3  # the best stands for all, since a lost byte spoils the rest of a part
FEWEST_VALUES = 32  # of a byte. Too high a baud rate gives runs of ones and zeros, and there are few of those
NOISE_BITS = 7.5  # a byte, above which there is no signal


def as_words(data: bytes) -> Recognition:
    starts = range(0, max(len(data) - PART_BYTES, 0) + 1, max(len(data) // PARTS, PART_BYTES))
    found: dict[str, Reading] = {}
    for at, (size, order) in product(starts if len(data) >= FEWEST_BYTES else (), SHAPES):
        alignments = [data[first : first + PART_BYTES] for first in range(at, at + size)]
        whole: Any = {"sample_type": f"uint{8 * size}", "byte_order": order}
        for settings in formats(_smoothest(alignments, whole), size, order):
            if settings["sample_type"] != "float32":  # which the decoder could not realign
                reading = _reading(alignments, settings)
                found[reading.what] = min(found.get(reading.what, reading), reading, key=attrgetter("bits"))
    bits = min((reading.bits for reading in found.values()), default=np.inf)
    if bits > NOISE_BITS or len(set(data)) < FEWEST_VALUES:
        return Recognition("unknown bytes", Evidence.NONE, found.values, quality=0)
    return Recognition("bytes with no packets or text", Evidence.SMOOTHNESS, found.values, 1 - bits / 8)


def _smoothest(alignments: list[bytes], settings: Settings) -> bytes:
    """The one that the decoder will take."""
    return min(alignments, key=lambda data: bits_for(SampleFormat(**settings).read(data)))


def _reading(alignments: list[bytes], settings: Settings) -> Reading:
    data, size, order = _smoothest(alignments, settings), len(alignments), settings["byte_order"]
    (values, spare_bits), what = read(data, settings), f"bare {described(settings)}"
    tops = SampleFormat("int16", order, 0xF000).read(data)
    if settings.get("mask") == TOP_CODE and counts_folds(tops, values):
        what, settings = f"bare {order}-endian codes under counts", {"byte_order": order, "counts": True}
    bits = bits_for(values) + spare_bits
    return Reading(what, "words", settings, bits / size, spare_bits / size, density=1 / size)
