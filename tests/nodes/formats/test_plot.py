import numpy as np

from nodes.formats.plot import MARKS, MAX_BINS, Envelope


def test_one_sample_in_a_million_still_shows():
    envelope = Envelope(start=50, traces=1)
    for start in range(50, 1_000_000, 10_000):
        values, marks = np.zeros((10_000, 3, 1)), np.zeros((10_000, len(MARKS), 1), bool)
        if start == 10_050:
            values[5], values[6] = 9, -4
            marks[7, MARKS.index("not trusted")] = marks[8, MARKS.index("break")] = True
        lost = start == 500_050
        envelope.add(start + lost, values[lost:], marks[lost:])
    assert len(envelope.low) == MAX_BINS
    spike, gap = 10_005 // envelope.width, 500_000 // envelope.width
    assert (envelope.low[spike, 2, 0], envelope.high[spike, 2, 0]) == (-4, 9)
    for name, place in {"not trusted": spike, "break": spike, "gap": gap}.items():
        assert envelope.marked(name).nonzero()[0].tolist() == [place]
