import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes import Words
from nodes.board import EXPERIMENTS
from tests.nodes.board.protocols.decoding import by_index, cut_points, decode

RECORD = EXPERIMENTS["two-0k5-3k5-10v"].record(1_500)
CODES = RECORD.codes.astype(int)
SLOW = np.rint(30_000 * np.sin(np.arange(1_500) / 20)).astype(int)
FAST = EXPERIMENTS["sine-1k5-6v5"].record(1_500).codes.astype(int)
LAYOUTS = {  # settings, the bytes sent, the values meant
    "little": ({}, CODES.astype("<u2").tobytes(), CODES),
    "big": ({"byte_order": "big"}, CODES.astype(">u2").tobytes(), CODES),
    "signed": ({"code_range": (-2048, 2047)}, (CODES - 2048).astype("<i2").tobytes(), CODES - 2048),
    "counts": ({"counts": True}, (CODES + 4096 * RECORD.counts.astype(int)).astype("<i2").tobytes(), CODES),
    "tagged": ({"mask": 0x0FFF}, (CODES | 0x6000).astype("<u2").tobytes(), CODES),
    "24 bits": (
        {"sample_type": "int24", "byte_order": "big"},
        b"".join(int(code).to_bytes(3, "big", signed=True) for code in SLOW * 201),
        SLOW * 201,
    ),
    "16 fast bits": ({"code_range": (0, 65_535)}, (FAST * 16).astype("<u2").tobytes(), FAST * 16),
    "16 bits": ({"code_range": (-32768, 32767)}, SLOW.astype("<i2").tobytes(), SLOW),
}


def words(**settings):
    return Words(rate=1, **settings).decoder()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_clean_stream_comes_out_whole(layout):
    settings, data, values = LAYOUTS[layout]
    assert by_index(decode(words(**settings), data, [1, 64, 65])) == dict(enumerate(values))


def test_counts():
    runs = decode(words(counts=True), LAYOUTS["counts"][1])
    assert np.array_equal(np.concatenate([run.counts for run in runs]), RECORD.counts)


@given(st.sampled_from(list(LAYOUTS)), st.integers(0, 1_000), st.integers(1_400, 2_600), cut_points)
def test_a_lost_byte_costs_a_short_gap_and_no_wrong_sample(layout, first, second, cuts):
    settings, data, values = LAYOUTS[layout]
    decoder = words(**settings)
    decoded = by_index(decode(decoder, data[:first] + data[first + 1 : second] + data[second + 1 :], cuts))
    assert decoded.items() <= dict(enumerate(values)).items()
    assert len(values) - len(decoded) == decoder.tally.lost_samples <= 2 * 97


def test_noise_gives_no_samples():
    assert decode(words(), np.random.default_rng(0).bytes(10_000)) == []
