"""Times that are not the sample clock, and the gaps that a file itself shows."""

import json
import lzma
import tarfile
from gzip import compress

import numpy as np
import pytest

from nodes.formats.capture import FileError
from nodes.formats.text import lines
from tests.nodes.formats.helpers import BOTH, RATE, Loaded, Y, assert_same, fold, rows, signal
from tests.nodes.formats.writers import hdf5, labview, npz, tdms, written

BARE = rows("{v}")


@pytest.mark.parametrize(
    ("content", "rate", "note"),
    [
        ("Sample Interval,0.000977\n" + BARE, 1_024, "taken to be rounded"),
        ("dt = 1.95E-04 s\n" + BARE, 5_120, "taken to be rounded"),
        ("Sample period: 22.7 us\n" + BARE, 44_100, "taken to be rounded"),
        ("dt: 2.083333E-5\n" + BARE, 48_000, ""),
        ("dt: 0.000104\n" + BARE, 1 / 104e-6, "may be off by 0.5 %"),
        ("dt: 0.003\n" + BARE, 1 / 3e-3, ""),
        ("dt: 0.00064\n" + BARE, 1_562.5, ""),
        ("Sample Rate,102400\nSample Interval,0.000010\n" + BARE, RATE, "100000 Hz, is not used"),
        ("Sample rate: 1000\nTime period: 2 s\n" + BARE, 1_000, "0.5 Hz, is not used"),
        ("Sample rate: 8000 Hz (actual 8192 Hz)\n" + BARE, 8_192, "8000 Hz, is not used"),
        ("Duration unit: ms\ndt: 0.001\n" + BARE, 1_000, ""),
        ("Sample Rate,8000\nSample Interval,1.220703125e-4\n" + BARE, 8_192, "8000 Hz, is not used"),
        ("Sample rate: 48 kHz\nActual sample rate: 50 kHz\n" + BARE, 50_000, "48000 Hz, is not used"),
        ("Sample rate (requested): 48000\nSample rate (actual): 50000\n" + BARE, 50_000, ""),
        ("Sample interval: 2 milliseconds\n" + BARE, 500, ""),
        ("Sample Interval [microseconds],20\n" + BARE, 50_000, ""),
        ("Interval (ms): 4\n" + BARE, 250, ""),
        ("X Units,ms\nX Increment,0.125\n" + BARE, 8_000, ""),
        (json.dumps({"sampleIntervalMs": 0.5, "y": Y.tolist()}), 2_000, ""),
        (json.dumps({"dt": 0.5, "time_unit": "ms", "y": Y.tolist()}), 2_000, ""),
        (json.dumps({"ts": 1.7e9, "fs": 250, "y": Y.tolist()}), 250, ""),
        (npz(y=Y, fs=48_000, dt=1 / 51_200), 51_200, "48000 Hz, is not used"),
        (npz(y=Y, fs=48_000, fs_actual=47_872.3), 47_872.3, "48000 Hz, is not used"),
        (hdf5({"y": Y, "dt": 0.25}, dt={"units": "ms"}), 4_000, ""),
        (hdf5({"a/y": Y, "a/fs": 250, "dt": 0.001}), 250, ""),
        (tdms([("g", "y", Y, {"wf_increment": 1 / 8_192})], **{"Sample Rate": 8_000.0}), 8_192, ""),
        (tdms([("g", "y", Y, {"wf_increment": 1.0})], **{"Sample Rate": 8_000.0}), 8_000, ""),
        (tdms([("g", "y", Y, {"wf_increment": 125.0, "wf_xunit_string": "µs"})]), 8_000, ""),
    ],
    ids=range(28),
)
def test_a_stated_rate_is_the_real_one(load, content, rate, note):
    loaded = load(content, name="capture.npz")
    assert_same(loaded.samples, Y)
    assert loaded.rate == pytest.approx(rate, rel=1e-9)
    assert note in loaded.notes if note else not loaded.notes


def test_the_source_of_the_rate_is_said(load):
    assert '1024 Hz from its "dt"' in load("dt: 0.000977\n" + BARE).assumptions
    assert "102400 Hz from the times" in load(rows("{t:.9f},{v}")).assumptions
    given = load("dt: 0.000977\n" + BARE, rate=1_000)
    assert "1000 Hz as given" in given.assumptions and not given.notes


