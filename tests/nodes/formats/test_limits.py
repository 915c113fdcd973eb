"""Small files that could fill a disk, or send control codes to the terminal."""

import gzip
import json

import numpy as np
import pytest
from click.testing import CliRunner

from nodes.commands.unfold import unfold
from nodes.formats import packed, write
from nodes.formats.capture import FileError
from nodes.formats.text import lines
from tests.nodes.formats.helpers import RATE, Y, assert_same, rows, with_line

CODES = "\x1b]0;title\x07\x9b\u202e"
TABLE = rows("{t:.9f},{v}")


def run(path, output="out.npy", *flags):
    arguments = [str(path), "-o", str(path.with_name(output)), "--threshold=1", "--bandwidth=2500", *flags]
    return CliRunner().invoke(unfold, arguments, catch_exceptions=False, color=True)


@pytest.mark.parametrize("output", ["out.npy", "out.wav"])
def test_gaps_that_are_each_short_enough_are_too_long_together(tmp_path, output):
    indices = np.arange(len(Y)) + np.arange(len(Y)) // 60 * 2_000_000
    np.savez(tmp_path / "in.npz", t=indices / RATE, y=Y)
    assert "gaps of 6,000,000 samples are too long to fill" in run(tmp_path / "in.npz", output).output
    assert [path.name for path in tmp_path.iterdir()] == ["in.npz"]
    assert run(tmp_path / "in.npz", "out.csv").exit_code == 0


def test_a_longer_capture_may_have_longer_gaps_even_at_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "FREE_GAP_VALUES", 0)
    indices = np.arange(300_000) + (np.arange(300_000) >= 2_000) * 300_000
    np.savez(tmp_path / "in.npz", t=indices / RATE, y=np.resize(Y / 10, len(indices)))
    assert run(tmp_path / "in.npz").exit_code == 0
    assert np.isnan(np.load(tmp_path / "out.npy")).sum() == 300_000


def test_a_small_file_may_not_unpack_without_end(load, monkeypatch):
    monkeypatch.setattr(packed, "FREE_BYTES", 1_000)
    with pytest.raises(FileError, match="unpacks to more than"):
        load(gzip.compress(b"0\n" * 2_000_000), rate=RATE)


def test_a_line_may_not_go_on_without_end(load, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE_CHARACTERS", 1_000_000)
    with pytest.raises(FileError, match="longer than 1,000,000"):
        load("1" * 3_000_000)


@pytest.mark.parametrize("padding", [" ", "\t", ",", "#", '"', " ,", "rate ", "unit", "1", "(", "a:"])
def test_a_padded_header_is_passed_over(load, padding):
    assert_same(load(f"rate{padding * 200_000}x\nt,v\n{TABLE}").samples, Y)


def test_very_many_columns_need_a_choice(load):
    names = ",".join(f"c{number}" for number in range(2_000))
    content = f"{names}\n" + rows("{v}," * 2_000, Y[:70])
    with pytest.raises(FileError, match="2,000 columns are more than 64 channels: pass --column"):
        load(content, rate=RATE)
    assert_same(load(content, rate=RATE, column=("c1500",)).samples, Y[:70])


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        (f"t,v{CODES}\n{TABLE}", []),
        (f"t,v{CODES}\n{TABLE}", ["--column=other"]),
        ("t,v\n" + with_line(TABLE, 9, f"0,{CODES}"), []),
        (json.dumps({f"a{CODES}": Y.tolist(), "b": Y.tolist()}), []),
    ],
    ids=["a heading", "a heading in an error", "a cell in a note", "a key"],
)
def test_text_from_a_file_stays_text(tmp_path, content, flags):
    (tmp_path / "in.txt").write_text(content, "utf-8")
    output = run(tmp_path / "in.txt", "out.npy", *flags).output
    assert r"\x1b]0;title\x07" in output
    assert output.replace("\n", "").isprintable()
