"""The C encoder, built with the host's compiler, against the Python codec."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from nodes.board.protocols.frames import FrameDecoder, encode

SOURCE = Path(__file__).parents[1] / "firmware" / "modstream_frame.c"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-O2"]
WORDS, PACKED = 1, 2


@pytest.fixture(scope="module")
def c_encode(tmp_path_factory):
    compiler = shutil.which("cc") or pytest.skip("no C compiler")
    library = tmp_path_factory.mktemp("firmware") / "frame.so"
    subprocess.run([compiler, *STRICT, "-shared", "-fPIC", SOURCE, "-o", library], check=True)
    function = ctypes.CDLL(library).modstream_encode
    size, pointer = ctypes.c_size_t, ctypes.c_void_p
    function.argtypes = [pointer, size, ctypes.c_int, ctypes.c_uint32, pointer, pointer, size]
    function.restype = size

    def call(payload, index, codes, counts, capacity=4096):
        out = ctypes.create_string_buffer(4096)
        counts = None if counts is None else counts.ctypes.data
        written = function(out, capacity, payload, index, codes.ctypes.data, counts, len(codes))
        assert not any(out.raw[written:])
        return out.raw[:written]

    return call


@pytest.mark.parametrize("length", [8, 256, 1024])
@pytest.mark.parametrize("has_counts", [True, False])
@pytest.mark.parametrize(("payload", "name"), [(WORDS, "words"), (PACKED, "packed")])
def test_frames_decode_and_equal_the_python_encoders(c_encode, payload, name, has_counts, length):
    rng = np.random.default_rng(length)
    codes = rng.integers(0, 4096, length, np.uint16)
    counts = rng.integers(-10, 11, length, np.int8) if has_counts else None
    frame = c_encode(payload, 2**32 - 8, codes, counts)
    assert frame == encode(codes, counts, 2**32 - 8, name, length)
    [run] = FrameDecoder().feed(frame)
    assert run.start == 2**32 - 8
    assert np.array_equal(run.values, codes)


@pytest.mark.parametrize(
    ("payload", "length", "capacity"),
    [(WORDS, 0, 4096), (WORDS, 12, 4096), (WORDS, 1032, 4096), (3, 8, 4096), (WORDS, 8, 31), (PACKED, 8, 27)],
)
def test_wrong_arguments_write_nothing(c_encode, payload, length, capacity):
    assert c_encode(payload, 0, np.ones(length, np.uint16), None, capacity) == b""
