import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.dsp.restore.calibration import CannotTell, Estimate, calibrate, rough_step

CLEAN = [name for name, experiment in EXPERIMENTS.items() if not experiment.signal.noise]
SINE = Signal("sine", 6.5, 1_500)


def measured(board, signal, count=60_000, offset=0.0):
    record = board.record(signal, count)
    found, centre, _ = calibrate(record.y + offset, record.folds, np.ones(count, bool), 2.0, board.rate)
    return Estimate(found.step, found.step_uncertainty), centre


@pytest.mark.parametrize("name", CLEAN)
def test_a_step_five_percent_off_is_found_within_a_fifth_of_a_percent(name):
    step, _ = measured(Board(step_error=0.05), EXPERIMENTS[name].signal)
    assert step.value == pytest.approx(2.1, rel=0.002)


def test_samples_that_the_gate_held_back_do_not_bias_the_step():
    step, _ = measured(Board(step_error=-0.05, gate=True), Signal("two-tones", 10, 2_500))
    assert step.value == pytest.approx(1.9, rel=0.002)


@pytest.mark.parametrize("step_error", [-0.05, 0.05])
def test_noise_ahead_of_the_modulo_widens_the_error_instead_of_biasing_the_step(step_error):
    board = Board(step_error=step_error)
    step, _ = measured(board, EXPERIMENTS["sine-1k5-6v5-noisy"].signal, 200_000)
    assert abs(step.value - board.step) < 2 * step.error < 0.05


def test_noise_behind_the_gate_gives_no_confident_wrong_step():
    board = Board(step_error=0.05, gate=True)
    step, _ = measured(board, Signal("sine", 6.5, 1_500, noise=0.01))
    assert abs(step.value - 2.1) < 2 * step.error
    step, _ = measured(board, EXPERIMENTS["sine-1k5-6v5-noisy"].signal)
    assert abs(step.value - 2.1) < 2 * step.error


def test_noise_that_hides_the_folds_cannot_tell():
    with pytest.raises(CannotTell, match="cleaner"):
        measured(Board(), Signal("sine", 6.5, 1_500, noise=0.2))


@pytest.mark.parametrize("nearest", [False, True])
def test_a_slow_board_is_measured_whichever_side_its_caught_samples_are_counted_to(nearest):
    board = Board(step_error=0.03, level_error=0.02, settling=2e-6)
    record = board.record(Signal("two-tones", 8, 2_345, 456), 30_000)
    folds = np.rint((record.signal - record.y) / board.step).astype(np.int64) if nearest else record.folds
    found, *_ = calibrate(record.y, folds, np.ones(30_000, bool), 2.0, board.rate)
    assert found.levels == pytest.approx({count: board.levels[count] for count in range(-4, 5)}, abs=0.005)
    assert found.settling == pytest.approx(2e-6, rel=0.15)


@pytest.mark.parametrize("offset", [0, 0.15, -0.3])
def test_the_centre_is_found_despite_unequal_delays(offset):
    _, centre = measured(Board(), Signal("two-tones", 6.5, 1_234, 321), offset=offset)
    assert centre.value == pytest.approx(offset, abs=0.02)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_rough_step_sees_past_the_overshoot(name):
    assert rough_step(EXPERIMENTS[name].record(5_000).y) == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize(("signal", "count"), [(Signal("sine", 0.8, 1_500), 5_000), (SINE, 60), (SINE, 1)])
def test_too_few_folds_cannot_tell(signal, count):
    with pytest.raises(CannotTell, match="folds unfold cleanly"):
        measured(Board(), signal, count)


@pytest.mark.parametrize("y", [[], [1.0] * 50, [np.nan] * 50])
def test_no_signal_has_no_rough_step(y):
    with pytest.raises(CannotTell):
        rough_step(np.array(y))


def random_trips(seed, amplitude=None, **flaws):
    random = np.random.default_rng(seed)
    (rise, fall), trip = random.uniform(1e-6, 8e-6, 2), random.uniform(1.03, 1.4)
    board = Board(rise_delay=rise, fall_delay=fall, closed_loop=True, trip=trip, adc_high=2.5, **flaws)
    signal = Signal("sine", amplitude or random.uniform(6, 10), random.uniform(700, 1_400))
    record = board.record(signal, 4_000, seed=seed)
    folds = np.rint((record.signal - record.y) / board.step).astype(np.int64)
    return board, calibrate(record.y, folds, np.ones(4_000, bool), 2.0, board.rate).trips


@pytest.mark.parametrize(
    ("seed", "flaws"), list(enumerate([{}, {"step_error": -0.04}, {"level_error": 0.01}, {"settling": 1e-6}]))
)
def test_the_trip_points_and_delays_are_found_within_their_errors(seed, flaws):
    board, trips = random_trips(seed, **flaws)
    for (point, delay), sign, true in zip(trips, (1, -1), (board.rise_delay, board.fall_delay), strict=True):
        assert abs(point.value - sign * board.trip) < 3 * point.error < 0.06
        assert abs(delay.value - true - np.log(2) * board.settling) < 3 * delay.error < 2e-6


@pytest.mark.parametrize("settling", [0, 0.5e-6])
def test_a_gate_hides_the_delay_but_not_the_trip_points(settling):
    board, trips = random_trips(4, gate=True, aperture=0.5e-6, settling=settling)
    assert [trip.delay for trip in trips] == [None, None]
    assert [trip.point.value for trip in trips] == pytest.approx([board.trip, -board.trip], abs=0.03)
