"""Probe writes a config that gives back the codes, or none."""

from itertools import cycle

import numpy as np
import pytest

from nodes.board import Board, Signal
from tests.nodes.board.firmware import random_firmware
from tests.nodes.board.streams import STREAMS, SYNC, packets, words
from tests.nodes.commands.probing import decoder_of, gives_back, judged

SIGNALS = Signal("sine", 6.5, 1_000), Signal("noise", 10, 1_500), Signal("sine", 5, 20)
RECORDS = [Board().record(signal, 12_288) for signal in SIGNALS]
RECORD = RECORDS[0]


@pytest.mark.parametrize(("name", "record"), list(zip(STREAMS, cycle(RECORDS))), ids=list(STREAMS))
def test_a_cut_and_damaged_stream_gives_the_settings_that_decode_it(name, record):
    kind, encode, values = STREAMS[name]
    verdict = judged(data := encode(record))
    assert (verdict.reading.decoder, verdict.flaw, verdict.burst) == (kind, None, None)
    node, sent = decoder_of(verdict), values(record) if values else record.codes
    run = max((decoder := node.decoder()).feed(data) + decoder.flush(), key=lambda run: len(run.values))
    assert len(run.values) > 0.9 * len(sent) and run.values.ndim == 1
    assert (run.values + 0.0).tobytes() in (sent + 0.0).tobytes()
    assert (run.counts is not None) == ("count" in name or "frames" in name)


@pytest.mark.parametrize("seed", range(1_000, 1_010))
def test_random_firmware_gets_a_right_config_or_none(seed):
    firmware = random_firmware(seed)
    verdict = judged(firmware.data)
    assert verdict.flaw or gives_back(decoder_of(verdict), firmware.data, firmware.codes), firmware.what


@pytest.mark.parametrize(
    "data",
    [
        packets(RECORD, SYNC, "C", kind="f4"),
        b"".join(
            SYNC + words(part, "<u2") + bytes([part.sum() % 251]) for part in np.split(RECORD.codes, 96)
        ),
        words(RECORD.codes, "<u4"),
        words(RECORD.codes | 0x6000, ">u2"),
        words(RECORD.codes << 1 & 0x7F00 | RECORD.codes & 0x7F | 0x8000, ">u2"),
    ],
    ids=["floats", "strange checksum", "32 bits", "a channel's number", "seven bits a byte"],
)
def test_other_layouts_are_worked_out(data):
    verdict = judged(data)
    assert not verdict.flaw and gives_back(decoder_of(verdict), data, RECORD.codes[:, None])


UNEVEN = np.split(RECORD.codes, np.cumsum(np.random.default_rng(0).integers(20, 90, 200)))


@pytest.mark.parametrize(
    ("data", "flaw"),
    [
        (words(np.column_stack([record.codes for record in RECORDS]), ">u2"), "groups of 3"),
        (words(RECORD.codes.reshape(-1, 2)[:, ::-1], "<u2"), "swapped in pairs"),
        (b"".join(SYNC + words([len(part), *part], "<u2") for part in UNEVEN), ""),
        (words(Board().record(Signal("sine", 0), 8_000).codes, ">u2"), "no signal"),
        (packets(Board().record(Signal("noise", 10, 40_000), 8_000), SYNC, "C", checksum="crc32"), ""),
    ],
    ids=["three channels", "swapped", "uneven packets", "idle", "too fast"],
)
def test_what_no_reading_explains_gets_no_config(data, flaw):
    assert flaw in (judged(data).flaw or None)


def test_the_scale_makes_a_fold_twice_the_threshold():
    node = decoder_of(judged(words(RECORDS[2].codes >> 2, "<u2")))
    assert node.scale == pytest.approx(4 * Board().adc.scale, rel=0.02)
