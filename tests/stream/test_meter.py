import time

import numpy as np
import pytest

from stream import Chunk
from stream.meter import Meter
from tests.network import ramp


def test_a_reading_sums_up_the_chunks_since_the_last():
    meter, now = Meter(), time.time()
    meter.add(Chunk([1.0, -7.0], 0, 100, trusted=[True, False], arrival=now - 3))
    meter.add(Chunk([np.nan, np.inf], 10, 100, arrival=now - 2))
    reading = meter.read()
    assert (reading.seconds, reading.samples, reading.peak, reading.trusted) == (0.12, 4, 1, 0.75)
    assert (reading.lost, reading.gaps, reading.measured_rate) == (8, 1, pytest.approx(2))
    assert reading.latency >= 3
    assert meter.read() is None

    meter.add(Chunk(np.array([-32768], np.int16), 12, 100))
    reading = meter.read()
    assert (reading.peak, reading.trusted, reading.lost, reading.measured_rate) == (32768, 1, 8, None)


def test_a_new_run_is_no_loss():
    meter = Meter()
    meter.add(ramp(0, run=1))
    meter.add(ramp(1000, run=2))
    assert meter.read().lost == 0


def test_one_doubtful_sample_is_never_rounded_away():
    meter = Meter()
    meter.add(ramp(0, 100_000, trusted=np.arange(100_000) > 0))
    assert "trusted  99.9 %" in str(meter.read())
