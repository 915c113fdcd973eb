import numpy as np
import pytest

from nodes import decoders
from nodes.board import Board, Signal
from nodes.board.recognition import recognise
from nodes.board.recognition.finding import decoded
from tests.nodes.board.streams import STREAMS, SYNC, lines, packets, words

SIGNALS = Signal("sine", 6.5, 1_000), Signal("noise", 10, 1_500), Signal("sine", 5, 20)
RECORDS = [Board().record(signal, 12_288) for signal in SIGNALS]
RECORD = RECORDS[0]


@pytest.mark.parametrize("record", RECORDS)
@pytest.mark.parametrize("name", STREAMS)
def test_a_cut_and_damaged_stream_gives_the_settings_that_decode_it(name, record):
    kind, encode, values = STREAMS[name]
    data = encode(record)
    finding = recognise(data[101:9_000] + data[9_037:])
    assert finding.decoder == kind
    node = getattr(decoders, kind.title())(rate=1, **finding.settings)
    run = max(decoded(node.decoder(), data), key=lambda run: len(run.values))
    sent = values(record) if values else record.codes
    assert len(run.values) > 0.9 * len(sent) and run.values.ndim == 1
    assert (run.values + 0.0).tobytes() in (sent + 0.0).tobytes()
    assert (run.counts is not None) == ("count" in name or "frames" in name)


@pytest.mark.parametrize("size", [0, 1, 30, 300, 5_000, 100_000])
def test_noise_is_unknown(size):
    for seed in range(5):
        assert recognise(np.random.default_rng(seed).bytes(size)).what == "unknown bytes"


@pytest.mark.parametrize("byte", [b"\0", b"\xff", b"U", b"\n"])
def test_a_stuck_line_is_unknown(byte):
    assert recognise(byte * 9_000).what == "unknown bytes"


@pytest.mark.parametrize("line", [b"waiting for the sensor\r\n", b",,\n"])
def test_a_line_with_no_number_is_text_and_no_signal(line):
    finding = recognise(line * 50)
    assert finding.what.startswith("text") and not finding.decoder


@pytest.mark.parametrize(
    "data",
    [
        packets(RECORD, SYNC, "C", kind="f4"),
        packets(RECORD, SYNC, "C", checksum="crc32")[::-1],
        b"".join(
            SYNC + words(part, "<u2") + bytes([part.sum() % 251]) for part in np.split(RECORD.codes, 96)
        ),
    ],
    ids=["floats", "backwards", "strange checksum"],
)
def test_packets_whose_layout_is_not_proven_get_no_settings(data):
    finding = recognise(data)
    assert finding.what.startswith("packets of") and finding.packets and not finding.decoder


def test_packets_of_changing_length_are_not_passed_off_as_words():
    parts = np.split(RECORD.codes, np.cumsum(np.random.default_rng(0).integers(20, 90, 200)))
    assert not recognise(b"".join(SYNC + words([len(part), *part], "<u2") for part in parts)).decoder


@pytest.mark.parametrize(
    ("data", "what"),
    [
        (words(RECORD.codes, "<u4"), "in groups of 2"),
        (words(np.column_stack([RECORD.codes, np.full(12_288, 0x0A0D)]), "<u2"), "in groups of 2"),
        (words(np.column_stack([record.codes for record in RECORDS]), ">u2"), "in groups of 3"),
        (words(RECORDS[2].codes >> 4, "u1"), "8-bit samples"),
    ],
    ids=["32 bits", "with line ends", "three channels", "8 bits"],
)
def test_bare_samples_that_no_decoder_reads_are_named_and_get_no_settings(data, what):
    finding = recognise(data)
    assert what in finding.what and not finding.decoder


def test_the_header_and_the_checksum_are_worked_out():
    assert recognise(packets(RECORD, SYNC, "lC", checksum="crc16-modbus")).settings == {
        "sync": "AA 55",
        "header": ["skip:uint8", "counter:uint16"],
        "samples": 64,
        "byte_order": "little",
        "checksum": "crc16-modbus",
        "checksum_from": 2,
    }


def test_a_small_checksum_is_no_sample_and_covers_a_counter_that_is_still_zero():
    settings = recognise(packets(RECORD, SYNC, "I", 4, ">", "sum16", first=0)).settings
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
    assert recognise(lines(pattern, RECORD)).settings["columns"] == columns


def test_what_the_bytes_cannot_settle_is_said():
    idle = Board().record(Signal("sine", 0), 8_000)
    assert "byte_order" in recognise(words(idle.codes, ">u2")).guesses[0]
    assert not recognise(words(RECORD.codes, ">u2")).guesses
    assert "large for volts" in recognise(lines("{c}.5\n", RECORD)).guesses[0]
