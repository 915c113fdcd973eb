import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board
from nodes.dsp import Unfolder, unfold
from nodes.tracks import UNKNOWN_COUNT


@pytest.mark.parametrize("name", ["sine-1k5-10v-noisy", "two-0k5-2k5-10v", "ask-3k5-6v5-4v5"])
def test_outliers_are_kept_but_not_trusted(name):
    record = EXPERIMENTS[name].record(5_000)
    result = unfold(record.y, 1, Board.rate, method="counts", counts=record.counts)
    outliers = record.counts != record.folds
    assert np.array_equal(result.folds, record.counts)
    assert outliers.any() and not result.trusted[outliers].any()
    assert result.trusted.mean() > 0.8


def test_unknown_counts_follow_the_last_known_one_and_are_not_trusted():
    record = EXPERIMENTS["sine-1k5-6v5"].record(1_000)
    known = np.arange(1_000) % 256 == 0
    counts = np.where(known, record.folds, UNKNOWN_COUNT)
    result = unfold(record.y, 1, Board.rate, method="counts", counts=counts)
    assert np.array_equal(result.folds, record.folds)
    assert not result.trusted[~known].any()


@pytest.mark.parametrize("size", [1, 2, 7])
def test_any_split_gives_the_same_result(size):
    record = EXPERIMENTS["two-0k5-3k5-10v"].record(200)
    counts = np.where(np.arange(200) % 20 < 3, UNKNOWN_COUNT, record.counts)
    whole, unfolder = unfold(record.y, 1, 1, None, "counts", counts), Unfolder(1, 1, method="counts")
    parts = [unfolder.push(record.y[n : n + size], counts[n : n + size]) for n in range(0, 200, size)]
    parts.append(unfolder.flush())
    assert np.array_equal(np.concatenate([part.folds for part in parts]), whole.folds)
    assert np.array_equal(np.concatenate([part.trusted for part in parts]), whole.trusted)
