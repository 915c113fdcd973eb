import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.board.protocols.lines import LineDecoder
from tests.nodes.board.protocols.decoding import by_index, cut_points, decode


@pytest.mark.parametrize("form", ["{}\n", "{}\r\n", "{}\r", "  {:+05} \n\n", "adc: {}\n", "ADC1={};\n"])
def test_the_ways_that_firmware_prints(form):
    data = "\n" + "".join(form.format(code) for code in (2048, -7, 0))
    assert by_index(decode(LineDecoder(), data.encode())) == {0: 2048, 1: -7, 2: 0}


def test_numbers_cut_off_at_either_end_are_not_samples():
    assert by_index(decode(LineDecoder(), b"48\n2049\n2050\n20")) == {1: 2049, 2: 2050}


@pytest.mark.parametrize("bad", [b"Booting 3 tasks", b"1,25", b"1.2.5", b"nan", b"2\xff48", b"1" * 5_000])
def test_any_other_line_is_a_gap(bad):
    decoder = LineDecoder(volts=True)
    assert by_index(decode(decoder, b"\n.5\n" + bad + b"\n-1e-1\n")) == {0: 0.5, 2: -0.1}
    assert decoder.tally.lost_samples == 1


def test_columns():
    decoder = LineDecoder(["index", "skip", "sample", "count"])
    runs = decode(decoder, b"\n5,ok,100,-1\n6\tok\t200\t2\nhello\n9 ok 300 999\n")
    assert by_index(runs) == {5: 100, 6: 200, 9: 300}
    assert [run.counts.tolist() for run in runs] == [[-1, 2], [-128]]


def test_channels():
    assert by_index(decode(LineDecoder(["sample", "sample"]), b"\n1,2\n3,4\n")) == {0: [1, 2], 1: [3, 4]}


@given(st.lists(st.sampled_from([b"12", b"-", b"\n", b"\r\n", b" ", b"x", b" " * 600])), cut_points)
def test_any_split_gives_the_same(pieces, cuts):
    data, whole, split = b"".join(pieces), LineDecoder(), LineDecoder()
    assert by_index(decode(whole, data)) == by_index(decode(split, data, cuts))
    assert whole.tally == split.tally


@pytest.mark.parametrize("stray", [b"temp: 0.9", b"1e999", b"-1e999"])
def test_a_stray_among_bare_numbers_is_a_gap(stray):
    data = b"\n.5\n.25\n" + stray + b"\n.125\n"
    assert by_index(decode(LineDecoder(volts=True), data)) == {0: 0.5, 1: 0.25, 3: 0.125}


def test_a_bare_number_among_labelled_ones_is_a_gap():
    assert by_index(decode(LineDecoder(), b"\nadc: 1\nadc: 2\n7\nadc: 4\n")) == {0: 1, 1: 2, 3: 4}


@pytest.mark.parametrize(
    ("form", "settings"),
    [
        ("{c:X}", {"columns": ["sample:hex"]}),
        ("{i:x}, 0x{c:04x}", {"columns": ["index:hex", "sample:hex"]}),
        ("adc: {c}", {"columns": ["skip", "sample"]}),
        ('{{"adc": {c}}}', {"syntax": "json"}),
        (
            '{{"id": "a, b", "n": {i}, "ch": [{c}]}}',
            {"syntax": "json", "columns": ["skip", "index", "sample"]},
        ),
        (">adc:{c}", {"syntax": "plotter"}),
        (">my adc:{i}:{c}§mV|g,np", {"syntax": "plotter", "columns": ["index", "sample"]}),
        (">t:9,adc:{c}", {"syntax": "plotter", "columns": ["skip", "sample"]}),
        (">adc:{c}\n>temp:21.5", {"syntax": "plotter", "label": "adc"}),
        ('{{"adc": {c}}}\n{{"temp": 21.5, "ok": true}}', {"syntax": "json", "label": "adc"}),
    ],
)
def test_hex_json_and_a_plotters_lines(form, settings):
    codes = [30, 0x1E3, 0xABC, 0]
    data = "\n" + "".join(form.format(i=i, c=c) + "\r\n" for i, c in enumerate(codes))
    assert by_index(decode(LineDecoder(**settings), data.encode())) == dict(enumerate(codes))


@pytest.mark.parametrize(
    ("syntax", "good", "bad"),
    [
        *[
            ("json", b'{"a":%d}', bad)
            for bad in (b'{"a":12', b"12", b'{"a":true}', b'{"a":1.5}', b"[" * 1000)
        ],
        *[("plotter", b">a:%d", bad) for bad in (b"a:12", b">a:", b">a:1>a:2", b">:log")],
    ],
)
def test_a_malformed_line_is_a_gap_in_any_syntax(syntax, good, bad):
    data = b"\n".join([b"", good % 1, good % 2, bad, good % 4, b""])
    assert by_index(decode(LineDecoder(syntax=syntax, label="a"), data)) == {0: 1, 1: 2, 3: 4}
