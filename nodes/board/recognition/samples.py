"""Lists the formats that binary samples of a given size may have."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.samples import ByteOrder, SampleFormat, Words
from nodes.board.recognition.reading import bits_for_spare, whole_steps

ORDERS: tuple[ByteOrder, ...] = "little", "big"
SHAPES: list[tuple[int, ByteOrder]] = [*product((2, 3, 4), ORDERS), (1, "little")]  # the likeliest first
RARELY = 0.01  # a bit that is set this seldom is damage
FEWEST_BITS = 5  # of each byte, where its top bits mark its place in the word
VARIED = 64  # different words, among which a bit is not constant by chance
LARGEST_FLOAT = 1e9  # beyond which, or under whose inverse, the bytes are no float
# On top for each sample, under a mask and for each byte, so that a tie goes to the plainest and narrowest
MASK_BITS, SIZE_BITS = 0.1, 0.02


Settings = dict[str, Any]  # "sample_type", "byte_order" and perhaps "mask"


def formats(data: bytes, size: int, order: ByteOrder) -> Iterator[Settings]:
    """`data` begins with a sample."""
    unsigned: Any = f"uint{8 * size}"
    for mask in _masks(SampleFormat(unsigned, order).words(data).astype(np.int64), 8 * size):
        signs = {kind: SampleFormat(kind, order, mask).read(data) for kind in (unsigned, unsigned[1:])}
        # Read with the wrong sign, a signal leaps from one end of the range to the other.
        kind = min(signs, key=lambda kind: abs(np.diff(signs[kind].astype(np.int64))).sum())
        yield {"sample_type": kind, "byte_order": order} | ({"mask": mask} if mask else {})
    if size == 4:
        floats = SampleFormat("float32", order).read(data)
        sizes = abs(floats[floats != 0])
        if len(sizes) and ((sizes < LARGEST_FLOAT) & (sizes > 1 / LARGEST_FLOAT)).mean() > 1 - RARELY:
            yield {"sample_type": "float32", "byte_order": order}


def read(data: bytes, settings: Settings) -> tuple[Words, float]:
    """The samples in whole steps, and the description length of what the mask drops from each."""
    form = SampleFormat(**settings)
    if not form.mask:
        return whole_steps(form.read(data)), form.size * SIZE_BITS
    dropped = whole_steps(form.words(data).astype(np.int64) & ~form.mask & (1 << 8 * form.size) - 1)
    return whole_steps(form.read(data)), form.size * SIZE_BITS + MASK_BITS + float(
        bits_for_spare(dropped[:, None])[0]
    )


def described(settings: Mapping[str, Any]) -> str:
    order = f"{settings['byte_order']}-endian " * (not settings["sample_type"].endswith("8"))
    mask = f" under the mask 0x{settings['mask']:04X}" if "mask" in settings else ""
    return f"{order}{settings['sample_type']}{mask}"


def _masks(words: Words, width: int) -> Iterator[int | None]:
    """None is for the whole word."""
    changing = abs((words[:, None] >> np.arange(width) & 1).mean(axis=0) - 0.5) < 0.5 - RARELY
    top = int(np.flatnonzero(changing).max(initial=-1)) + 1
    is_tagged = width == 16 and top <= TOP_CODE.bit_length() and np.median(words) > TOP_CODE
    yield TOP_CODE if is_tagged else None  # a tag is a channel's number above the usual code
    holes = sum(1 << bit for bit in range(top) if not changing[bit] and bit % 8 >= FEWEST_BITS)
    if holes and width < 32 and len(np.unique(words)) >= VARIED:
        yield (TOP_CODE if is_tagged else (1 << width) - 1) & ~holes
    if width == 16 and top > TOP_CODE.bit_length():  # flags that change, above the usual code or below it
        yield from (TOP_CODE, TOP_CODE << 4)
