"""Text as serial monitors, instruments, LabVIEW, pandas, R and MATLAB write it."""

import json

import numpy as np
import pytest

from nodes.formats.capture import FileError
from tests.nodes.formats.helpers import BOTH, RATE, Y, Z, assert_same, commas, rows, with_line
from tests.nodes.formats.writers import labview

BARE = rows("{v}")
VALUES = ",".join(f"{v:+.6E}" for v in Y)


def stamped(pattern, table=BARE):
    """The lines arrive fifty at a time."""
    lines = enumerate(table.splitlines())
    return "".join(pattern.format(f"14:02:11.{503 + index // 50 * 16}", line) + "\n" for index, line in lines)


def scpi(values, digits=9):
    return f"#{digits}{len(values):0{digits}}{values}"


LVM_ROWS = rows("\t{v:.6f}\t{z:.6f}").splitlines(keepends=True)
UNTIMED = {
    "Arduino's stamps": (stamped("{} -> {}"), Y),
    "stamps over a banner": (stamped("{} -> {}", "Ready, v1.2\n" + BARE), Y),
    "stamps and two columns": (stamped("{} -> {}", "a,b\n" + rows("{v},{z}")), BOTH),
    "PlatformIO's stamps": (stamped("{} > {}"), Y),
    "stamps in brackets": (stamped("[{}] {}"), Y),
    "dated stamps in brackets": (stamped("[2026-01-05 {}]{}"), Y),
    "stamps and a colon": (stamped("{}: {}"), Y),
    "stamps in a column": (stamped("{}\t{}"), Y),
    "stamps in a named column": ("Timestamp,Value\n" + stamped("2026-01-05 {},{}"), Y),
    "stamps in whole seconds": (rows("2026-01-05 14:02:11\t{v}"), Y),
    "stamps and labels": (stamped("{} -> {}", rows("left:{v},right:{z}")), BOTH),
    "labels and commas": (rows("left:{v},right:{z}"), BOTH),
    "labels and tabs": (rows("ch1:{v}\tch2:{z}"), BOTH),
    "labels and spaces": (rows("A0: {v} A1: {z}"), BOTH),
    "labels with spaces and units": (rows("Sensor 1 = {mv:.0f} mV, Sensor 2 = {z} V"), BOTH),
    "labels and bare units": (rows("x: {mv:.0f} mV y: {mz:.0f} mV"), BOTH),
    "a unit in a label": (rows("U (mV):{mv:.0f}"), Y),
    "one label": ("rate: 5\n" + rows("Voltage: {v}"), Y),
    "one label for two values": (rows("data: {v},{z}"), BOTH),
    "labels in another order": (with_line(rows("a:{v},b:{z}"), 9, f"b:{Z[9]},a:{Y[9]}"), BOTH),
    "a line for each label": (rows(">left:{v}\n>right:{z}"), BOTH),
    "colours": (rows("\x1b[0;32m{v}\x1b[0m"), Y),
    "NULs above": ("PuTTY log\r\n\0\0\0\r\n" + BARE, Y),
    "NULs before the first value": ("\0\0\0" + BARE, Y),
    "NULs between rows": (with_line(BARE, 99, f"\0\0\n\0{Y[99]}"), Y),
    "a NUL after every line": (rows("{v}\0"), Y),
    "NULs to fill a sector": (BARE + "\0" * 5_000, Y),
    "a reset at another baud rate": ("\0\x03\x8c\xfe\x12l\x0e\x9c\0\x18\n" + BARE, Y),
    "pandas' numbers": ("0,1\n" + rows("{v},{z}"), BOTH),
    "pandas' numbers over an index": (",0,1\n" + rows("{i},{v},{z}"), BOTH),
    "pandas' series": (",0\n" + rows("{i},{v}"), Y),
    "pandas' series alone": ("0\n" + BARE, Y),
    "pandas' numbers and tabs": ("0\t1\n" + rows("{v:.4f}\t{z:.4f}"), BOTH),
    "pandas' numbers and semicolons": ("0;1\n" + commas(rows("{v};{z}")), BOTH),
    "pandas' rows": (f",{','.join(map(str, range(300)))}\n0,{VALUES}\n", Y),
    "numbers from one": ("1,2\n" + rows("{v},{z}"), BOTH),
    "a count above a lone column": ("300\n" + BARE, Y),
    "R's vector": ('"x"\n' + rows('"{n}" {v}'), Y),
    "R's units": ('"a_mV" "b"\n' + rows('"{n}" {mv:.0f} {z}'), BOTH),
    "R's tabs with no quotes": ("a_mV\tb\n" + rows("{n}\t{mv:.0f}\t{z}"), BOTH),
    "R's row": (f'"",{",".join(f"V{n}" for n in range(300))}\n"1",{VALUES}\n', Y),
    "labels and a remark": (rows("a:{v},b:{z},ok"), BOTH),
    "R's CSV": ('"","V1","V2"\n' + rows('"{n}",{v},{z}'), BOTH),
    "a SCPI block": (scpi(VALUES), Y),
    "a SCPI block with a short length": (scpi(VALUES + ",", 4) + "\n", Y),
    "a SCPI block of unsigned values": (scpi(",".join(map(str, Y)), 8) + "\n", Y),
    "a SCPI block with no length": (f"#0{VALUES}\n", Y),
    "a SCPI block after its command": (f":WAV:DATA {scpi(' ' + VALUES)}\n", Y),
    "a SCPI block in lines": (scpi(rows("{v:+.3E}")), Y),
    "a SCPI block for each channel": (scpi(VALUES) + "\n" + scpi(",".join(map(str, Z))) + "\n", BOTH),
    "a SCPI answer": (f":CURVE {VALUES}\n", Y),
    "a MATLAB assignment": (f"y = [{' '.join(map(str, Y))}];\n", Y),
    "a MATLAB column": ("y = [" + rows("{v};").rstrip(";\n") + "];\n", Y),
    "a C array": (f"const float y[] = {{{VALUES}}};", Y),
    "a printed NumPy array": (str(Y), Y),
    "a wrapped NumPy array": (repr(Y), Y),
    "two wrapped lists": (f"a = {Y!r}\nb = {Z!r}\n", BOTH),
    "a MATLAB matrix": ("y = [" + rows("{v} {z}").rstrip() + "];\n", BOTH),
    "a NumPy array": (f"array([{VALUES}])", Y),
    "a named line for each channel": (f"left,{VALUES}\nright (mV),{','.join(map(str, Z * 1e3))}\n", BOTH),
    "a list on every line": (rows("[{v}, {z}]"), BOTH),
    "an object on every line": (rows('{{"a": {v}, "b": {z}}}'), BOTH),
    "a JSON array": (json.dumps(Y.tolist()), Y),
    "a JSON array in lines": (json.dumps(Y.tolist(), indent=2), Y),
    "JSON rows": (json.dumps(BOTH.tolist()), BOTH),
    "JSON channels": (json.dumps(BOTH.T.tolist(), indent=1), BOTH),
    "JSON objects for channels": (json.dumps([{"data": each} for each in BOTH.T.tolist()]), BOTH),
    "pandas' JSON": (json.dumps({"0": dict(enumerate(Y))}), Y),
}
TIMES = (np.arange(len(Y)) / RATE).tolist()
TIMED = {
    "LabVIEW with no times": (labview("".join(LVM_ROWS)), BOTH),
    "LabVIEW with times": (labview(rows("{t:.9f}\t{v:.6f}\t{z:.6f}"), "One"), BOTH),
    "LabVIEW with decimal commas": (commas(labview("".join(LVM_ROWS))), BOTH),
    "LabVIEW with commas between": (
        labview("".join(LVM_ROWS)).replace("\t", ",").replace("Tab", "Comma"),
        BOTH,
    ),
    "LabVIEW with a comment": (labview(with_line("".join(LVM_ROWS), 0, f"\t{Y[0]}\t{Z[0]}\tbench 2")), BOTH),
    "LabVIEW with two units": (labview(rows("\t{v}\t{mz:.0f}"), units="Volts\tmV"), BOTH),
    "LabVIEW's segments": (
        labview("".join(LVM_ROWS[:200])) + labview("".join(LVM_ROWS[200:]), x0=200 / RATE, first=False),
        BOTH,
    ),
    "LabVIEW's segments by the clock": (
        labview("".join(LVM_ROWS[:150]))
        + labview("".join(LVM_ROWS[150:]), clock=f"11:59:{39.5 + 150 / RATE}", first=False),
        BOTH,
    ),
    "R's table": ('"time_ms" "v"\n' + rows('"{n}" {ms:.7f} {v}'), Y),
    "R's table with commas": ('"t_us","mV"\n' + rows('"{n}",{us:.4f},{mv:.0f}'), Y),
    "R's printout": ("     time_ms     v\n" + rows("{n:<4} {ms:.7f} {v:6.3f}"), Y),
    "a timetable": ("Time,Data\n" + rows("{t:.12g} sec,{v}"), Y),
    "a timetable with spaces": ("Time Data\n" + rows("{t:.12g} sec {mv:.0f} mV"), Y),
    "a timetable in minutes": (
        "Time,Data\n" + "".join(f"{t / 60} min,{v}\n" for t, v in zip(TIMES, Y, strict=True)),
        Y,
    ),
    "a unit in the heading and in the cells": ("t (ms),U (mV)\n" + rows("{ms:.7f} ms,{mv:.0f} mV"), Y),
    "pandas' durations": (
        ",v\n"
        + "".join(f"0 days 00:00:{t:012.9f},{v}\n" for t, v in zip(TIMES, Y, strict=True)).replace(
            ".000000000", ""
        ),
        Y,
    ),
    "pandas' numbers over times": ("0,1\n" + rows("{t},{v}"), Y),
    "a first row that looks like numbers": (
        "".join(f"{t:.12g},{np.cos(9e3 * t):g}\n" for t in TIMES),
        np.cos(9e3 * np.array(TIMES)),
    ),
    "the board's time in a label": (rows("t_us:{us:.4f},v:{v}"), Y),
    "the board's time beside stamps": ("host,t_us,v\n" + stamped("{},{}", rows("{us:.4f},{v}")), Y),
    "units by name": ("Vertical Units,CH2:mV,CH1:V\nSecond,CH1,CH2\n" + rows("{t:.9f},{v},{mz:.0f}"), BOTH),
    "units in order": ("Vertical Units,mV,V\nTIME,CH1,CH2\n" + rows("{t:.9f},{mv:.0f},{z}"), BOTH),
    "units with the time's": ("Units:;ms;V;mV\nRate;102400\nt;a;b\n" + rows("{ms:.7f};{v};{mz:.0f}"), BOTH),
    "a line for each unit": (
        "CH1 Unit: V\nCH2 Unit: mV\ntime,CH1,CH2\n" + rows("{t:.9f},{v},{mz:.0f}"),
        BOTH,
    ),
    "a unit for one channel": ("CH2 Vertical Units,mV\ntime,CH1,CH2\n" + rows("{t:.9f},{v},{mz:.0f}"), BOTH),
    "a unit that is no voltage": ("Units,A,mV\ntime,CH1,CH2\n" + rows("{t:.9f},{v},{mz:.0f}"), BOTH),
    "units beside each channel": (
        with_line(
            rows(",,{t:.9f},{v},,,{t:.9f},{mz:.0f}"), 0, f"Units,V,-0.001,{Y[0]},Units,mV,-0.001,{Z[0] * 1e3}"
        ),
        BOTH,
    ),
    "settings over each channel": (
        "Size,300,300\nVUnit,V,mV\nSampleRate,102400,102400\nTime,10:00:00.12,10:00:00.12\n\n"
        + rows(",{v},{mz:.0f}"),
        BOTH,
    ),
    "a long line in the header": (f"Calibration,{VALUES}\nt,v\n" + rows("{t:.9f},{v}"), Y),
    "JSON with a rate": (
        json.dumps({"meta": {"fs_khz": 102.4}, "units": "mV", "samples": (Y * 1e3).tolist()}),
        Y,
    ),
    "JSON with times": (json.dumps({"t": TIMES, "ch1": Y.tolist(), "ch2": Z.tolist()}), BOTH),
    "JSON records": (json.dumps([{"time": t, "volts": v} for t, v in zip(TIMES, Y, strict=True)]), Y),
    "pandas' split JSON": (
        json.dumps({"columns": ["t", "v"], "index": [*range(300)], "data": [*zip(TIMES, Y, strict=True)]}),
        Y,
    ),
}


