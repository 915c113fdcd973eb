import os
from pathlib import Path
from signal import SIGKILL

import distributed
import numpy as np
import pytest

from tests.nodes.commands.test_unfold import SETTINGS, run
from tests.nodes.formats.helpers import RATE, assert_same, fold, signal

SIGNALS = {f"take{number}": signal(3_072, phase=number) for number in range(4)}
INPUTS = ["bad.csv", *(f"{name}.npz" for name in SIGNALS)]


@pytest.fixture(autouse=True)
def captures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bad.csv").write_text("no numbers")
    for name, volts in SIGNALS.items():
        np.savez(name, y=fold(volts), rate=RATE)


def unfold_all(folder, *arguments):
    return run(*INPUTS, "-o", folder, *SETTINGS, *arguments, status=1)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.*") if path.name != ".modstream"}


def test_a_bad_file_stops_no_other():
    report = unfold_all("out")
    assert "bad.csv: no table" in report and "4 unfolded, 0 skipped, 1 failed" in report
    for name, volts in SIGNALS.items():
        assert_same(np.load(f"out/{name}.npy"), volts)


def test_local_processes_give_the_serial_result():
    unfold_all("serial")
    assert "4 unfolded" in unfold_all("parallel", "--jobs", 2)
    assert contents("parallel") == contents("serial")


def test_a_rerun_does_only_what_has_changed():
    unfold_all("out")
    assert "0 unfolded, 4 skipped" in unfold_all("out")

    before = Path("take0.npz").stat()
    np.savez("take0", y=fold(-SIGNALS["take0"]), rate=RATE)
    os.utime("take0.npz", ns=(before.st_atime_ns, before.st_mtime_ns))
    Path("out/take1.npy").unlink()
    Path("out/take2.npy").write_text("spoilt")
    assert "3 unfolded, 1 skipped" in unfold_all("out")
    assert_same(np.load("out/take0.npy"), -SIGNALS["take0"])

    assert "4 unfolded, 0 skipped" in unfold_all("out", "--bandwidth", 3_000)
    assert "4 unfolded, 0 skipped" in unfold_all("out", "--bandwidth", 3_000, "--offset", 0.01)


def test_inputs_of_the_same_name_get_outputs_of_their_own():
    Path("day2").mkdir()
    Path("take1.npz").rename("day2/take0.npz")
    run("take0.npz", "day2/take0.npz", "-o", "out", "--plot", "out", *SETTINGS)
    assert_same(np.load("out/take0.npz.npy"), SIGNALS["take0"])
    assert_same(np.load("out/day2/take0.npz.npy"), SIGNALS["take1"])
    assert Path("out/day2/take0.npz.png").exists()


def die_while_writing(flag):
    """Run on each worker: the first to begin an output is killed halfway through it."""
    from nodes.formats.write import WRITERS

    write = WRITERS[".npy"]

    def dying(path, capture):
        try:
            flag.touch(exist_ok=False)
        except FileExistsError:
            return write(path, capture)
        path.write_text("half")
        os.kill(os.getpid(), SIGKILL)

    WRITERS[".npy"] = dying


def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    unfold_all("serial")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        with cluster.get_client() as client:
            client.run(die_while_writing, tmp_path / "killed")
        report = unfold_all("cluster", "--scheduler", cluster.scheduler_address)
        assert "0 unfolded, 4 skipped" in unfold_all("cluster", "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "killed").exists()
    assert "bad.csv: no table" in report and "4 unfolded, 0 skipped, 1 failed" in report
    assert contents("cluster") == contents("serial")
