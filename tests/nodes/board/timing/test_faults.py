"""Every trusted sample has its true index and time, whatever befalls the board, the line or the computer."""

import numpy as np
import pytest

from nodes.board.timing.states import TRANSITIONS, Event, State
from tests.nodes.board.timing.rig import COUNTERS, Fault, Rig


def assert_sound(out):
    """Between two gaps, trusted samples are as far apart as when they were taken. Times are right or NaN."""
    assert (np.diff(out.index) > 0).all()
    stretch = np.cumsum(np.diff(out.index, prepend=0) > 1)[out.trusted]
    slips = np.diff((out.index - out.tick)[out.trusted]) != 0
    assert not (slips & (np.diff(stretch) == 0)).any(), "a gap is hidden"
    dated = ~np.isnan(out.time)
    assert abs(out.time - out.taken)[dated].max() < 0.05
    assert (np.diff(out.time[dated]) > 0).all()


def mix(seed, kinds):
    """Faults may overlap. Each is long enough to be seen, and the first comes once the board has set off."""
    rng = np.random.default_rng(seed)
    rig = Rig(
        counter=rng.choice(list(COUNTERS)),
        packet=int(rng.choice([16, 64])),
        speed=1 + rng.uniform(-0.003, 0.003),
        read_every=rng.choice([0.001, 0.016]),
        jitter=rng.choice([0.0002, 0.002]),
        room=int(rng.choice([4096, 16_384, 1 << 20])),
    )
    lengths = np.exp(rng.uniform(np.log(0.07), np.log(2), rng.integers(1, 7)))
    faults = [Fault(rng.choice(kinds), rng.uniform(0.4, 6), seconds) for seconds in lengths]
    return rig, faults, rig.run(9 + lengths.sum(), faults, seed)


@pytest.mark.parametrize("seed", range(100))
def test_any_mix_of_faults_leaves_no_trusted_sample_under_a_wrong_index(seed):
    rig, _, out = mix(seed, ["stall", "stall", "pause", "reset", "loss"])
    assert_sound(out)
    assert out.trusted[-int(rig.rate) :].all() and not np.isnan(out.time[-1])


@pytest.mark.parametrize("seed", range(100, 130))
def test_stalls_and_losses_leave_a_counted_sample_its_very_index(seed):
    rig, _, out = mix(seed, ["stall", "loss"])
    assert_sound(out)
    if not rig.counter.startswith("skip"):
        assert np.array_equal(out.index[out.trusted], out.tick[out.trusted])
        # A loss that ends just where a short counter begins again passes for a reset.
        assert out.counts["lost_samples"] == out.tick[-1] + 1 - len(out.tick) or out.counts["resets"]


@pytest.mark.parametrize("seconds", np.arange(0.43, 1.4, 0.07).round(2))
@pytest.mark.parametrize("room", [16_384, 68_000])
def test_a_stopped_daemon_counts_the_turns_of_a_short_counter(seconds, room):
    out = Rig(rate=102_400, packet=128, room=room).run(7, [Fault("stall", 4, seconds)])
    assert np.array_equal(out.index[out.trusted], out.tick[out.trusted])
    assert (~out.trusted).sum() < (room / 4 + 2_500) and out.counts["resets"] == 0


@pytest.mark.parametrize("at", np.arange(2, 2.32, 0.02).round(2))
def test_a_reset_of_a_short_counter_is_no_loss(at):
    out = Rig().run(4, [Fault("reset", at, 0.5)])
    assert_sound(out)
    assert (out.counts["lost_samples"], out.counts["resets"]) == (0, 1)


@pytest.mark.parametrize("counter", COUNTERS)
@pytest.mark.parametrize(("on", "off"), [(1, 1), (0.1, 0.08)])
def test_every_pause_of_a_board_that_sends_in_spurts_is_a_gap(counter, on, off):
    pauses = [Fault("pause", at, off) for at in np.arange(on, 7.9, on + off)]
    out = Rig(counter).run(pauses[-1].at + off + on, pauses)
    assert_sound(out)
    assert np.count_nonzero(np.diff(out.index) > 1) == len(pauses)
    assert out.trusted.mean() > 0.85 and abs(out.index - out.tick).max() < 0.05 * Rig.rate
    assert out.counts["pauses"] == len(pauses) * (not counter.startswith("skip"))


@pytest.mark.parametrize("speed", [1.001, 1.002, 1.0033, 1.009, 0.998])
def test_times_always_rise_and_stay_right_however_the_board_drifts(speed):
    out = Rig(rate=102_400, packet=256, speed=speed, room=1 << 20).run(10)
    assert (np.diff(out.time) > 0).all()
    assert abs(out.time - out.taken)[out.taken > 5].max() < 0.008


def test_a_board_far_faster_than_its_stated_rate_has_no_time():
    out = Rig(speed=1.2).run(5)
    assert np.isnan(out.time[out.taken > 3]).all() and np.array_equal(out.index, out.tick)
    assert (np.diff(out.time[~np.isnan(out.time)]) > 0).all()


@pytest.mark.parametrize("state", State)
def test_every_state_answers_whatever_may_come(state):
    assert {Event.ON_TIME, Event.LATE, Event.SILENCE} <= TRANSITIONS[state].keys()
