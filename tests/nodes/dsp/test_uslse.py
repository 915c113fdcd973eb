from itertools import product

import numpy as np
import pytest
from scipy.linalg import toeplitz

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.commands.evaluate.scoring import misleading, strays
from nodes.dsp import Unfolder, published, unfold
from nodes.dsp.methods.blocks.stopband import remove_fit, stop_band
from nodes.dsp.methods.uslse import Uslse
from nodes.dsp.methods.uslse.dp import dynamic_programme, gram_row, stopped_differences
from nodes.dsp.methods.uslse.omp import pursue
from nodes.dsp.model.band import Band
from tests.nodes.dsp import families


@pytest.fixture(scope="module")
def reference(shared_data):
    return dict(np.load(shared_data / "uslse_reference.npz"))


def test_the_published_form_ends_where_the_authors_code_does(reference):
    columns = (reference[name] for name in ("y", "oversampling", "order", "max_step", "final"))
    for y, oversampling, order, max_step, theirs in zip(*columns, strict=True):
        folds = published.uslse(y, 1, 2 * oversampling, 1, order=order, max_step=max_step)
        assert np.array_equal(np.diff(folds), theirs)


def test_the_first_pass_equals_the_authors(reference):
    columns = (reference[name] for name in ("y", "oversampling", "order", "max_step", "first_pass"))
    for y, oversampling, order, max_step, theirs in zip(*columns, strict=True):
        gram = gram_row(len(y) - 1, 0.5 / oversampling + 0.02)
        ours = dynamic_programme(gram, stopped_differences(y / 2, gram), order, max_step)
        assert np.array_equal(ours, theirs)


def test_it_is_exact_on_as_many_blocks_as_the_authors(reference):
    ours = [
        np.diff(unfold(y, 1, 2 * oversampling, 1, "uslse").folds)
        for y, oversampling in zip(reference["y"], reference["oversampling"], strict=True)
    ]
    exact = [(steps == reference["truth"]).all(axis=1).sum() for steps in (ours, reference["final"])]
    assert exact[0] >= exact[1] == 54


@pytest.mark.parametrize(("length", "order", "max_step"), [(8, 1, 1), (8, 4, 1), (6, 3, 2), (2, 4, 1)])
def test_the_programme_equals_brute_force(length, order, max_step):
    rng = np.random.default_rng(length)
    candidates = np.array(list(product(range(-max_step, max_step + 1), repeat=length)))
    for _ in range(20):
        gram, linear = np.r_[1, rng.normal(0, 0.3, length - 1)], rng.normal(0, max_step, length)
        banded = toeplitz(gram * (np.arange(length) <= order))
        costs = np.sum(candidates @ banded * candidates, axis=1) + 2 * candidates @ linear
        assert np.array_equal(dynamic_programme(gram, linear, order, max_step), candidates[costs.argmin()])


def test_the_linear_term_is_the_stop_band_of_the_differences():
    wrapped = np.random.default_rng(0).uniform(-0.5, 0.5, 100)
    spectrum = np.fft.fft(np.diff(wrapped)) * (np.abs(np.fft.fftfreq(99)) > 0.1)
    assert np.allclose(stopped_differences(wrapped, gram_row(99, 0.1)), np.fft.ifft(spectrum))


def test_the_pursuit_undoes_a_spike_a_step_and_a_ramp():
    record, band = EXPERIMENTS["sine-1k5-6v5-noisy"].record(256), stop_band(256, 0.035)
    n, wrapped, residual = np.arange(256), record.y / 2, np.empty(256)
    folds = record.folds + 2.0 * (n == 30) - (n >= 100) + np.maximum(n - 200, 0)
    energy = pursue(wrapped, folds, band, residual)
    assert np.array_equal(folds, record.folds)
    assert energy == pytest.approx(remove_fit(wrapped, folds, band.basis, residual), rel=1e-3)


@pytest.mark.parametrize(
    "name", ["sine-1k5-6v5-noisy", "two-0k5-2k5-10v", "two-0k5-3k5-10v", "ask-2k5-6v5-4v5"]
)
@pytest.mark.parametrize(("shortcuts", "dp_share"), [(True, 0), (False, 1)])
def test_the_guesses_are_only_a_shortcut_to_what_the_programme_finds(name, shortcuts, dp_share):
    record = EXPERIMENTS[name].record(30_000)
    stream = Unfolder(1, Board.rate, EXPERIMENTS[name].bandwidth, "uslse", shortcuts=shortcuts)
    assert stream.dp_share is None
    parts = [*map(stream.push, np.array_split(record.y, 7)), stream.flush()]
    assert np.array_equal(np.concatenate([part.folds for part in parts]), record.folds)
    assert stream.dp_share == dp_share


@pytest.mark.parametrize("restore", [False, True])
def test_the_programmes_share_counts_every_channel_and_outlasts_a_gap(restore):
    easy, garbage = (
        EXPERIMENTS["sine-1k5-6v5"].record(5_000).y,
        np.random.default_rng(0).uniform(-1, 1, 5_000),
    )
    stream = Unfolder(1, Board.rate, 1_500, "uslse", restore=restore)
    for channels, share in ((easy, garbage), 1 / 2), ((easy, easy), 1 / 4):
        stream.push(np.column_stack(channels))
        stream.flush()
        assert stream.dp_share == pytest.approx(share, abs=0.02)


def test_a_false_ramp_at_a_records_end_is_not_trusted():
    record = EXPERIMENTS["two-0k5-3k5-10v"].record(500, seed=1, board=Board(gate=True))
    result = unfold(record.y, 1, Board.rate, 3_500, "uslse")
    assert result.trusted.mean() > 0.85 and not misleading(result, record.folds).any()


@pytest.mark.parametrize("seed", [20, 32, 68])
def test_late_samples_at_a_keying_edge_hide_no_slip(seed):
    case = families.gated(seed)
    result = case.unfold("uslse")
    assert result.trusted.mean() > 0.8 and strays(result, case.volts, 2.0) == 0


@pytest.mark.parametrize("seed", [8, 70, 218, 1_069])
def test_garbage_hides_no_slip_even_in_a_short_burst_in_noise(seed):
    case = families.garbage(seed)
    assert strays(case.unfold("uslse"), case.volts, 2.0) <= 1


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_experiments_come_out_exact_and_trusted(name):
    for seed in range(3):
        record = EXPERIMENTS[name].record(20_000, seed)
        result = unfold(record.y, 1, Board.rate, EXPERIMENTS[name].bandwidth, "uslse")
        assert np.array_equal(result.folds, record.folds)
        assert result.trusted.mean() >= 0.99


def test_a_real_capture(shared_data):
    case = np.load(shared_data / "cases" / "capture" / "two-tone-8k.npz")
    result = unfold(case["y"], *(float(case[name]) for name in ("threshold", "rate", "bandwidth")), "uslse")
    assert np.ptp(result.folds - case["folds"]) == 0


def test_a_signal_that_crosses_several_folds_a_sample():
    volts = Signal("sine", 30, 7_000).sample(0, 3_000, Board.rate)
    folds = np.rint(volts / 2)
    assert np.abs(np.diff(folds)).max() >= 6
    assert np.array_equal(unfold(volts - 2 * folds, 1, Board.rate, 7_000, "uslse").folds, folds)


@pytest.mark.parametrize(
    "options",
    [
        {"guard": -0.1},
        {"order": 0},
        {"order": 2.5},
        {"rounds": 0},
        {"max_step": 0},
        {"max_step": 9},
        {"shortcuts": "no"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Uslse(Band(0, 0.03), **options)
