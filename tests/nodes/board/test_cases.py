import numpy as np
import pytest

from nodes.board.cases import random_case
from nodes.board.signals import WAVEFORMS

CASES = [random_case(seed) for seed in range(200)]


def test_a_seed_names_one_case():
    assert random_case(7) == CASES[7]
    assert len({case.board for case in CASES}) == len(CASES)
    assert CASES[7].description.startswith(f"seed 7: {CASES[7].signal.waveform} of ")


@pytest.mark.parametrize("name", ["gate", "trip", "level_error", "settling", "ringing", "slew_rate"])
def test_boards_come_with_and_without_each_feature(name):
    assert 0.05 < np.mean([bool(getattr(case.board, name)) for case in CASES]) < 0.7


def test_the_cases_span_the_converters_the_waveforms_and_the_slopes():
    assert {case.board.adc_bits for case in CASES} == set(range(3, 15))
    assert {case.signal.waveform for case in CASES} == set(WAVEFORMS)
    assert np.histogram([case.steepness for case in CASES], [0, 0.05, 0.3, 0.7, 1, 2])[0].min() >= 10
    assert all(8 * case.bandwidth <= case.board.rate for case in CASES)


@pytest.mark.parametrize("case", [c for c in CASES[:60] if c.steepness < 0.5], ids=lambda case: case.seed)
def test_a_gentle_signal_folds_and_the_truth_restores_it(case):
    board, record = case.board, case.record(10_000)
    restored = record.y + [board.levels[count] for count in record.folds]
    assert record.folds.any()
    assert np.median(abs(restored - record.signal)) < board.adc.scale / 2 + 2 * board.adc_noise + 1e-3
