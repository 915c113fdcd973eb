"""How a binary sample lies in its bytes: its type, its byte order, and which of its bits are the code."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

ByteOrder = Literal["little", "big"]
IntegerType = Literal["uint8", "int8", "uint16", "int16", "uint24", "int24", "uint32", "int32"]
SampleType = IntegerType | Literal["float32", "float64"]

Words = NDArray[Any]


class SampleFormat:
    """The bits of `mask` are moved together at the low end. In a signed type, the top one is the sign."""

    def __init__(
        self, sample_type: SampleType = "uint16", byte_order: ByteOrder = "little", mask: int | None = None
    ) -> None:
        width = int(sample_type.lstrip("uintfloa"))
        if mask is not None and sample_type.startswith("float"):
            raise ValueError(f'a {sample_type} has no bits to pick: remove "mask"')
        if mask is not None and not 0 < mask < 1 << width:
            raise ValueError(
                f'"mask" must pick some of a {sample_type}\'s {width} bits, and {mask:#x} does not'
            )
        self.size, self.byte_order, self.mask = width // 8, byte_order, mask
        self.bits, self._is_signed = (mask.bit_count() if mask else width), sample_type.startswith("int")
        self._type = np.dtype("uint8" if width == 24 else sample_type).newbyteorder(byte_order)
        self._fields = [ones.span() for ones in re.finditer("1+", f"{mask or 0:b}"[::-1])]

    @property
    def code_range(self) -> tuple[int, int]:
        """All that its bits can hold."""
        lowest = -(1 << self.bits - 1) * self._is_signed
        return lowest, lowest + (1 << self.bits) - 1

    def read(self, data: bytes) -> Words:
        return self.codes(self.words(data))

    def words(self, data: bytes) -> Words:
        """With all their bits. An unfinished one at the end is left out."""
        count = len(data) // self.size
        if self.size != 3:
            return np.frombuffer(data, self._type, count)
        columns = np.frombuffer(data, np.uint8, 3 * count).reshape(count, 3).T.astype(np.int32)
        low, middle, high = columns if self.byte_order == "little" else columns[::-1]
        return self._with_sign(high << 16 | middle << 8 | low, 24)

    def codes(self, words: Words) -> Words:
        if not self._fields:
            return words
        words, codes = words.astype(np.int64), np.zeros(words.shape, np.int64)
        for low, high in reversed(self._fields):
            codes = codes << high - low | words >> low & (1 << high - low) - 1
        return self._with_sign(codes, self.bits)

    def _with_sign(self, values: Words, bits: int) -> Words:
        return values - (values >> bits - 1 << bits) if self._is_signed else values
