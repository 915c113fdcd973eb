"""The settings of release 0.1 give what they gave then. The digests were made by that release."""

import hashlib
from dataclasses import astuple

import numpy as np
import pytest

from nodes.board import Board, Signal
from nodes.board.signals import WAVEFORMS
from nodes.simulated import Simulated

FLAWS = {"step_error": 0.01, "level_error": 0.02, "settling": 1e-6, "ringing": 3e5, "slew_rate": 2e6}
BOARDS = {
    "71428d2f968c": Board(),
    "2d9649981a40": Board(gate=True),
    "b9f1d15e3735": Board(level_error=0.05),
    "65e4ff34dfbc": Board(settling=2e-6),
    "d1b6e9ca86f8": Board(slew_rate=1e6),
    "78d6afcbb8d6": Board(**FLAWS),
    "5f3220615da7": Board(96_000, 0.8, 5e-6, 2e-6, 1e-6, 0.002, -0.03, True, 0.01, 0.5e-6, 4e5, 5e6),
}
NODES = {
    "c546fed7b548": {},
    "6048839a1ada": {"gate": True, "payload": "packed", "first_index": 2**32 - 1_000, "seed": 3},
    "401f7dab2624": {"rate": 96_000, "threshold": 0.8, "rise_delay": 5e-6, "fall_delay": 2e-6, **FLAWS},
}


def board_digest(board):
    digest = hashlib.sha256()
    for waveform in WAVEFORMS:
        record = board.record(Signal(waveform, 16, noise=0.02), 3_000, start=12_345, seed=7)
        codes, counts, signal, folds = astuple(record)
        # The last bits of a sine depend on the processor.
        for values in codes, counts, np.rint(signal * 1e6).astype(np.int64), folds, record.y, record.clipped:
            digest.update(values.tobytes())
    return digest.hexdigest()[:12]


def node_digest(settings):
    messages = Simulated(seconds=0.1, paced=False, **settings).produce()
    return hashlib.sha256(b"".join(message.data for message in messages)).hexdigest()[:12]


@pytest.mark.parametrize("digest", BOARDS)
def test_a_board_records_the_same(digest):
    assert board_digest(BOARDS[digest]) == digest


@pytest.mark.parametrize("digest", NODES)
def test_the_node_sends_the_same_bytes(digest):
    assert node_digest(NODES[digest]) == digest
