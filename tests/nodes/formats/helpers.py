import numpy as np

from nodes.file import open_capture
from nodes.formats.capture import ReadOptions

RATE = 102_400
BANDWIDTH = 2_500


def signal(count, phase=0.0):
    """Whole millivolts, so that text holds them exactly."""
    angle = 2 * np.pi * np.arange(count) / RATE
    return (3 * np.sin(1_600 * angle + phase + 0.3) + 1.5 * np.sin(2_400 * angle + 1)).round(3)


def fold(volts):
    if np.iscomplexobj(volts):
        return fold(volts.real) + 1j * fold(volts.imag)
    return ((volts + 1) % 2 - 1).round(3)


Y = fold(signal(300))
Z = fold(signal(300, phase=2))
BOTH = np.column_stack([Y, Z])


def rows(pattern, values=Y):
    """One line a sample, from its index i or n, time t, ms or us, and value v or mv. Z gives z and mz."""
    times = np.arange(len(values)) / RATE - 0.001
    cells = enumerate(zip(times, values, np.resize(Z, len(values)), strict=True))
    return "".join(
        pattern.format(i=i, n=i + 1, t=t, ms=t * 1e3, us=t * 1e6, v=v, mv=v * 1e3, z=z, mz=z * 1e3) + "\n"
        for i, (t, v, z) in cells
    )


def commas(table):
    return table.replace(".", ",")


def with_line(table, index, line):
    lines = table.splitlines()
    lines[index : index + 1] = line.split("\n") if line is not None else []
    return "\n".join(lines) + "\n"


class Loaded:
    """A whole capture, with NaN in its gaps."""

    def __init__(self, path, **options):
        capture = open_capture(path, ReadOptions(**options))
        self.chunks = list(capture.chunks)
        self.rate, self.origin, self.threshold = capture.rate, capture.origin, capture.threshold
        self.notes, self.source = "\n".join(capture.notes), capture.source
        self.assumptions = capture.assumptions
        first = self.chunks[0]
        shape = (self.chunks[-1].end - first.start, *first.samples.shape[1:])
        self.samples = np.full(shape, np.nan, first.samples.dtype)
        for chunk in self.chunks:
            self.samples[chunk.start - first.start : chunk.end - first.start] = chunk.samples

    def track(self, name):
        return np.concatenate([{**chunk.tracks, "trusted": chunk.trusted}[name] for chunk in self.chunks])


def assert_same(actual, expected, tolerance=1e-9):
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)
