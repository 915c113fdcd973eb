"""What the bytes alone show. tests/nodes/commands/test_verdicts.py goes on to the signal."""

import numpy as np
import pytest

from nodes.board import Board, Signal
from nodes.board.recognition import recognise
from nodes.board.recognition.reading import likeliest
from tests.nodes.board.streams import SYNC, lines, packets

RECORD = Board().record(Signal("sine", 6.5, 1_000), 12_288)


def settings_for(data):
    return likeliest(recognise(data).readings())[0].settings


@pytest.mark.parametrize("size", [0, 1, 30, 300, 5_000, 100_000])
def test_noise_is_unknown(size):
    for seed in range(5):
        assert recognise(np.random.default_rng(seed).bytes(size)).what == "unknown bytes"


@pytest.mark.parametrize("byte", [b"\0", b"\xff", b"U", b"\n"])
def test_a_stuck_line_is_unknown(byte):
    assert recognise(byte * 9_000).what == "unknown bytes"


@pytest.mark.parametrize("line", [b"waiting for the sensor\r\n", b",,\n"])
def test_a_line_with_no_number_is_text_and_no_signal(line):
    found = recognise(line * 50)
    assert found.what.startswith("text") and not found.readings()


def test_the_header_and_the_checksum_are_worked_out():
    assert settings_for(packets(RECORD, SYNC, "lC", checksum="crc16-modbus")) == {
        "sync": "AA 55",
        "header": ["skip:uint8", "counter:uint16"],
        "samples": 64,
        "sample_type": "uint16",
        "byte_order": "little",
        "checksum": "crc16-modbus",
        "checksum_from": 2,
    }


def test_a_small_checksum_is_no_sample_and_covers_a_counter_that_is_still_zero():
    settings = settings_for(packets(RECORD, SYNC, "I", 4, ">", "sum16", first=0))
    assert (settings["samples"], settings["checksum"], settings["checksum_from"]) == (4, "sum16", 2)


@pytest.mark.parametrize(
    ("pattern", "columns"),
    [
        ("{c},{c}\n", ["sample", "sample"]),
        ("{i} {t} {c} {n}\n", ["index", "skip", "sample", "count"]),
        ("{c},{c},1\n", ["sample", "sample", "skip"]),
        ("{i}\n", ["sample"]),
        ("{c},3\n", ["sample", "skip"]),
        ("{c},{flag}\n", ["sample", "skip"]),
        ("{ms},{c}\n", ["skip", "sample"]),
        ("{byte},{c}\n", ["skip", "sample"]),
    ],
)
def test_each_field_of_a_line_gets_its_role(pattern, columns):
    assert settings_for(lines(pattern, RECORD))["columns"] == columns


def test_what_the_bytes_cannot_settle_is_said():
    [reading] = recognise(lines("{c}.5\n", RECORD)).readings()
    assert "large for volts" in reading.guesses[0]
