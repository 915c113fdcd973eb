"""Helpers for tests that talk to other threads and programs."""

import os

import numpy as np
import pytest

from stream import Chunk
from tests.daemon import eventually

ANY_PORT = "tcp://127.0.0.1:0"


def heard(publisher, **counts):
    """Waits until the publisher's counts are these."""
    eventually(lambda: publisher.listen() or all(getattr(publisher, name) == n for name, n in counts.items()))


def ramp(start, count=256, **fields):
    """Each sample equals its index."""
    return Chunk(np.arange(start, start + count, dtype=float), start, 102_400, **fields)


def read_to(subscription, end):
    chunks = [next(subscription)]
    while chunks[-1].end < end:
        chunks.append(next(subscription))
    return chunks


def require(found, program):
    """Skips the test without an outside program, except in CI, which must have installed it."""
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{program} is not installed")
