import numpy as np
import pytest

from nodes.formats.capture import FileError, Notes
from nodes.formats.tables.timing.clock import Clock, simplest


def placed(stamps, expected_step=None):
    notes = Notes()
    clock = Clock(stamps[:5_000], expected_step, notes)
    indices = np.concatenate([clock.advances(part) for part in np.array_split(stamps, 7)]).cumsum() - 1
    return indices, simplest(1 / clock.step, clock.relative_error), "\n".join(notes)


def printed(pattern, times):
    return np.array([float(pattern % time) for time in times])


@pytest.mark.parametrize(
    ("pattern", "rate", "origin"),
    [("%.9e", 102_400, -0.1), ("%.6f", 102_400, 0), ("%.6f", 1e6, 0), ("%g", 1e3, 0), ("%.6f", 8e3, 1.7e9)],
)
@pytest.mark.parametrize("lost", [[1], [2_500], range(100, 900), [8_571, 8_573], range(50, 19_000, 222)])
def test_every_lost_row_is_a_gap_of_its_length(pattern, rate, origin, lost):
    kept = np.delete(np.arange(20_000), lost)
    indices, found, notes = placed(printed(pattern, origin + kept / rate))
    assert indices.tolist() == kept.tolist()
    assert (found, notes) == (rate, "")


@pytest.mark.parametrize(
    ("pattern", "origin"), [("%.5f", 0), ("%.4f", 0), ("%.2E", 0), ("%g", 0.9), ("%.6e", 9.9)]
)
def test_coarse_stamps_make_no_false_gaps_and_are_reported(pattern, origin):
    indices, rate, notes = placed(printed(pattern, origin + np.arange(20_000) / 102_400))
    assert indices.tolist() == list(range(20_000))
    assert rate == pytest.approx(102_400, rel=2e-3)
    assert "too few digits" in notes


def test_single_precision_stamps_make_no_false_gaps():
    stamps = (300 + np.arange(20_000) / 102_400).astype(np.float32).astype(float)
    assert placed(stamps)[0].tolist() == list(range(20_000))


def test_a_stated_rate_tells_rounding_from_gaps():
    stamps = printed("%.5f", np.arange(20_000) / 80_000)
    assert placed(stamps, expected_step=1 / 80_000)[0].tolist() == list(range(20_000))
    with pytest.raises(FileError, match="--rate"):
        placed(stamps)


def test_time_that_goes_back_is_a_gap():
    indices, _, notes = placed(np.tile(np.arange(1_000) / 102_400, 2))
    assert indices[998:1_002].tolist() == [998, 999, 1_001, 1_002]
    assert "goes back" in notes


@pytest.mark.parametrize(
    "stamps",
    [
        np.random.default_rng(0).exponential(size=1_000).cumsum(),
        np.append(np.arange(10_000) / 7, (10_000 + 1.2 * np.arange(10_000)) / 7),
        np.append(np.arange(10_000) / 7, (10_000 + 2 * np.arange(10_000)) / 7),
        -np.arange(1_000) / 7,
        np.zeros(1_000),
    ],
    ids=["jitter", "slower", "half the rate", "falling", "constant"],
)
def test_uneven_time_is_refused(stamps):
    with pytest.raises(FileError, match="--time-column none"):
        placed(stamps)
