import binascii
import struct
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.board.protocols.checksums import CHECKSUMS
from nodes.board.protocols.framing import Cobs
from nodes.board.protocols.timeline import Tally
from tests.nodes.board.protocols.decoding import by_index, cut_points, decode, packets
from tests.nodes.board.streams import cobs, slip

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
    decoder = packets(header=header, sample_type="int16", byte_order="big", checksum="crc16-xmodem")
    assert by_index(decode(decoder, data, cuts)) == {i: -i for i in range(960, 1124) if i // 4 not in damaged}
    assert decoder.tally.lost_samples == 4 * len(damaged)


def test_two_channels_of_volts_with_a_sample_index_and_a_trailer():
    def packet(index, *values):
        start = SYNC + struct.pack(f"<IH{len(values)}f", index, 4 * len(values), *values)
        return start + bytes([sum(start) % 256]) + b"\r\n"

    header = ["index:uint32", "bytes:uint16"]
    decoder = packets(
        header=header, sample_type="float32", channels=2, checksum="sum8", checksum_from=0, trailer="0D 0A"
    )
    data = packet(7, 0.5, 1) + packet(7, 0.5, 1) + packet(8, 2, 3, 4, 5) + packet(20, 6, 7)
    assert by_index(decode(decoder, data)) == {7: [0.5, 1], 8: [2, 3], 9: [4, 5], 20: [6, 7]}


@given(cut_points)
def test_with_only_a_sync_a_short_packet_is_still_a_gap(cuts):
    sent = [SYNC + struct.pack("<2H", 2 * n, 2 * n + 1) for n in range(6)]
    sent[3] = sent[3][:-1]
    runs = decode(packets(samples=2), b"\x01" + b"".join(sent), cuts)
    assert by_index(runs) == {i: i for i in range(12) if i // 2 != 3}


def test_with_no_counter_a_break_is_a_gap():
    decoder = packets(samples=1)
    assert by_index(decode(decoder, SYNC + b"\1\0") + decode(decoder, SYNC + b"\2\0")) == {0: 1, 2: 2}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "how long a packet is"),
        ({"samples": 4, "header": ["samples:uint8"]}, "how long a packet is"),
        ({"samples": 4, "header": ["conter:uint8"]}, 'header field "conter:uint8"'),
        ({"samples": 4, "header": ["counter"]}, "ROLE:TYPE"),
        ({"samples": 100_000}, "the limit is"),
        ({"samples": 4, "sync": ""}, 'add the setting "sync"'),
        ({"samples": 4, "mask": 0x1FFFF}, "16 bits"),
        ({"samples": 4, "mask": 1, "sample_type": "float32"}, 'remove "mask"'),
    ],
)
def test_impossible_layouts_are_explained(settings, message):
    with pytest.raises(ValueError, match=message):
        packets(**settings)


STUFFERS = {"cobs": cobs, "slip": slip}


@pytest.mark.parametrize(
    ("packet", "stuffed"),
    [
        (b"\0", b"\1\1"),
        (b"\x11\x22\0\x33", b"\3\x11\x22\2\x33"),
        (b"\x11\0\0\0", b"\2\x11\1\1\1"),
        (bytes(range(1, 255)), b"\xff" + bytes(range(1, 255))),
        (bytes(range(1, 256)), b"\xff" + bytes(range(1, 255)) + b"\2\xff"),
        (None, b"\5\x11"),
    ],
)
def test_cobs_by_example(packet, stuffed):
    assert Cobs.unstuff(stuffed) == packet


@given(st.sampled_from(list(STUFFERS)), st.lists(st.binary(min_size=1, max_size=600), max_size=8), cut_points)
def test_stuffed_packets_of_any_length_come_out_whole(framing, payloads, cuts):
    data = STUFFERS[framing](b"cut off")[3:] + b"".join(map(STUFFERS[framing], payloads))
    runs = decode(packets(sync="", framing=framing, sample_type="uint8"), data, cuts)
    assert by_index(runs) == dict(enumerate(b"".join(payloads)))


@pytest.mark.parametrize("framing", STUFFERS)
@pytest.mark.parametrize("lost", [slice(20, 21), slice(17, 18), slice(25, 40)])
def test_damage_to_stuffed_packets_is_a_gap_of_their_length(framing, lost):
    codes = [0xC0 * (n % 2) + 0xDB00 * (n % 3 == 0) + n for n in range(1, 65)]
    payloads = [struct.pack("<8H", *codes[at : at + 8]) for at in range(0, 64, 8)]
    data = bytearray(b"".join(STUFFERS[framing](each + bytes([sum(each) % 256])) for each in payloads))
    del data[lost]
    decoded = by_index(decode(packets(sync="", framing=framing, samples=8, checksum="sum8"), bytes(data)))
    lag = codes.index(decoded[min(decoded)]) - min(decoded)
    assert len(decoded) >= 48 and all(codes[index + lag] == code for index, code in decoded.items())


@pytest.mark.parametrize(
    ("settings", "data", "codes"),
    [
        ({"sample_type": "int24", "byte_order": "big"}, "FFFFFE 800000 7FFFFF", [-2, -(2**23), 2**23 - 1]),
        ({"sample_type": "uint24"}, "010203 FFFFFF", [0x030201, 2**24 - 1]),
        ({"mask": 0x0FFF}, "3462 FFFF", [0x234, 0xFFF]),
        ({"mask": 0xFFF0, "sample_type": "int16"}, "F5FF 1A00", [-1, 1]),
        ({"mask": 0x077F, "byte_order": "big"}, "8705", [7 << 7 | 5]),
        ({"mask": 0xFFFFFF00, "sample_type": "int32"}, "01FEFFFF", [-2]),
        ({"trailer": "?? 0A"}, "3412 770A", [0x1234]),
    ],
)
def test_samples_of_other_widths_and_under_masks(settings, data, codes):
    [run] = packets(sync="", framing="datagram", **settings).feed(bytes.fromhex(data))
    assert run.values.tolist() == codes


def checked(number, codes):
    body = struct.pack("<B4H", number % 256, *codes)
    return SYNC + body + struct.pack("<I", zlib.crc32(SYNC + body))


@pytest.mark.parametrize(
    "signal", [lambda n: [n % 4096] * 4, lambda n: [n % 32] * 4], ids=["new", "periodic"]
)
@pytest.mark.parametrize("resumes", [300, 512 + 44, 512])
def test_packets_that_end_in_their_own_crc_are_no_repeats_after_a_long_loss(signal, resumes):
    decoder = packets(header=["counter:uint8"], samples=4, checksum="crc32", checksum_from=0)
    numbers = [*range(100), *range(resumes, resumes + 100)]
    runs = decode(decoder, b"".join(checked(n, signal(n)) for n in numbers))
    assert list(by_index(runs).values()) == [code for n in numbers for code in signal(n)]


def test_a_packet_that_was_overtaken_is_counted_and_is_no_reset():
    decoder = packets(header=["counter:uint8"], samples=4, checksum="crc32", checksum_from=0)
    order = [253, 254, 256, 257, 255, 258, 258, 254, 259]
    decoded = by_index(decode(decoder, b"".join(checked(n, [n] * 4) for n in order)))
    assert decoded == {i: i // 4 for i in range(4 * 253, 4 * 260) if i // 4 != 255}
    assert decoder.tally == Tally(lost_samples=4, repeats=2, reordered=1)
