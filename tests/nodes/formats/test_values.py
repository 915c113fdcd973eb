"""Numbers that are not decimal volts, and those that are no reading at all."""

import json
from decimal import Decimal

import numpy as np
import pytest
import soundfile

from nodes.formats.capture import FileError
from tests.nodes.formats.helpers import BOTH, RATE, Y, Z, assert_same, commas, rows
from tests.nodes.formats.writers import hdf5, mat, npz, parquet, tdms, written

SIGNED = np.rint(Y * 1_700).astype(int)
CODES = SIGNED + 2_048
LIKE_EXPONENTS = 0x2E1 + np.arange(len(Y)) // 40
PULSES = np.where(np.arange(len(Y)) % 25, CODES % 2, CODES)
SQUARE = np.where(Y > 0, 3_000, 500) + CODES % 20


def lines(pattern, codes=CODES):
    return "".join(pattern.format(code, i=index) + "\n" for index, code in enumerate(codes))


def analyser(radix, pattern, codes=CODES):
    radixes = f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix}\n" * bool(radix)
    heading = "Sample in Buffer,Sample in Window,TRIGGER,top/adc[11:0]\n"
    return heading + radixes + lines("{i},{i},0," + pattern, codes)


RADIXES = {
    "declared hexadecimal": (analyser("HEX", "{:03x}"), CODES),
    "declared, like exponents": (analyser("HEX", "{:03X}", LIKE_EXPONENTS), LIKE_EXPONENTS),
    "declared, with no letter": (analyser("HEX", "{:03x}", CODES % 8 + 256), CODES % 8 + 256),
    "declared binary": (analyser("BINARY", "{:012b}"), CODES),
    "declared octal": (analyser("OCTAL", "{:04o}"), CODES),
    "declared signed": (analyser("SIGNED", "{}", SIGNED), SIGNED),
    "declared unsigned": (analyser("UNSIGNED", "{}"), CODES),
    "declared, with semicolons": (analyser("HEX", "{:03x}").replace(",", ";"), CODES),
    "undeclared hexadecimal": (analyser("", "{:03x}"), CODES),
    "undeclared, like exponents": (analyser("", "{:03x}", LIKE_EXPONENTS), LIKE_EXPONENTS),
    "undeclared binary": (analyser("", "{:012b}"), CODES),
    "two's complement": (analyser("HEX", "{:03x}", SIGNED % 4_096), SIGNED),
    "two's complement in binary": (analyser("BINARY", "{:012b}", SIGNED % 4_096), SIGNED),
    "two's complement of 14 bits": (lines("0x{:04X}", SIGNED * 4 % 16_384), SIGNED * 4),
    "two's complement of 32 bits": (analyser("HEX", "{:08x}", SIGNED % 2**32), SIGNED),
    "a bare column": (lines("{:X}"), CODES),
    "a bare column, like exponents": (lines("{:X}", LIKE_EXPONENTS), LIKE_EXPONENTS),
    "a bare column in binary": (lines("{:b}"), CODES),
    "a heading that is a code": ("ADC\n" + lines("{:03X}"), CODES),
    "a heading without the prefix": ("A0\n" + lines("0x{:x}"), CODES),
    "two's complement of a few codes": (analyser("HEX", "{:03x}", SIGNED // 500 % 4_096), SIGNED // 500),
    "an unsigned square wave": (lines("0x{:x}", SQUARE), SQUARE),
    "a comma in quotes": (lines('"Mar 1, 2025",0x{:x}'), CODES),
    "decimals under a remark": ("# converted from hex\n" + lines("{}"), CODES),
    "decimals beside temperatures": (lines("{},{i}C"), CODES),
    "named in the heading": ("n\tcode (hex)\n" + lines("{i}\t{:x}", CODES % 8 + 16), CODES % 8 + 16),
    "between spaces": (lines("{0:06x} {0:06x}", CODES * 2_001), np.column_stack([CODES, CODES]) * 2_001),
    "Verilog's": (lines("{i}, 12'h{:03x}"), CODES),
    "with a prefix": (lines("0b{:b}"), CODES),
    "with a suffix": (lines("{:03X}h"), CODES),
    "in quotes": (lines('"{i}","{:03X}"'), CODES),
    "under labels": (lines("adc:{:X}"), CODES),
    "unknown bits": (
        analyser("HEX", "{:03x}").replace(f"0,0,0,{CODES[0]:x}", "0,0,0,XXX", 1),
        [np.nan, *CODES[1:]],
    ),
    "decimals that are seldom negative": (lines("{}", SIGNED + 1_500), SIGNED + 1_500),
    "decimals that are mostly 0 or 1": (lines("{}", PULSES), PULSES),
    "decimals beside a checksum": (lines("{},{i:02x}fe93c1"), CODES),
    "decimals with one exponent": (
        lines("{}", [*CODES[:200], "1e3", *CODES[201:]]),
        [*CODES[:200], 1e3, *CODES[201:]],
    ),
}


@pytest.mark.parametrize("name", RADIXES)
def test_a_column_has_one_radix(load, name):
    content, expected = RADIXES[name]
    assert_same(load(content, rate=RATE).samples, np.array(expected, float))


def test_a_bus_answers_to_its_name_and_its_radix_is_said(load):
    loaded = load(RADIXES["two's complement"][0], rate=RATE, column=("top/adc[11:0]",))
    assert "hexadecimal, in two's complement of 12 bits" in loaded.notes


GAIN, OFFSET = 1 / 1_700, -2_048 / 1_700
SHORTS = CODES.astype("i2")
KEYSIGHT = {"XInc": 1 / RATE, "YInc": GAIN, "YOrg": OFFSET, "YUnits": "Volt", "XUnits": "Second"}
GAINS = {
    "Keysight": hdf5({"W/C1/C1Data": SHORTS}, **{"W/C1": KEYSIGHT}),
    "Keysight's volts": hdf5({"W/C1/C1Data": Y.astype("f4")}, **{"W/C1": KEYSIGHT}),
    "a reference code": hdf5({"y": SHORTS}, y={"y_increment": GAIN, "y_reference": 2_048}),
    "netCDF's": hdf5(
        {"y": SHORTS}, y={"scale_factor": GAIN * 1e3, "add_offset": OFFSET * 1e3, "units": "mV"}
    ),
    "LeCroy": hdf5({"y": SHORTS}, y={"vertical_gain": GAIN, "vertical_offset": -OFFSET}),
    "variables": npz(codes=SHORTS, gain=GAIN, offset=OFFSET),
    "MATLAB's doubles": mat(s={"codes": CODES * 1.0, "lsb": GAIN, "offset": OFFSET}),
    "JSON": json.dumps({"volts_per_code": GAIN, "samples": SIGNED.tolist()}),
    "TDMS": tdms([("g", "y", SHORTS, {"Gain": GAIN, "Offset": OFFSET})]),
    "Parquet": parquet({"y": SHORTS}, scale=str(GAIN), offset=str(OFFSET)),
    "Tektronix": f"YMULT,{GAIN}\nYOFF,2048\nYZERO,0\nOffset,3\n" + lines("{}"),
    "a unit in the gain": f"# LSB = {GAIN * 1e3} mV\n" + lines("{}", SIGNED),
    "hexadecimal": f"ADC gain: {GAIN}\noffset: {OFFSET}\n" + lines("{:03x}"),
    "millivolts under a screen's scale": "Scale,0.5\nU (mV)\n" + rows("{mv:.0f}"),
    "millivolts under their ADC's step": "LSB: 0.8 mV\nU (mV)\n" + rows("{mv:.0f}"),
    "a gain in the stated unit": f"Units: mV\nLSB: {GAIN * 1e3} mV\n" + lines("{}", SIGNED),
    "both on one line": f"# gain={GAIN} offset={OFFSET}\n" + lines("{}"),
    "volts under an amplifier's gain": "Gain: 10\nOffset: 0.3\n" + rows("{v}"),
}


@pytest.mark.parametrize("name", GAINS)
def test_codes_become_volts_by_the_stated_gain(load, name):
    assert_same(load(GAINS[name], name="capture.npz", rate=RATE).samples, Y, GAIN)


def test_each_channel_has_its_own_gain(load):
    table = "".join(f"{round(y * 1e3)},{round(z * 2e3)}\n" for y, z in BOTH)
    for header in "YMult,0.001,0.0005\n", "CH2 gain: 0.0005\nCH1 gain: 0.001\n":
        assert_same(load(f"{header}CH1,CH2\n{table}", rate=RATE).samples, BOTH)


def test_a_given_scale_replaces_the_stated_one_and_both_are_said(load):
    assert "codes, by its YInc and YOrg: volts = value * 0.0005882353 - 1.204706" in (
        load(GAINS["Keysight"], name="y.h5").assumptions
    )
    loaded = load(GAINS["Keysight"], name="y.h5", scale=2, offset=1)
    assert_same(loaded.samples, CODES * 2.0 + 1)
    assert "without its YInc and YOrg, with --scale and --offset: volts = value * 2 + 1" in loaded.assumptions


def test_an_amplifiers_gain_is_not_applied_to_codes(load):
    loaded = load(npz(codes=SHORTS, gain=24), name="y.npz", rate=RATE)
    assert_same(loaded.samples, CODES)
    assert "if the values are codes, pass --scale" in loaded.notes


DECIBELS = rows("{v}", 20 * np.log10(abs(Y) + 1e-3))


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("Sample Rate: 8192 Hz.  Sample values on dB scale.\n\n" + DECIBELS, "in dB"),
        ("Level (dBFS)\n" + DECIBELS, "in dB"),
        ("Level (dBuV)\n" + DECIBELS, "in dB"),
        ("Vertical Units,dBV\nCH1\n" + DECIBELS, "in dB"),
        (DECIBELS.replace("\n", " dBm\n"), "in dB"),
        (hdf5({"y": Y}, y={"units": "dB"}), "in dB"),
        (npz(codes=SHORTS, gain=GAIN, offset=20_480), "pass --scale and --offset"),
        ("YMult,0.001,0.002,0.003\na,b\n" + lines("{0},{0}"), "pass --scale and --offset"),
    ],
    ids=range(8),
)
def test_what_cannot_become_volts_is_refused(load, content, remedy):
    with pytest.raises(FileError, match=remedy):
        load(content, name="capture.npz", rate=RATE)


