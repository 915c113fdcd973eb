"""Lists the readings of the bytes as bare words."""

from functools import partial
from itertools import product
from operator import attrgetter

import numpy as np

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.samples import SampleFormat
from nodes.board.recognition.reading import Evidence, Reading, Recognition, bits_for, counts_folds
from nodes.board.recognition.samples import MASK_BITS, SHAPES, Settings, described, formats, read

FEWEST_BYTES = 192
PART_BYTES, PARTS = 1 << 12, 3  # the best stands for all, since a lost byte spoils the rest of a part
FEWEST_VALUES = 32  # of a byte. Too high a baud rate gives runs of ones and zeros, and there are few of those
NOISE_BITS = 7.5  # a byte, above which there is no signal


def as_words(data: bytes) -> Recognition:
    starts = range(0, max(len(data) - PART_BYTES, 0) + 1, max(len(data) // PARTS, PART_BYTES))
    found: dict[str, Reading] = {}
    for at, (size, order) in product(starts if len(data) >= FEWEST_BYTES else (), SHAPES):
        alignments = [data[first : first + PART_BYTES] for first in range(at, at + size)]
        for part, settings in [(each, form) for each in alignments for form in formats(each, size, order)]:
            is_float = settings["sample_type"] == "float32"  # which the decoder could not realign
            if not is_float and part is min(alignments, key=partial(_roughness, settings)):  # as it would
                reading = _reading(part, size, settings)
                found[reading.what] = min(found.get(reading.what, reading), reading, key=attrgetter("bits"))
    bits = min((reading.bits for reading in found.values()), default=np.inf)
    if bits > NOISE_BITS or len(set(data)) < FEWEST_VALUES:
        return Recognition("unknown bytes", Evidence.NONE, found.values, quality=0)
    return Recognition("bytes with no packets or text", Evidence.SMOOTHNESS, found.values, 1 - bits / 8)


def _roughness(settings: Settings, data: bytes) -> float:
    return bits_for(SampleFormat(**settings).read(data))


def _reading(data: bytes, size: int, settings: Settings) -> Reading:
    (values, spare_bits), order = read(data, settings), settings["byte_order"]
    what, tops = f"bare {described(settings)}", SampleFormat("int16", order, 0xF000).read(data)
    if settings.get("mask") == TOP_CODE and counts_folds(tops, values):
        what, settings = f"bare {order}-endian codes under counts", {"byte_order": order, "counts": True}
        spare_bits = MASK_BITS  # they are explained
    bits = bits_for(values) + spare_bits
    return Reading(what, "words", settings, bits / size, spare_bits / size, density=1 / size)
