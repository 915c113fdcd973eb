import numpy as np
import pytest

from nodes.formats.capture import FileError
from nodes.formats.text import lines
from tests.nodes.formats.helpers import RATE, Loaded, Y, assert_same, commas, rows, with_line


def beside(settings, table):
    padded = settings + [",,"] * len(Y)
    return "".join(f"{a},{b}\n" for a, b in zip(padded, table.splitlines(), strict=False))


PLAIN = rows("{t:.9e},{v}")
BARE = rows("{v}")
LAYOUTS = {
    "no header": PLAIN,
    "names over units": "x-axis,1\nsecond,Volt\n" + rows("{t:+.8E},{v:+.6E}"),
    "units in brackets, then a blank": "Time;Channel A\n(ms);(mV)\n\n" + commas(rows("{ms:.8f};{mv:.2f}")),
    "a unit in capitals": "ZEIT (\u039cS);SPANNUNG (MV)\n" + commas(rows("{us:.4f};{mv:.1f}")),
    "units after names": "t_us\tCH1 [mV]\n" + rows("{us:.4f}\t{mv:.0f}"),
    "units with a space": "t (m s),U (m V)\n" + rows("{ms:.7f},{mv:.0f}"),
    "units after a slash": "t/ms,U/mV\n" + rows("{ms:.7f},{mv:.0f}"),
    "units in cells": "time,value\n" + rows("{us:.4f} us,{mv:.0f}mV"),
    "keys over values": "X,CH1,Start,Increment,\nSequence,Volt,-1e-03,9.765625e-06,\n" + rows("{i},{v},"),
    "settings in the heading": "CH1(V),t0 = -0.001s, tInc = 9.765625e-06,\n" + rows("{v},,"),
    "settings beside the rows": beside(
        ['"Record Length",300,"Points"', '"Sample Interval",9.765625e-06,s', "Vertical Units,mV,"],
        rows("{t:.12f},{mv:.0f},"),
    ),
    "settings above": "Model,X\nSample Interval,9.765625e-06\nRecord Length,300\n,\nTIME,CH1\n" + PLAIN,
    "a setting for each channel": "Sample Rate,102400,102400\nn,volts,note\n" + rows("{i},{v},ok"),
    "a rounded rate": "Sample Interval,9.77e-06\nTime (s),CH1\n" + PLAIN,
    "segments": "SCOPE,5,Waveform\nSegments,1,Size,300\n#1,24-Feb-2016 16:34:36,0\nTime,Ampl\n" + PLAIN,
    "comments": "#Date Time: 2025-03-05 15:48:44.807\n#Sample rate: 1.024e+05Hz\n\nTime (s),1 (V)\n" + PLAIN,
    "no time, settings above": "Points,300\nSampling Rate,102.4kSa/s\nWaveform Data,\n" + rows(",{v}"),
    "no time, a grouped rate": "Bench 2\nSample rate: 102,400 Hz\n\n" + BARE,
    "no time, an empty cell under the title": 'fs = 102400\n""\nvolts\n' + BARE,
    "keys over values, on the left": "Increment,CH1,X\n9.765625e-06,Volt,Sequence\n" + rows(",{v},{i}"),
    "an interval in capitals": "Time interval:,9.765625uS\n\nindex,CH1_Voltage(mV)\n" + rows("{i},{mv:.2f}"),
    "units as settings": "Horizontal Units,ms\nVertical Units,mV\nTIME,CH1\n" + rows("{ms:.7f},{mv:.0f}"),
    "a count above the rows": "300\n" + PLAIN,
    "a year above the name": "fs = 102400\n2024\nvolts\n" + BARE,
    "one decimal after the comma": "fs = 102400\nU (mV)\n" + commas(rows("{mv:.1f}")),
    "thousands": "Zeit (µs);U (mV)\n" + commas(rows("{us:_.4f};{mv:_.1f}")).replace("_", "."),
    "one wrong time": with_line(PLAIN, 100, f"0.5,{Y[100]}"),
    "no time, a unit in the key": "Abtastrate (kHz);102,4\nSpannung\n" + commas(BARE),
    "no time, a title with a unit": "fs = 102400\nRange 500 mV\n" + BARE,
    "aligned by spaces": "# Time (ms)   Channel 1 (mV)\n" + rows("  {ms:12.7f} {mv:9.1f} "),
    "spaces and decimal commas": commas(rows("{t:.9f} {v}")),
    "quoted decimal commas": '"Zeit","U"\n' + commas(rows('"{t:.9f}"|"{v}"')).replace("|", ","),
    "a mark for each column": "time;volts\n"
    + rows("{t:.9e};{v}").replace(";0.", ";0,").replace(";-0.", ";-0,").replace(";-1.", ";-1,"),
    "time last": "volts,time\n" + rows("{v},{t:.9f}"),
    "row numbers and time": ",time,volts\n" + rows("{i},{t:.9f},{v}"),
    "a column of remarks": "time,volts,remarks\n" + rows('{t:.9f},{v},"seen, and fine"'),
    "time of day": "stamp,volts\n"
    + "".join(f"2025-03-05 15:48:{i / RATE:012.9f},{v}\n" for i, v in enumerate(Y)),
    "typographic minus": PLAIN.replace(",-", ",−"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "a separator line and a total": "sep=;\ntime;volts\n" + rows("{t:.9f};{v};") + "Total;12.5;\n;;\n",
    "blank rows": with_line(PLAIN, 5, "\n,\n  \n" + PLAIN.splitlines()[5]) + "\n\n",
    "one long line": "fs = 102400\n" + ",".join(map(str, Y)),
    "a printed list": f"fs = 102400\n{Y.tolist()}",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_signal(load, layout):
    loaded = load(LAYOUTS[layout])
    assert_same(loaded.samples, Y)
    assert loaded.rate == RATE


@pytest.mark.parametrize("cell", ["", "nan", "oops"])
def test_a_missing_cell_in_one_long_line_is_a_gap(load, cell):
    loaded = load(",".join([*map(str, Y[:100]), cell, *map(str, Y[101:])]), rate=RATE)
    assert_same(loaded.samples, np.where(np.arange(len(Y)) == 100, np.nan, Y))


def test_codes_may_be_hexadecimal(load):
    assert load("0x000\n0x9B2\n0xfff\n0x1e3\n", rate=RATE).samples.tolist() == [0, 2482, 4095, 483]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
def test_every_encoding_keeps_the_units(load, encoding):
    loaded = load("Zeit (µs);Größe (mV)\r\n" + commas(rows("{us:.4f};{mv:.2f}\r")), encoding)
    assert_same(loaded.samples, Y)
    assert (loaded.rate, loaded.origin) == (RATE, pytest.approx(-0.001))


def test_the_oscilloscope_exports_hold_the_reference_samples(shared_data):
    expected = np.load(shared_data / "exports" / "expected.npz")["y"]
    exports = [path for path in (shared_data / "exports").iterdir() if path.suffix != ".npz"]
    assert exports
    for path in exports:
        loaded = Loaded(path)
        assert_same(loaded.samples, expected, 1e-4)
        assert (loaded.rate, loaded.notes) == (RATE, "")


def test_codes_are_scaled(load):
    codes = np.rint((Y + 2) * 4096 / 3.3)
    for table, options in [
        (rows("{v:.0f}", codes), {}),
        ("counts\n" + rows("{v:.0f}", codes), {}),
        (rows('"{v:,.0f}"', codes), {"decimal": "point"}),
        (rows("{v:,.0f}", codes).replace(",", "\xa0"), {}),
        (rows("{v:,.0f}", codes).replace(",", "."), {"decimal": "comma"}),
    ]:
        assert_same(load(table, rate=RATE, scale=3.3 / 4096, offset=-2, **options).samples, Y, 5e-4)


def test_columns_are_channels_unless_chosen(load):
    table = "Time (s),CH1 (V),CH2 (mV)\n" + rows("{t:.9f},0.5,{mv:.0f}")
    assert_same(load(table).samples, np.column_stack([np.full(len(Y), 0.5), Y]))
    for name in "3", "ch2", "CH2 (mV)":
        assert_same(load(table, column=(name,)).samples, Y)


@pytest.mark.parametrize("pattern", ["{0.real}{0.imag:+}i", " ({0.real}{0.imag:+}j)"])
def test_complex_cells(load, pattern):
    iq = Y + 1j * Y[::-1]
    assert_same(load("\n".join(map(pattern.format, iq)), rate=RATE).samples, iq)


def test_a_column_of_fold_counts_is_a_track(load):
    loaded = load("time,volts,counts\n" + with_line(rows("{t:.9f},{v},-3"), 0, f"-0.001,{Y[0]},"))
    assert_same(loaded.samples, Y)
    assert loaded.track("counts").tolist() == [-128] + [-3] * (len(Y) - 1)


@pytest.mark.parametrize("row", [0, 1, 150, len(Y) - 1])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "about 0.5"])
def test_a_bad_cell_is_a_gap(load, cell, row):
    expected = np.where(np.arange(len(Y)) == row, np.nan, Y)
    time = PLAIN.splitlines()[row].split(",")[0]
    assert_same(load("time,volts\n" + with_line(PLAIN, row, f"{time},{cell}")).samples, expected)