def test_decibels_elsewhere_refuse_nothing(load):
    header = "Sample values on linear scale.\nPeak amplitude: 0.9 (linear) -0.9 dB.\nGain: 20 dB\n"
    assert_same(load(header + rows("{v}"), rate=RATE).samples, Y)
    assert_same(load("U,U (dB)\n" + rows("{v},{z}"), rate=RATE, column=("1",)).samples, Y)


IS_OVER = abs(Y) > 0.8
HOLED = np.where(IS_OVER, np.nan, Y)
WORDS = [
    "9.9E37",
    "-9.91E+37",
    "99.999E+30",
    "∞",
    "-∞",
    "Infinity",
    "OVLD",
    "+OVER",
    "Overload",
    "1.#INF",
    "-?",
]


@pytest.mark.parametrize("word", WORDS)
def test_an_overload_in_text_is_a_gap(load, word):
    cells = np.where(IS_OVER, word, (Y * 1e3).round().astype(str))
    table = "t;U (mV)\n" + "".join(f"{index / RATE:.9f};{cell}\n" for index, cell in enumerate(cells))
    for content in table, commas(table):
        loaded = load(content)
        assert_same(loaded.samples, HOLED)
        assert f"overload or no reading, taken as gaps: {IS_OVER.sum()}" in loaded.notes


MARKED = np.where(IS_OVER, 9.9e37, Y)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("y.npz", npz(y=MARKED.astype("f4"))),
        ("y.mat", mat(y=np.where(IS_OVER, -np.inf, Y))),
        (
            "y.h5",
            hdf5({"y": np.where(IS_OVER, -32_768, SIGNED)}, y={"_FillValue": -32_768, "scale_factor": GAIN}),
        ),
        ("y.json", json.dumps(MARKED.tolist())),
        ("y.wav", written(lambda buffer: soundfile.write(buffer, MARKED, RATE, "FLOAT", format="WAV"))),
    ],
    ids=lambda value: value[:6] if isinstance(value, str) else "",
)
def test_an_overload_is_a_gap_in_every_format(load, name, content):
    assert_same(load(content, name=name, rate=RATE).samples, HOLED, GAIN)


def test_parquet_decimals(load):
    columns = {name: [Decimal(f"{v:.3f}") for v in values] for name, values in (("a", Y), ("b", Z))}
    assert_same(load(parquet(columns), name="y.parquet", rate=RATE).samples, BOTH)
