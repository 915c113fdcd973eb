"""Channels that stand one under another."""

import numpy as np
import pytest

from nodes.formats.capture import FileError
from nodes.formats.text import lines
from tests.nodes.formats.helpers import BOTH, RATE, Y, Z, assert_same, fold, rows, signal, with_line

FIRST, SECOND = rows("{v}"), rows("{z}")
STACKS = {
    "comments": f"#CHANNEL:CH1\n#SIZE=300\n#UNITS:V\n\n{FIRST}\n"
    f"#CHANNEL:CH2\n#SIZE=300\n#UNITS:mV\n\n{rows('{mz:.0f}')}\n",
    "numbered names": f"CH1\n{FIRST}CH2\n{SECOND}",
    "sections": f"Bench 2\n[Channel A]\n{FIRST}\n[Channel B]\n{SECOND}End\n",
    "names that share nothing": f"left (mV)\n{rows('{mv:.0f}')}\nright\n{SECOND}",
    "MATLAB's display": f"y =\n\n{FIRST}\nz =\n\n{SECOND}\n",
    "blank lines": f"{FIRST}\n\n{SECOND}",
    "times in each": f"time,CH1\n{rows('{t:.9f},{v}')}\ntime,CH2\n{rows('{t:.9f},{z}')}",
    "times as a variable": f"t\n{rows('{t:.9f}')}a\n{FIRST}b\n{SECOND}",
    "steps": "time\tU\nStep Information: R=1K (Run: 1/2)\n"
    + rows("{t:.9f}\t{v}")
    + "Step Information: R=2K (Run: 2/2)\n"
    + rows("{t:.9f}\t{z}"),
    "a name in each row": "time,variable,value\n" + rows("{t:.9f},a,{v}") + rows("{t:.9f},b,{z}"),
    "names that take turns": rows("left,{v}\nright,{z}"),
    "numbers that take turns": "time,channel,volts\n" + rows("{t:.9f},1,{v}\n{t:.9f},2,{z}"),
    "labels in runs": rows("A0: {v} V DC") + rows("A1: {mz:.0f} mV DC"),
}


@pytest.mark.parametrize("batch", [50, lines.BATCH_CHARACTERS])
@pytest.mark.parametrize("name", STACKS)
def test_stacked_channels_are_laid_side_by_side(load, monkeypatch, name, batch):
    monkeypatch.setattr(lines, "BATCH_CHARACTERS", batch)
    loaded = load(STACKS[name], rate=RATE)
    assert_same(loaded.samples, BOTH)
    assert "stacked channels are taken side by side" in loaded.notes


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("comments", "ch1", "2"),
        ("times in each", "2", "CH2"),
        ("a name in each row", "a", "b"),
        ("MATLAB's display", "y", "z"),
    ],
)
def test_one_of_them_may_be_chosen(load, name, first, second):
    assert_same(load(STACKS[name], rate=RATE, column=(first,)).samples, Y)
    assert_same(load(STACKS[name], rate=RATE, column=(second,)).samples, Z)


def test_a_second_channel_is_found_far_down_the_file(load):
    long = fold(signal(150_000))
    text = "".join(
        f"CH{n}\n" + "\n".join(map(str, (sign * long).tolist())) + "\n" for n, sign in ((1, 1), (2, -1))
    )
    assert_same(load(text, rate=RATE).samples, np.column_stack([long, -long]))


@pytest.mark.parametrize(
    "content",
    [
        f"CH1\n{FIRST}CH2\n{rows('{v}', Z[:200])}",
        f"t,CH1\n{rows('{t:.9f},{v}')}t,CH2\n{rows('{ms:.7f},{z}')}",
        f"# CH1\n# rate: 102400\n{FIRST}# CH2\n# rate: 1000\n{SECOND}",
    ],
    ids=["length", "times", "rate"],
)
def test_unlike_channels_need_a_choice(load, content):
    with pytest.raises(FileError, match=r"differ in length or in timing: pass --column .*CH1.*CH2"):
        load(content, rate=RATE)
    assert_same(load(content, rate=RATE, column=("CH1",)).samples, Y)


def test_a_stray_line_keeps_its_channel_and_its_number(load):
    loaded = load(f"CH1\n{FIRST}CH2\n{with_line(SECOND, 7, 'oops')}", rate=RATE)
    assert np.argwhere(np.isnan(loaded.samples)).tolist() == [[7, 1]]
    assert 'line 310, "oops"' in loaded.notes


@pytest.mark.parametrize(
    ("header", "between", "pattern"),
    [
        ("time,volts", "\f\ntime,volts\n----------", "{t:.9f},{v}"),
        ("Part 1\ntime,volts", "Part 2\ntime,volts", "{t:.9f},{v}"),
        ("# Frame 1", "# Frame 2", "{v}"),
        ("# 2026-01-05 10:00:00", "# 2026-01-05 10:00:01", "{v}"),
        ("volts", "", "{v}"),
    ],
)
def test_one_signal_in_equal_blocks_stays_one(load, header, between, pattern):
    table = rows(pattern)
    content = f"{header}\n" + with_line(table, 150, f"{between}\n{table.splitlines()[150]}")
    assert_same(load(content, rate=RATE).samples, Y)


def test_a_heading_that_comes_again_is_a_gap_where_no_times_tell(load):
    assert_same(load(f"volts\n{FIRST}volts\n{SECOND}", rate=RATE).samples, np.concatenate([Y, [np.nan], Z]))


def test_a_column_of_states_splits_nothing(load):
    table = rows("{t:.9f},off,{v}")
    assert_same(load(table.replace("off", "on", 150), rate=RATE).samples, Y)
    assert_same(load(rows("ok,{v}").replace("ok", "hot", 20), rate=RATE).samples, Y)


def test_a_channel_that_only_rises_is_kept(load):
    ramp = np.arange(len(Y)) ** 2 / 1e5
    content = "t,CH1\n" + rows("{t:.9f},{v}") + "t,CH2 (V)\n" + rows("{t:.9f},{v}", ramp)
    assert_same(load(content).samples, np.column_stack([Y, ramp]))