@pytest.mark.parametrize("row", [0, 150, len(Y) - 1])
@pytest.mark.parametrize("cell", ['""', "nan", "#N/A"])
def test_a_missing_cell_in_a_bare_column_is_a_gap(load, cell, row):
    expected = np.where(np.arange(len(Y)) == row, np.nan, Y)
    assert_same(load("volts\n" + with_line(BARE, row, cell), rate=RATE).samples, expected)


def test_a_row_with_a_number_too_many_is_a_gap(load):
    time = PLAIN.splitlines()[7].split(",")[0]
    assert_same(
        load(with_line(PLAIN, 7, f"{time},0,25")).samples, np.where(np.arange(len(Y)) == 7, np.nan, Y)
    )


def test_a_short_row_between_spaces_is_a_gap_in_every_channel(load):
    loaded = load(with_line(rows("{v} {v}"), 7, "0.25"), rate=RATE)
    assert np.isnan(loaded.samples[7]).all()
    assert 'line 8, "0.25"' in loaded.notes


def test_a_blank_line_in_a_bare_column_is_skipped_aloud_or_is_a_gap(load):
    table = with_line(BARE, 9, "")
    skipped = load(table, rate=RATE)
    assert_same(skipped.samples, np.delete(Y, 9))
    assert "--blank-is-gap" in skipped.notes and "line 10" in skipped.notes
    assert_same(
        load(table, rate=RATE, blank_is_gap=True).samples, np.where(np.arange(len(Y)) == 9, np.nan, Y)
    )


