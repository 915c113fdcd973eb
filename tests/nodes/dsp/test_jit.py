import os
import shutil
import subprocess
import sys
from pathlib import Path

from nodes.dsp import jit

KERNEL = "from maths.jit import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
RUN = "from maths.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def test_a_change_to_a_kernel_in_another_file_is_never_run_stale(tmp_path):
    package = tmp_path / "maths"
    package.mkdir()
    shutil.copy(Path(jit.__file__), package)
    (package / "outer.py").write_text(KERNEL.format("from maths.inner import inner", "outer", "inner()"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def result_and_cache_hits(value):
        (package / "inner.py").write_text(KERNEL.format("", "inner", value))
        return subprocess.check_output([sys.executable, "-c", RUN], cwd=tmp_path, env=environment).split()

    assert result_and_cache_hits(1) == [b"1", b"0"]
    cached = len(list(tmp_path.rglob("*.nb?")))
    assert result_and_cache_hits(1) == [b"1", b"1"]
    assert result_and_cache_hits(2) == [b"2", b"0"]
    assert len(list(tmp_path.rglob("*.nb?"))) == cached