def segment(first, end, rate, interval):
    table = "".join(f"\t{y}\t{z}\n" for y, z in BOTH[first:end])
    return labview(table, x0=first / rate, first=not first).replace("9.765625E-6", interval)


@pytest.mark.parametrize(
    ("rate", "interval"), [(1_024, "0.000977"), (8_192, "0.000122"), (8_200, "0.000122")]
)
def test_labviews_second_segment_settles_its_rounded_interval(load, rate, interval):
    loaded = load(segment(0, 200, rate, interval) + segment(200, 300, rate, interval))
    assert_same(loaded.samples, BOTH)
    assert (loaded.rate, loaded.notes) == (rate, "")


def test_labviews_rounded_interval_is_said_and_hides_no_gap(load):
    loaded = load(segment(0, 100, 1_024, "0.000977") + segment(150, 300, 1_024, "0.000977"))
    assert np.isnan(loaded.samples[:, 0]).nonzero()[0].tolist() == [*range(100, 150)]
    assert loaded.rate == 1_024 and "taken to be rounded" in loaded.notes


def test_labviews_empty_channel_has_no_rate(load):
    content = (
        labview(rows("\t{v}\t")).replace("300\t300", "300\t0").replace("E-6\t9.765625E-6", "E-6\t1.000000")
    )
    loaded = load(content)
    assert_same(loaded.samples, Y)
    assert loaded.rate == RATE


def clock(seconds):
    return f"10:{int(seconds // 60):02}:{seconds % 60:06.3f}"


STAMPS = {
    "Timestamp (Formatted)": lambda seconds: clock(round(seconds, 3)),
    "Timestamp": lambda seconds: f"{1.7e9 + seconds:.6f}",
    "time": lambda seconds: f"{seconds:.4f}",
    "received": lambda seconds: f"{1.7e12 + seconds * 1e3:.0f}",
}


