import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.board.protocols.frames import SYNC, FrameDecoder, encode
from tests.nodes.board.protocols.decoding import by_index, cut_points, decode

CODES = np.array([0, 1, 2048, 2482, 4095, 100, 3000, 7], np.uint16)
COUNTS = np.array([1, 1, 0, 0, -1, -1, -7, 7], np.int8)
EXAMPLES = {
    "words": "a55a4d31 01 01 0800 e8030000 0010 0110 0008 b209 ffff 64f0 b89b 0770 58d04dd2",
    "packed": "a55a4d31 02 01 0800 e8030000 001000 00289b ff4f06 b87b00 e3fd5a77",
}
FALSE_HEADER = SYNC + bytes.fromhex("01 00 0004 78563412")  # claims the longest frame there is


def frame(index, codes=CODES, payload="words"):
    return encode(codes, None, index, payload, len(codes))


@pytest.mark.parametrize(("payload", "counts"), [("words", COUNTS.tolist()), ("packed", [1] + [-128] * 7)])
def test_the_documented_examples(payload, counts):
    data = bytes.fromhex(EXAMPLES[payload])
    assert encode(CODES, COUNTS, 1000, payload) == data
    [run] = FrameDecoder().feed(data)
    assert (run.start, run.values.tolist(), run.counts.tolist()) == (1000, CODES.tolist(), counts)


def test_mixed_frames_across_the_wrap_make_one_run():
    [run] = FrameDecoder().feed(frame(2**32 - 8) + frame(0, payload="packed") + frame(8))
    assert (run.start, run.values.tolist(), run.counts) == (2**32 - 8, CODES.tolist() * 3, None)


@pytest.mark.parametrize(
    ("indices", "starts", "tally"),
    [
        ([0, 24], [0, 24], {"lost_samples": 16}),
        ([2**32 - 16, 8], [2**32 - 16, 2**32 + 8], {"lost_samples": 16}),
        ([0, 0, 8], [0, 8], {"repeats": 1}),
        ([800, 0, 8], [800, 816, 824], {"resets": 1}),
        ([3 * 10**9, 0], [3 * 10**9, 3 * 10**9 + 16], {"resets": 1}),
    ],
    ids=["gap", "gap at the wrap", "repeat", "reset", "reset after eight hours"],
)
def test_indices(indices, starts, tally):
    decoder = FrameDecoder()
    assert [run.start for index in indices for run in decoder.feed(frame(index))] == starts
    assert {key: count for key, count in vars(decoder.tally).items() if count} == tally


def test_the_same_index_with_other_samples_is_a_reset():
    assert [run.start for run in FrameDecoder().feed(frame(0) + frame(0, CODES[::-1]))] == [0, 16]


@pytest.mark.parametrize("damage", [FALSE_HEADER, frame(8, np.zeros(1024, np.uint16))[:40]])
def test_a_false_header_does_not_hold_back_the_next_frame(damage):
    decoder = FrameDecoder()
    assert [run.start for run in decoder.feed(frame(0) + damage + frame(1032))] == [0, 1032]
    assert (decoder.tally.crc_errors, decoder.tally.skipped_bytes) == (1, len(damage))


def test_a_frame_whose_samples_spell_a_frame_survives():
    words = np.frombuffer(frame(99_999) + bytes(32), "<u2")
    outer = encode(words & 0xFFF, (words.view(np.int16) >> 12).astype(np.int8), 8)
    assert frame(99_999) in outer
    assert list(by_index(decode(FrameDecoder(), frame(0) + outer, range(200)))) == list(range(40))


def test_noise_is_not_hoarded():
    decoder, noise = FrameDecoder(), FALSE_HEADER * 5_000
    assert decoder.feed(noise) == []
    assert len(noise) - decoder.tally.skipped_bytes < 2_100


junk = st.lists(st.binary(max_size=20) | st.sampled_from([SYNC, SYNC[:3], FALSE_HEADER]), max_size=3)
fates = st.sampled_from(["sent", "sent", "twice", "missing", "cut", "flipped"])
plans = st.lists(
    st.tuples(st.integers(1, 16), st.sampled_from(["words", "packed"]), fates, junk), max_size=12
)


@given(plans, st.sampled_from([0, 2**32 - 64]), cut_points, st.integers(0, 2**32))
def test_exactly_the_undamaged_frames_come_out_however_the_bytes_are_split(plan, index, cuts, seed):
    rng = np.random.default_rng(seed)
    data, expected = frame(index), dict(enumerate(CODES.tolist(), index))
    index += len(CODES)
    for eighths, payload, fate, before in plan:
        codes = rng.integers(0, 4096, 8 * eighths, np.uint16)
        sent = bytearray(frame(index, codes, payload))
        if fate == "flipped":
            sent[rng.integers(len(sent))] ^= 1 << rng.integers(8)
        elif fate == "cut":
            del sent[rng.integers(len(sent) - 4) :]
        elif fate != "missing":
            expected |= enumerate(codes.tolist(), index)
        data += b"".join(before) + sent * {"missing": 0, "twice": 2}.get(fate, 1)
        index += len(codes)
    whole, split = FrameDecoder(), FrameDecoder()
    assert by_index(decode(whole, data)) == by_index(decode(split, data, cuts)) == expected
    assert whole.tally == split.tally
    assert len(expected) + split.tally.lost_samples == max(expected) - min(expected) + 1


@pytest.mark.parametrize("piece", [1, 13, 528, 4096, 100_000])
@pytest.mark.parametrize("name", ["words", "packed", "damaged"])
def test_reference_streams(shared_data, name, piece):
    data = (shared_data / "frames" / f"{name}.bin").read_bytes()
    truth = np.load(shared_data / "frames" / "expected.npz")
    runs = decode(FrameDecoder(), data, range(0, len(data), piece))
    offsets = np.arange(len(truth["codes"]))
    kept = offsets[~np.isin(offsets // 256, truth["lost_frames"] if name == "damaged" else [])]
    assert by_index(runs) == dict(zip(kept + truth["first_index"], truth["codes"][kept], strict=True))
    known = slice(None, None, 256 if name == "packed" else 1)
    assert np.array_equal(np.concatenate([run.counts for run in runs])[known], truth["counts"][kept][known])


@pytest.mark.parametrize("resent", [1, 3, 50])
def test_a_resent_run_of_frames_comes_out_once(resent):
    order = [*range(50), *range(50 - resent, 60)]
    decoder = FrameDecoder()
    runs = decode(decoder, b"".join(frame(1000 + 8 * n) for n in order))
    assert list(by_index(runs)) == list(range(1000, 1480))
    assert (decoder.tally.repeats, decoder.tally.resets) == (resent, 0)
