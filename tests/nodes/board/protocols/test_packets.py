import binascii
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.board.protocols.checksums import CHECKSUMS
from nodes.board.protocols.packets import PacketDecoder
from tests.nodes.board.protocols.decoding import by_index, cut_points, decode

SYNC = b"\xaa\x55"
CHECK_VALUES = {
    "none": 0,
    "sum8": 0xDD,
    "xor8": 0x31,
    "sum16": 0x01DD,
    "crc8": 0xF4,
    "crc8-maxim": 0xA1,
    "crc16-modbus": 0x4B37,
    "crc16-ccitt-false": 0x29B1,
    "crc16-xmodem": 0x31C3,
    "crc32": 0xCBF43926,
}


def test_checksums_give_their_catalogued_check_values():
    assert {name: function(b"123456789") for name, (_, function) in CHECKSUMS.items()} == CHECK_VALUES


def counted(number):
    body = struct.pack(">BBB4h", number % 256, 0, 4, *range(-4 * number, -4 * number - 4, -1))
    return SYNC + body + struct.pack(">H", binascii.crc_hqx(body, 0))


@given(st.sets(st.integers(241, 279)), cut_points)
def test_damaged_packets_are_gaps_of_the_right_length(damaged, cuts):
    data = b"".join(counted(n)[: 7 if n in damaged else None] for n in range(240, 281))
    header = ["counter:uint8", "skip:uint8", "samples:uint8"]
    decoder = PacketDecoder(SYNC, header, "int16", byte_order="big", checksum="crc16-xmodem")
    assert by_index(decode(decoder, data, cuts)) == {i: -i for i in range(960, 1124) if i // 4 not in damaged}
    assert decoder.tally.lost_samples == 4 * len(damaged)


def test_two_channels_of_volts_with_a_sample_index_and_a_trailer():
    def packet(index, *values):
        start = SYNC + struct.pack(f"<IH{len(values)}f", index, 4 * len(values), *values)
        return start + bytes([sum(start) % 256]) + b"\r\n"

    header = ["index:uint32", "bytes:uint16"]
    decoder = PacketDecoder(
        SYNC, header, "float32", None, 2, checksum="sum8", checksum_from=0, trailer=b"\r\n"
    )
    data = packet(7, 0.5, 1) + packet(7, 0.5, 1) + packet(8, 2, 3, 4, 5) + packet(20, 6, 7)
    assert by_index(decode(decoder, data)) == {7: [0.5, 1], 8: [2, 3], 9: [4, 5], 20: [6, 7]}


@given(cut_points)
def test_with_only_a_sync_a_short_packet_is_still_a_gap(cuts):
    packets = [SYNC + struct.pack("<2H", 2 * n, 2 * n + 1) for n in range(6)]
    packets[3] = packets[3][:-1]
    runs = decode(PacketDecoder(SYNC, samples=2), b"\x01" + b"".join(packets), cuts)
    assert by_index(runs) == {i: i for i in range(12) if i // 2 != 3}


def test_with_no_counter_a_break_is_a_gap():
    decoder = PacketDecoder(SYNC, samples=1)
    assert by_index(decode(decoder, SYNC + b"\1\0") + decode(decoder, SYNC + b"\2\0")) == {0: 1, 2: 2}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "how long a packet is"),
        ({"samples": 4, "header": ["samples:uint8"]}, "how long a packet is"),
        ({"samples": 4, "header": ["conter:uint8"]}, 'header field "conter:uint8"'),
        ({"samples": 4, "header": ["counter"]}, "ROLE:TYPE"),
        ({"samples": 100_000}, "the limit is"),
    ],
)
def test_impossible_layouts_are_explained(settings, message):
    with pytest.raises(ValueError, match=message):
        PacketDecoder(SYNC, **settings)