@pytest.mark.parametrize("name", UNTIMED)
def test_a_dialect_gives_its_samples_and_no_rate(load, name):
    content, expected = UNTIMED[name]
    assert_same(load(content, "latin-1", rate=RATE).samples, expected)
    if "rate" not in content:
        with pytest.raises(FileError, match="pass --rate"):
            load(content, "latin-1")


@pytest.mark.parametrize("name", TIMED)
def test_a_dialect_gives_its_samples_and_its_rate(load, name):
    content, expected = TIMED[name]
    loaded = load(content)
    assert_same(loaded.samples, expected, 1e-6)
    assert loaded.rate == RATE


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("Arduino's stamps", "when each arrived"),
        ("stamps in a column", "times of arrival"),
        ("NULs between rows", "NUL bytes are skipped, from line 100"),
        ("pandas' numbers", 'line 1, "0,1", is taken for a heading'),
        ("R's tabs with no quotes", "one short"),
    ],
)
def test_a_guess_is_said(load, name, note):
    assert note in load(UNTIMED[name][0], rate=RATE).notes


def test_labels_name_the_columns(load):
    for name in "labels and commas", "a line for each label":
        assert_same(load(UNTIMED[name][0], rate=RATE, column=("right",)).samples, Z)


def test_labels_between_blanks_count_as_columns(load):
    assert_same(load(UNTIMED["labels and spaces"][0], rate=RATE, column=("2",)).samples, Y)


