"""The restoring stage by itself, given the true folds."""

import numpy as np
import pytest

from nodes.dsp.model.band import Band
from nodes.dsp.restore.stage import Restorer, Rows
from tests.nodes.dsp.restore.test_restore import COUNT, EVERYTHING, TONES, decibels, recorded
from tests.nodes.dsp.signals import RATE

BAND = Band(0.0, 2_500 / RATE)


def rows_of(**flaws):
    """With the samples that are over a tenth of a step off set aside, as a method does."""
    case, step = recorded(**flaws), 2 * (1 + flaws.get("step_error", 0))
    folds = np.rint((case.volts - case.y) / step).astype(np.int64)
    errors = np.round((case.y + step * folds - case.volts) / 2, 2)
    errors *= np.abs(errors) > 0.1
    return Rows(
        case.y / 2,
        folds,
        errors,
        case.clipped,
        np.ones(COUNT, bool),
        np.zeros(COUNT, bool),
        np.abs(case.y) > 0.8,
    )


def restored(rows):
    return Restorer(BAND).push(rows, 0.0, final=True)


@pytest.mark.parametrize(("bandwidth", "most"), [(2_500, 960), (256, 800 + 3.6 * RATE / 256)])
def test_any_split_gives_the_same_within_the_stated_delay(bandwidth, most):
    rows, band = rows_of(**EVERYTHING), Band(0.0, bandwidth / RATE)
    restorer, cuts = Restorer(band), np.sort(np.random.default_rng(0).integers(0, COUNT, 2_000))
    pieces = list(map(Rows._make, zip(*(np.split(column, cuts) for column in rows), strict=True)))
    parts = [restorer.push(piece, 0.0, final=piece is pieces[-1]) for piece in pieces]
    assert (cuts - np.cumsum([part.values.size for part in parts[:-1]])).max() <= most
    for whole, column in zip(Restorer(band).push(rows, 0.0, True), zip(*parts, strict=True), strict=True):
        assert np.array_equal(whole, np.concatenate(column))


def test_the_board_is_remembered_from_one_record_to_the_next():
    rows, restorer = rows_of(step_error=0.02), Restorer(BAND)
    restorer.push(rows, 0.0, final=True)
    short = restorer.push(Rows._make(column[500:560] for column in rows), 0.0, final=True)
    assert 2 * short.values == pytest.approx(TONES.sample(500, 60, RATE, 1), abs=0.003)


def test_a_fold_that_is_undone_at_once_leaves_no_tail():
    rows = rows_of(settling=2e-6)
    is_quiet = np.convolve(np.diff(rows.folds) != 0, np.ones(9), "same") == 0
    at = np.flatnonzero(is_quiet)[::40]
    rows.wrapped[at], rows.errors[at] = rows.wrapped[at] + 0.4, 0.4
    rows.wrapped[at + 1] -= 0.03
    assert decibels(2 * restored(rows).values, TONES.sample(0, COUNT, RATE, 1)) > 80


def test_a_long_run_that_was_set_aside_is_doubted():
    rows = rows_of()
    rows.errors[5_000:5_002] = rows.errors[9_000:9_200] = 0.01
    doubted = restored(rows).doubted
    assert doubted[9_050:9_150].all()
    assert not doubted[:9_000].any()


def test_a_sample_that_its_neighbours_contradict_is_moved_and_doubted():
    rows = rows_of()
    rows.errors[5_000], rows.folds[5_000] = 0.2, rows.folds[5_000] + 1
    result = restored(rows)
    assert np.flatnonzero(result.doubted).tolist() == np.flatnonzero(result.moved).tolist() == [5_000]
    assert result.moved[5_000] == -1
