"""The checksums that firmware commonly uses, under their names in the CRC RevEng catalogue."""

import binascii
import zlib
from collections.abc import Callable
from functools import reduce
from operator import xor
from typing import Literal

Checksum = Literal[
    "none", "sum8", "xor8", "sum16", "crc8", "crc8-maxim", "crc16-modbus",
    "crc16-ccitt-false", "crc16-xmodem", "crc32",
]  # fmt: skip


def _table_crc(shift: Callable[[int], int], initial: int = 0) -> Callable[[bytes], int]:
    """A reflected CRC, or any 8-bit one, from what one clock does to its register."""
    table = list(range(256))
    for _ in range(8):
        table = [shift(register) for register in table]

    def crc(data: bytes) -> int:
        register = initial
        for byte in data:
            register = table[(register ^ byte) & 0xFF] ^ register >> 8
        return register

    return crc


# Each name's size in bytes, and its function.
CHECKSUMS: dict[Checksum, tuple[int, Callable[[bytes], int]]] = {
    "none": (0, lambda data: 0),
    "sum8": (1, lambda data: sum(data) & 0xFF),
    "xor8": (1, lambda data: reduce(xor, data, 0)),
    "sum16": (2, lambda data: sum(data) & 0xFFFF),
    "crc8": (1, _table_crc(lambda r: r << 1 ^ 0x107 * (r >> 7))),
    "crc8-maxim": (1, _table_crc(lambda r: r >> 1 ^ 0x8C * (r & 1))),
    "crc16-modbus": (2, _table_crc(lambda r: r >> 1 ^ 0xA001 * (r & 1), 0xFFFF)),
    "crc16-ccitt-false": (2, lambda data: binascii.crc_hqx(data, 0xFFFF)),
    "crc16-xmodem": (2, lambda data: binascii.crc_hqx(data, 0)),
    "crc32": (4, zlib.crc32),
}
