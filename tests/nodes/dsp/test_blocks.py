"""What USLSE and USAlg owe to the block code that they share."""

from itertools import pairwise, product

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.dsp import unfold
from nodes.dsp.blocks.stitching import BLOCK
from nodes.dsp.decoder import UNKNOWN_COUNT, Decided, Observed
from nodes.dsp.usalg import Usalg
from nodes.dsp.uslse import Uslse

pytestmark = pytest.mark.parametrize("method", [Uslse, Usalg])

TONES = EXPERIMENTS["two-0k5-2k5-10v"]
BAND = TONES.bandwidth / Board.rate


def observed(phase):
    return Observed(phase, np.full(len(phase), UNKNOWN_COUNT, np.int8), np.zeros(len(phase), bool))


def decode(decoder, phase, cuts=()):
    parts = [decoder.push(observed(phase[first:end])) for first, end in pairwise([0, *cuts, len(phase)])]
    return Decided(*map(np.concatenate, zip(*parts, decoder.flush(), strict=True)))


def with_garbage(record, first, count, seed=0):
    phase = record.y / 2
    phase[first : first + count] = np.random.default_rng(seed).uniform(-0.5, 0.5, count)
    return phase


def test_any_split_gives_the_same_result(method):
    phase, rng = with_garbage(TONES.record(2_500), 900, 300), np.random.default_rng(0)
    whole = decode(method(BAND), phase)
    for cuts in (range(2_500), range(0, 2_500, 256), [256, 448], np.sort(rng.integers(0, 2_500, 12))):
        assert all(map(np.array_equal, decode(method(BAND), phase, cuts), whole))


def test_less_than_a_block_is_held_back(method):
    decoder, phase = method(BAND), TONES.record(1_000).y / 2
    given = np.cumsum([len(decoder.push(observed(phase[n : n + 1])).folds) for n in range(1_000)])
    assert (np.arange(1, 1_001) - given).max() < BLOCK


@pytest.mark.parametrize("length", [0, 1, 2, 3, 15, 100, 255, 256, 257, 447, 448, 449])
def test_every_length_is_decided_and_what_is_trusted_is_right(method, length):
    record = TONES.record(length)
    decided = decode(method(BAND), record.y / 2)
    assert len(decided.folds) == length
    assert len(set((decided.folds - record.folds)[decided.trusted])) <= 1
    assert length < 100 or decided.trusted.mean() > 0.95


@pytest.mark.parametrize("count", [6, 10, 40, 1_500])
def test_after_garbage_lock_returns_on_the_right_level(method, count):
    for seed in range(10):
        record, first = TONES.record(12_000, seed), 5_000 + 17 * seed
        y = 2 * with_garbage(record, first, count, seed)
        result = unfold(y, 1, Board.rate, TONES.bandwidth, method.__name__.lower())
        after = slice(first + count + 2 * BLOCK, -1)
        assert np.array_equal(result.folds[after], record.folds[after])
        assert result.trusted[after].all()


def test_trust_is_honest_from_easy_to_hopeless(method):
    slips = silent = trusted = misplaced = 0
    for oversampling, peak, noise in product((2, 5, 10, 40), (3, 10, 100, 1_000), (0.01, 0.1, 0.2, 0.4)):
        volts = Signal("noise", peak, 1, noise=3 * noise / peak).sample(0, 1_500, 2 * oversampling, seed=peak)
        decided = decode(method(0.5 / oversampling), volts / 2 - np.rint(volts / 2))
        error = decided.folds - np.rint(volts / 2)
        slipped, flagged = np.diff(error) != 0, np.convolve(~decided.trusted, np.ones(65), "same") > 0
        slips, silent = slips + slipped.sum(), silent + (slipped & ~flagged[1:]).sum()
        for stretch in np.split(np.arange(len(error)), np.flatnonzero(decided.fresh)):
            levels = error[stretch][decided.trusted[stretch]]
            trusted, misplaced = trusted + len(levels), misplaced + np.sum(levels != levels[:1])
    assert silent <= 0.001 * slips
    assert trusted > 10_000
    assert misplaced <= 0.001 * trusted


@pytest.mark.parametrize("waveform", ["fsk", "ask"])
def test_a_corner_of_a_fold_a_sample_leaves_no_trusted_slope(method, waveform):
    record = Board().record(Signal(waveform, 10, 3_500), 30_000)
    decided = decode(method(3_500 / Board.rate), record.y / 2)
    slipped = np.diff(decided.folds - record.folds) != 0
    assert not (slipped & decided.trusted[1:] & decided.trusted[:-1]).any()


@pytest.mark.parametrize("band", [0.005, 0.05, 0.25, 0.49])
def test_noise_is_not_trusted_and_its_folds_stay_small(method, band):
    decided = decode(method(band), np.random.default_rng(1).uniform(-0.5, 0.5, 10_000))
    assert decided.trusted.mean() < 0.01
    assert np.abs(decided.folds).max() < 2**24
