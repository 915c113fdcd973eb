import numpy as np

from nodes.files.plot import MAX_BINS, Envelope


def test_one_sample_in_a_million_still_shows():
    envelope = Envelope(start=50, traces=1)
    for start in range(50, 1_000_000, 10_000):
        values, trusted = np.zeros((10_000, 3, 1)), np.ones(10_000, bool)
        if start == 10_050:
            values[5], values[6], trusted[7] = 9, -4, False
        lost = start == 500_050
        envelope.add(start + lost, values[lost:], trusted[lost:])
    assert len(envelope.low) == MAX_BINS
    spike, gap = 10_005 // envelope.width, 500_000 // envelope.width
    assert (envelope.low[spike, 2, 0], envelope.high[spike, 2, 0]) == (-4, 9)
    assert envelope.doubtful.nonzero()[0].tolist() == [spike]
    assert envelope.missing.nonzero()[0].tolist() == [gap]