@pytest.mark.parametrize("line", [f"right:{Z[9]}", f"49,right:{Z[9]}", f"left:ovf,right:{Z[9]}"])
def test_a_label_with_no_value_is_a_gap(load, line):
    samples = load(with_line(rows("left:{v},right:{z}"), 9, line), rate=RATE).samples
    assert np.isnan(samples[9, 0]) and samples[9, 1] != 49
    assert_same(np.delete(samples, 9, 0), np.delete(BOTH, 9, 0))


def test_a_first_row_with_only_its_time_is_no_heading(load):
    content = with_line("".join(f"{t:.12g},{v}\n" for t, v in zip(TIMES, Y, strict=True)), 0, "0,")
    assert_same(load(content).samples, np.append(np.nan, Y[1:]))


def test_nuls_do_not_join_two_halves_of_a_number(load):
    assert np.isnan(load(with_line(BARE, 9, "0.1\0\0" + "23"), rate=RATE).samples[9])


def test_a_signal_that_starts_at_zero_keeps_its_first_sample(load):
    sine = (5 * np.sin(np.arange(300) / 9) + 1) % 2 - 1
    loaded = load(rows("{v:.15g}", sine), rate=RATE)
    assert_same(loaded.samples, sine)
    assert "remove it if it is a heading" in loaded.notes
    assert_same(load("0\n" + rows("{v}", sine), rate=RATE).samples, sine)


