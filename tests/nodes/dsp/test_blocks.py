"""What USLSE and USAlg owe to the block code that they share."""

from itertools import product

import numpy as np
import pytest

from nodes.board import Board, Signal
from nodes.commands.evaluate.scoring import Score
from nodes.dsp import Unfolder
from nodes.dsp.methods.blocks.stitching import BLOCK
from tests.nodes.dsp.signals import RATE, Case, gaussian, paper

pytestmark = pytest.mark.parametrize("method", ["uslse", "usalg"])


def test_little_more_than_a_block_is_held_back(method):
    case, unfolder = paper(count=8_000), Unfolder(1.0, RATE, 2_500, method)
    given = np.cumsum([len(unfolder.push(part)) for part in case.y.reshape(-1, 4)])
    assert (4 * np.arange(1, given.size + 1) - given)[1_200:].max() < BLOCK + 128


@pytest.mark.parametrize("length", [0, 1, 2, 3, 15, 100, 255, 256, 257, 447, 448, 449])
def test_every_length_is_decided_and_what_is_trusted_is_right(method, length):
    case = paper(count=length)
    result = case.unfold(method)
    assert len(result) == length
    assert len(set((result.folds - case.folds)[result.trusted])) <= 1
    assert length < 100 or result.trusted.mean() > 0.95


@pytest.mark.parametrize("count", [6, 10, 40, 1_500])
def test_after_garbage_lock_returns_on_the_right_level(method, count):
    for seed in range(10):
        first = 5_000 + 17 * seed
        case = paper(seed=seed).with_garbage(first, count, seed)
        result, after = case.unfold(method), slice(first + count + 2 * BLOCK, -1)
        assert np.array_equal(result.folds[after], case.folds[after])
        assert result.trusted[after].all()


def test_trust_is_honest_from_easy_to_hopeless(method):
    cells = product((2, 5, 10, 40), (3, 10, 100, 1_000), (0.01, 0.1, 0.2, 0.4))
    cases = (gaussian(oversampling, peak, noise, 1_500, peak) for oversampling, peak, noise in cells)
    total = sum((Score.of(case.unfold(method), case.folds) for case in cases), Score())
    assert total.samples - total.untrusted > 10_000
    assert total.wrong_yet_trusted <= 2e-4 * total.samples


@pytest.mark.parametrize("waveform", ["fsk", "ask"])
def test_a_corner_of_a_fold_a_sample_leaves_no_trusted_slope(method, waveform):
    record = Board().record(Signal(waveform, 10, 3_500), 30_000)
    result = Case(record.y, record.folds, 3_500).unfold(method)
    slipped = np.diff(result.folds - record.folds) != 0
    assert not (slipped & result.trusted[1:] & result.trusted[:-1]).any()


@pytest.mark.parametrize("band", [0.005, 0.05, 0.25, 0.49])
def test_noise_is_not_trusted_and_its_folds_stay_small(method, band):
    result = Case(np.random.default_rng(1).uniform(-1, 1, 10_000), None, band * RATE).unfold(method)
    assert result.trusted.mean() < 0.01
    assert np.abs(result.folds).max() < 2**24


def test_a_band_pass_signal_is_refused(method):
    with pytest.raises(ValueError, match='only "auto" and "lp"'):
        Unfolder(1.0, RATE, (30_000, 32_000), method)
