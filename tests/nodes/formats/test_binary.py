import h5py
import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import savemat

from nodes.board.protocols.frames import encode
from nodes.formats.capture import CHUNK_ROWS, FileError
from tests.nodes.formats.helpers import RATE, Loaded, assert_same, fold, signal

Y = fold(signal(CHUNK_ROWS + 100))
PAIR = np.column_stack([Y, -Y])
IQ = Y - 1j * Y
TIME = np.arange(len(Y)) / RATE


def save_mat_7_3(path, variables):
    """As MATLAB does: HDF5 behind a 512-byte header, transposed, and at least two-dimensional."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d([ord(c) for c in value] if isinstance(value, str) else value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=["npz", "mat 5", "mat 7.3"])
def saved(request, tmp_path):
    def saved(**variables):
        path = tmp_path / f"capture.{request.param[:3]}"
        save = {"npz": lambda path, named: np.savez(path, **named), "mat 5": savemat, "mat 7.3": save_mat_7_3}
        save[request.param](path, variables)
        return path

    return saved


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (Y, Y),
        (Y[None], Y),
        (Y.astype(">f4"), Y),
        (PAIR, PAIR),
        (PAIR.T, PAIR),
        (np.asfortranarray(PAIR), PAIR),
        (IQ, IQ),
        (np.column_stack([TIME, Y]), Y),
        (np.rec.fromarrays([TIME, 1000 * Y], names="time,ch1_mV"), Y),
    ],
)
def test_npy(tmp_path, array, expected):
    np.save(tmp_path / "y.npy", array)
    assert_same(Loaded(tmp_path / "y.npy", rate=RATE).samples, expected, 1e-7)


@pytest.mark.parametrize("samples", [Y, PAIR, IQ], ids=["real", "two channels", "complex"])
def test_variables_give_the_rate_and_threshold(saved, samples):
    loaded = Loaded(saved(trace=samples, Fs=RATE, threshold=1.5, comment="bench 2"))
    assert_same(loaded.samples, samples)
    assert (loaded.rate, loaded.threshold) == (RATE, 1.5)


def test_a_time_variable_gives_the_rate_and_the_gaps(saved):
    loaded = Loaded(saved(t=np.delete(TIME, 70), y=np.delete(Y, 70), x=np.delete(Y, 70) + 2))
    assert_same(loaded.samples, np.where(np.arange(len(Y)) == 70, np.nan, Y))
    assert loaded.rate == RATE


def test_counts_are_read_but_never_the_true_folds(saved):
    loaded = Loaded(saved(y=Y, counts=np.full(len(Y), 2), folds=np.full(len(Y), 3), rate=RATE))
    assert set(loaded.chunks[0].tracks) == {"counts"}
    assert (loaded.track("counts") == 2).all()


def test_several_signals_need_a_choice(saved):
    path = saved(A=Y, B=PAIR, Tinterval=1 / RATE)
    with pytest.raises(FileError, match=r'--column .* 1 "A", 2 "B:1", 3 "B:2"'):
        Loaded(path)
    assert_same(Loaded(path, column=("B",)).samples, PAIR)
    assert_same(Loaded(path, column=("A", "B:2")).samples, PAIR)
    assert Loaded(path, column=("A",)).rate == RATE


def test_a_matlab_structure(tmp_path):
    savemat(tmp_path / "s.mat", {"capture": {"trace": Y, "fs": RATE}})
    assert_same(Loaded(tmp_path / "s.mat").samples, Y)


def test_a_pickle_is_not_loaded(tmp_path):
    np.savez(tmp_path / "p.npz", y=np.array([{}, {}]), trace=Y, rate=RATE)
    assert_same(Loaded(tmp_path / "p.npz").samples, Y)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_wav(tmp_path, subtype):
    soundfile.write(tmp_path / "y.WAV", PAIR / 2, RATE, subtype)
    loaded = Loaded(tmp_path / "y.WAV", scale=2, column=("2",))
    assert_same(loaded.samples, -Y, 1e-4)
    assert loaded.rate == RATE


@pytest.mark.parametrize("name", ["y.sigmf-meta", "y.sigmf-data", "y.sigmf"])
def test_sigmf_from_another_program(tmp_path, name):
    IQ[:900].astype("<c8").tofile(data := tmp_path / "y.sigmf-data")
    facts = {"core:datatype": "cf32_le", "core:sample_rate": RATE}
    recording = sigmf.SigMFFile(data_file=data, global_info=facts)
    recording.add_capture(0)
    recording.add_capture(500, {"core:global_index": 600})
    recording.archive(str(tmp_path / name)) if name == "y.sigmf" else recording.tofile(str(tmp_path / "y"))
    loaded = Loaded(tmp_path / name)
    assert [(block.start, block.end) for block in loaded.chunks] == [(0, 500), (600, 1_000)]
    assert_same(loaded.samples[600:], IQ[500:900], 1e-7)


def test_a_serial_dump_keeps_its_counts_and_gaps(tmp_path):
    codes = np.arange(1_024, dtype=np.uint16)
    dump = bytearray(encode(codes, np.full(1_024, -2, np.int8), index=7))
    dump[700] ^= 1
    (tmp_path / "port.log").write_bytes(dump)
    loaded = Loaded(tmp_path / "port.log", rate=RATE)
    assert_same(loaded.samples, np.where(codes // 256 == 1, np.nan, codes * 3.3 / 4096 - 2))
    assert loaded.chunks[0].start == 7
    assert (loaded.track("counts") == -2).all() and loaded.track("clipped").sum() == 1
    assert "crc_errors 1" in loaded.notes
    assert Loaded(tmp_path / "port.log", rate=RATE, scale=0.5).samples[10] == 5


@pytest.mark.parametrize(
    "suffix", [".npy", ".npz", ".mat", ".wav", ".sigmf-meta", ".sigmf-data", ".sigmf", ".bin"]
)
def test_a_damaged_file_gives_one_line_that_names_it(tmp_path, suffix):
    path = tmp_path / f"bad{suffix}"
    path.write_bytes(np.random.default_rng(0).bytes(5_000))
    with pytest.raises(FileError, match=rf"bad\{suffix}: [^\n]+$"):
        Loaded(path, rate=RATE)


def test_a_truncated_npy_is_refused(tmp_path):
    np.save(tmp_path / "y.npy", Y)
    with (tmp_path / "y.npy").open("r+b") as file:
        file.truncate(1_000)
    with pytest.raises(FileError, match="cannot be read"):
        Loaded(tmp_path / "y.npy", rate=RATE)
