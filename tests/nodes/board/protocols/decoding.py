"""Shared by the decoders' tests."""

from itertools import pairwise

from hypothesis import strategies as st

from nodes import Packets

cut_points = st.lists(st.integers(0, 3_000), max_size=30)


def packets(sync="AA 55", **settings):
    return Packets(rate=1, sync=sync, **settings).decoder()


def decode(decoder, data, cuts=()):
    """Every run, with `data` fed in pieces."""
    edges = [0, *sorted(cuts), None]
    return [run for a, b in pairwise(edges) for run in decoder.feed(data[a:b])] + decoder.flush()


def by_index(runs):
    """{index: value}, having checked that indices only rise."""
    assert all(a.start + len(a.values) <= b.start for a, b in pairwise(runs))
    return {run.start + i: value for run in runs for i, value in enumerate(run.values.tolist())}