@pytest.mark.parametrize(
    "pattern", ["{v:.6e}", "{t:.9e},{v:.6e}", "{v:.4f} {v:.4f}", "a:{v:.3f},b:{v:.3f}", "{mv:.1f} mV"]
)
def test_a_last_line_is_read_only_when_it_is_whole(load, pattern):
    *others, last = rows(pattern).splitlines(keepends=True)
    whole = load("".join(others) + last.rstrip(), rate=RATE)
    assert (len(whole.samples), whole.notes) == (len(Y), "")
    for length in range(1, len(last) - 1):
        loaded = load("".join(others) + last[:length], rate=RATE)
        assert_same(loaded.samples, whole.samples[:-1])
        assert "left out" in loaded.notes


def test_a_last_line_that_may_be_cut_is_kept_aloud(load):
    loaded = load(BARE + "0.12", rate=RATE)
    assert loaded.samples[-1] == 0.12
    assert "may have lost digits" in loaded.notes


@pytest.mark.parametrize(
    "content", [VALUES[:-4], scpi(VALUES)[:-4] + "\n"], ids=["a long line", "a SCPI block"]
)
def test_the_cut_end_of_one_line_is_left_out(load, content):
    loaded = load(content, rate=RATE)
    assert_same(loaded.samples, Y[:-1])
    assert "left out" in loaded.notes


def test_a_scpi_block_may_be_long(load):
    assert_same(load(scpi(",".join([VALUES] * 300)), rate=RATE).samples, np.tile(Y, 300))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("".join(f"{' '.join(map(str, six))}\n" for six in Y.reshape(-1, 6)), "wrapped"),
        (rows("{v},{z}A"), 'column 2 is left out: its cells, such as "'),
        ("t,a,b\n" + rows("{t:.9f},{v},{ms}"), 'keep rising, as time does: 1, the first is 3 "b"'),
    ],
    ids=["wrapped", "unknown unit", "ramp"],
)
def test_what_may_be_misread_is_said(load, content, note):
    assert note in load(content, rate=RATE).notes


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (json.dumps({"samples": Y.tolist()})[:-9], "not one whole JSON document"),
        (json.dumps({"left": Y.tolist(), "right": Z.tolist()}), '--column .* 1 "left", 2 "right"'),
        (f"{json.dumps({'samples': Y.tolist()})}\n" * 3, "not one whole JSON document"),
        (str({"rate": RATE, "samples": Y.tolist()}), "a list among other things"),
        (str([[np.nan, *Y.tolist()], Z.tolist()]), "several lists"),
        (json.dumps({"a": ["n/a", *Y.tolist()], "b": Z.tolist()}), "text among its numbers"),
        ("Units,V,mV,V\na,b\n" + rows("{v},{z}"), "3 units for 2 signals"),
        (labview("".join(LVM_ROWS)).replace("9.765625E-6", "1E-3", 1), "different rates"),
        ("time,a,time,b\n" + rows("{t:.9f},{v},{ms},{z}"), "different times"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_settled_is_asked(load, content, remedy):
    with pytest.raises(FileError, match=remedy):
        load(content, rate=RATE)