def logged(seed):
    """A board's packets, some lost, as a busy computer logs them: the text, the rate and the samples."""
    draw = np.random.default_rng(seed)
    rate, size, modulus = (
        draw.choice([250, 500, 1_000]),
        draw.choice([1, 1, 4]),
        draw.choice([100, 256, 65_536]),
    )
    volts = fold(signal(3_000))
    packets = np.arange(len(volts)) // size
    is_kept = np.ones(len(volts), bool)
    for first in draw.integers(50, packets[-1] - 150, draw.integers(4)):
        is_kept[(packets >= first) & (packets < first + draw.choice([1, 7, 30]))] = False
    poll = draw.choice([0.0075, 0.016, 0.03])
    arrival = np.ceil((packets + 1) * size / rate / poll) * poll
    arrival = np.maximum.accumulate(
        arrival + 0.3 * (np.arange(len(volts)) == draw.integers(2_000))
    )  # a stall
    name = draw.choice([*STAMPS])
    numbers = (packets + draw.choice([0, modulus - 60])) % modulus
    table = [f"{n},{v},{STAMPS[name](t)}\n" for n, v, t in zip(numbers, volts, arrival, strict=True)]
    heading = draw.choice(["Sample Index", "packet", "n"]) + f",volts,{name}\n"
    return (
        f"%Sample Rate = {rate} Hz\n{heading}" + "".join(np.array(table)[is_kept]),
        rate,
        np.where(is_kept, volts, np.nan),
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_logger_gives_every_sample_its_place(load, seed):
    content, rate, expected = logged(seed)
    loaded = load(content)
    assert_same(loaded.samples, expected)
    assert loaded.rate == rate
    assert "times of arrival" in loaded.notes


def log(pattern, lost=(), count=2_000):
    volts = fold(signal(count))
    kept = np.delete(np.arange(count), lost)
    cells = (
        {"i": i, "byte": i % 256, "v": volts[i], "t": i / 250, "host": (i // 4 + 1) * 0.016} for i in kept
    )
    return "".join(pattern.format(row=row / 250, **each) + "\n" for row, each in enumerate(cells)), np.where(
        np.isin(np.arange(count), kept), volts, np.nan
    )


@pytest.mark.parametrize("batch", [997, lines.BATCH_CHARACTERS])
@pytest.mark.parametrize(
    ("heading", "pattern", "lost"),
    [
        ("", "{byte},{v}", range(250, 300)),
        ("seq,volts,time", "{byte},{v},{row:.3f}", range(700, 703)),
        ("n,volts,time", "{byte},{v},{host:.3f}", range(700, 1_000)),
        ("n,volts,time", "{byte},{v},{host:.3f}", range(700, 956)),
        ("volts,time", "{v},{host:.3f}", range(700, 800)),
        ("host time (s),t,volts", "{host:.3f},{t:.3f},{v}", range(700, 703)),
    ],
    ids=[
        "a counter alone",
        "under even times",
        "over a period",
        "a whole period",
        "no counter",
        "the board's time",
    ],
)
def test_a_loss_is_a_gap_of_its_length(load, monkeypatch, batch, heading, pattern, lost):
    monkeypatch.setattr(lines, "BATCH_CHARACTERS", batch)
    table, expected = log(pattern, lost)
    assert_same(load(f"{heading}\n{table}", rate=250).samples, expected)


def test_a_long_counter_wraps_far_down_the_file(load):
    volts = fold(signal(70_000))
    assert_same(
        load(npz(y=volts, seq=np.arange(70_000).astype("u2")), name="y.npz", rate=RATE).samples, volts
    )


def test_a_loss_may_span_the_only_wrap(load):
    kept = np.delete(np.arange(300), [98, 99, 100])
    samples = load(npz(y=Y[kept], seq=(kept - 100).astype("u2")), name="y.npz", rate=RATE).samples
    assert np.isnan(samples).nonzero()[0].tolist() == [98, 99, 100]


def test_a_counter_among_variables_shows_its_gaps(load):
    kept = np.delete(np.arange(300), [40, 41])
    loaded = load(npz(trace=Y[kept], packet_id=kept % 64), name="y.npz", rate=RATE)
    assert np.isnan(loaded.samples).nonzero()[0].tolist() == [40, 41]


def test_one_wrong_number_is_no_loss(load):
    table, expected = log("{byte},{v}")
    assert_same(load(table.replace("\n128,", "\n12,", 1), rate=250).samples, expected)


def test_bursts_that_each_count_from_zero_are_not_joined(load):
    volts = fold(signal(4_000)).reshape(8, -1)[:, :128]
    table = "".join(f"{i},{i % 128},0,{v}\n" for i, v in enumerate(volts.flat))
    loaded = load("Sample in Buffer,Sample in Window,TRIGGER,y\n" + table, rate=RATE)
    assert_same(loaded.samples, np.pad(volts, [(0, 0), (0, 1)], constant_values=np.nan).ravel()[:-1])


def test_quiet_bursts_are_not_joined(load):
    table = "".join(
        f"{i % 300},{v / 100}\n" for i, v in enumerate(np.tile(np.random.default_rng(0).permutation(Y), 3))
    )
    assert np.isnan(load("n,y\n" + table, rate=RATE).samples).nonzero()[0].tolist() == [300, 601]


def test_a_folded_ramp_is_no_counter(load):
    ramp = np.arange(300) % 50 - 25
    assert_same(load("t,code\n" + rows("{t:.9f},{v}", ramp)).samples, ramp)


def test_a_clock_with_two_late_stamps_keeps_its_gaps(load):
    times = np.delete(np.arange(340) + 0.6 * np.isin(np.arange(340), [50, 150]), range(200, 240)) / 1e3
    loaded = load("".join(f"{t:.6f},{v}\n" for t, v in zip(times, Y, strict=True)), rate=1_000)
    assert np.isnan(loaded.samples[-140:-100]).all()


def test_a_spreadsheets_own_numbers_make_no_gap(load):
    table = "".join(f"{i % 170},{i / RATE:.9f},{v}\n" for i, v in enumerate(np.append(Y[:170], Y[:130])))
    assert len(load(",time,volts\n" + table).samples) == 300


def test_times_of_arrival_give_no_rate(load):
    with pytest.raises(FileError, match=r"times of arrival are, at 250 Hz on average: pass --rate"):
        load("volts,time\n" + log("{v},{host:.3f}")[0])


def test_triggered_events_are_not_taken_for_arrivals(load):
    indices = np.arange(300) + np.arange(300) // 20 * 500
    content = "".join(f"{i / 1_000:.4f},{v}\n" for i, v in zip(indices, Y, strict=True))
    for rate in None, 1_000:
        assert_same(load(content, rate=rate).samples[indices], Y)


@pytest.mark.parametrize(
    ("heading", "pattern"),
    [
        ("logic,V DC", "1,{v}"),
        ("microseconds,logic,V DC", "{n}0,0,{v}"),
        ("Time,D0,A1", "{n}0,0,{v}"),
        (rows("A1: {v:.1f} V DC") + "logic,V DC", "1,{v}"),
    ],
    ids=range(4),
)
def test_sigroks_times_do_not_give_its_rate(load, heading, pattern):
    header = "; CSV generated by libsigrok 0.5.2\n; Channels (2/13): D0, A1\n; Samplerate: 96 kHz\n"
    for column in (), ("A1",):
        loaded = load(f"{header}{heading}\n{rows(pattern)}", column=column)
        assert_same(loaded.samples, Y)
        assert (loaded.rate, loaded.notes) == (96_000, "")


def recording(folder, captures, annotations=(), **facts):
    Y.astype("<f4").tofile(folder / "y.sigmf-data")
    facts = {"version": "1.2.0", "datatype": "rf32_le", "sample_rate": 8_192} | facts
    parts = {"global": facts, "captures": captures, "annotations": annotations}

    def core(fields):
        return {f"core:{key}": value for key, value in fields.items()}

    meta = {name: core(part) if name == "global" else [*map(core, part)] for name, part in parts.items()}
    (folder / "y.sigmf-meta").write_text(json.dumps(meta))
    return folder / "y.sigmf-meta"


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        ("00Z", "01Z", 8_192 - 128),
        ("00.000000Z", "00.016113Z", 4),
        ("00.000000Z", "00.015625Z", 0),
        ("00.000Z", "00.016Z", 0),
        ("00.000Z", "00.015Z", 0),
        ("00Z", "00Z", 0),
        ("05.000Z", "01.000Z", 1),
    ],
)
def test_a_sigmf_date_that_jumps_is_a_gap(tmp_path, first, second, gap):
    starts = {0: first, 128: second}
    captures = [{"sample_start": at, "datetime": f"2025-03-01T00:00:{date}"} for at, date in starts.items()]
    samples = Loaded(recording(tmp_path, [*captures, {"sample_start": 200}])).samples
    assert_same(samples, np.insert(Y, [128] * gap, np.nan), 1e-7)


def test_a_sigmf_count_is_surer_than_its_date(tmp_path):
    dates = {0: "2025-03-01T00:00:00.000Z", 128: "2025-03-01T00:00:00.050Z"}
    captures = [{"sample_start": at, "global_index": at, "datetime": date} for at, date in dates.items()]
    assert_same(Loaded(recording(tmp_path, captures)).samples, Y, 1e-7)


@pytest.mark.parametrize("base", [5_000, 0], ids=["absolute", "relative"])
def test_a_sigmf_offset_moves_the_marks_too(tmp_path, base):
    captures = [{"sample_start": base}, {"sample_start": base + 100, "global_index": base + 110}]
    marks = [{"sample_start": base + 10, "sample_count": 2, "label": "untrusted"}]
    loaded = Loaded(recording(tmp_path, captures, marks, offset=5_000))
    assert_same(loaded.samples, np.insert(Y, [100] * 10, np.nan), 1e-7)
    assert (~loaded.track("trusted")).nonzero()[0].tolist() == [10, 11]


@pytest.mark.parametrize(("suffix", "pack"), [("gz", compress), ("xz", lzma.compress)])
def test_a_compressed_sigmf_archive(load, tmp_path, suffix, pack):
    meta = recording(tmp_path, [{"sample_start": 0}])

    def write(buffer):
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            for path in meta, meta.with_suffix(".sigmf-data"):
                archive.add(path, f"y/{path.name}")

    assert_same(load(pack(written(write)), name=f"y.sigmf.{suffix}", stop=100 / 8_192).samples, Y[:100], 1e-7)
    with pytest.raises(FileError, match="a tar archive"):
        load(pack(written(write)), name=f"y.tar.{suffix}")