@pytest.mark.parametrize("table", [PLAIN, BARE])
def test_batches_do_not_show(load, monkeypatch, table):
    table = (
        "A title\n\nSample rate: 102400\n" + with_line(with_line(table, 200, "oops"), 40, "oops") + "End\n"
    )
    whole = load(table)
    monkeypatch.setattr(lines, "BATCH_CHARACTERS", 7)
    pieces = load(table)
    assert np.isnan(whole.samples).nonzero()[0].tolist() == [40, 200]
    assert_same(pieces.samples, whole.samples)
    assert pieces.notes == whole.notes


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("", "empty"),
        ("time,volts\n", "no table of numbers"),
        ("n,adc[11:0]\n", "no table of numbers"),
        ("n,volts\n" + rows("{i},x{i}"), "a signal is needed"),
        (BARE, "--rate"),
        ("time,volts\n" + rows("{i}0,{v}"), "--rate"),
        ("time (ticks),volts\n" + rows("{us},{v}"), "--rate"),
        ("time,volts\n" + rows("{t},"), "a signal is needed"),
        ("12,5\n7,25\n" * 20, "--decimal"),
        ('"2,048"\n"987"\n' * 20, "--decimal"),
        ("2.048\n987\n" * 20, "--decimal"),
        (commas(rows("{t:.9f},{v}")), "semicolons"),
        (PLAIN.replace(",-", ",minus "), r'line \d+, ".*minus'),
        ("PK\3\4\0\0", "export it as CSV"),
        pytest.param("title\n" * 2_500 + PLAIN, "first 2,000 lines", id="long header"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unclear_file_is_refused_with_the_remedy(load, content, remedy):
    with pytest.raises(FileError, match=remedy):
        load(content)


def test_the_decimal_option_settles_one_column_or_two(load):
    assert load("12,5\n7,25\n" * 20, rate=1, decimal="comma").samples[:2].tolist() == [12.5, 7.25]
    assert load("12,5\n7,25\n" * 20, rate=1, decimal="point").samples[:2].tolist() == [[12, 5], [7, 25]]


def test_a_channel_named_by_a_number_comes_before_that_position(load):
    table = "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:.9f},0.5,{v}")
    assert_same(load(table, column=("2",)).samples, Y)
    with pytest.raises(FileError, match="not only time"):
        load(table, column=("x-axis",))


def test_a_stated_rate_settles_the_unit_of_time(load):
    loaded = load("time,volts\n" + rows("{ms:.7f},{v}"), rate=RATE)
    assert (loaded.rate, loaded.origin) == (RATE, pytest.approx(-0.001))


def test_two_names_settle_two_columns(load):
    assert load("ch1,ch2\n" + "12,5\n7,25\n" * 20, rate=1).samples[:2].tolist() == [[12, 5], [7, 25]]


def test_an_unknown_column_lists_the_known_ones(load):
    with pytest.raises(FileError, match='1 "time", 2 "volts"'):
        load("time,volts\n" + PLAIN, column=("amps",))
