import numpy as np
import pytest
from pytest import approx

from nodes.dsp import Unfolded, measure
from nodes.dsp.analysis.channel import Channel
from nodes.dsp.analysis.measurement import Meter
from nodes.dsp.analysis.size import size_of

INDEX = np.arange(4_000)


def test_a_part_of_a_cycle_does_not_bias_the_mean_or_the_rms():
    found = measure(0.5 + 3 * np.sin(2 * np.pi * INDEX / 1_600), 1.0)
    assert (found.mean, found.rms, found.peak_to_peak) == approx((0.5, np.sqrt(0.25 + 4.5), 6))


@pytest.mark.parametrize(("is_anchored", "used", "peak_to_peak"), [(False, 2_999, 2), (True, 3_999, 6)])
def test_only_trusted_samples_on_one_level_count(is_anchored, used, peak_to_peak):
    samples = INDEX % 3 + 4.0 * (INDEX < 1_000) + 99 * (INDEX == 2_000)
    record = Unfolded(samples, 0 * INDEX, INDEX != 2_000, INDEX == 1_000, np.full(4_000, is_anchored))
    size = size_of(Channel.of(record, None))
    assert (size.used, size.peak_to_peak) == (used, peak_to_peak)


def test_the_parts_of_a_record_are_averaged():
    meter, wave = Meter(1.0), np.sin(2 * np.pi * INDEX / 40)
    for level in 0, 2:
        meter.add(level + wave)
    found = meter.read()
    assert (found.mean, found.rms, found.peak_to_peak) == approx((1, np.sqrt(2.5), 2))
