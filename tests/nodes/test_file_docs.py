"""The examples of docs/files.md, docs/recording.md and the block methods' pages."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nodes.board import EXPERIMENTS
from nodes.commands.unfold import unfold
from stream import Graph
from tests.nodes.formats.helpers import RATE, Loaded, assert_same
from tests.nodes.formats.test_spice import COUNT, ltspice, sine

DOCS = Path(__file__).parents[2] / "docs"
RECORD = EXPERIMENTS["two-0k5-2k5-10v"].record(2_000)
VOLTS = RECORD.y + 2 * RECORD.folds


@pytest.fixture(autouse=True)
def among_captures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("captures").mkdir()
    for name in "capture.csv", "captures/one.csv":
        np.savetxt(name, np.column_stack([np.arange(len(VOLTS)) / RATE, RECORD.y]), delimiter=",")
    np.savetxt("codes.txt", RECORD.codes, "%d")
    Path("folder.raw").write_bytes(ltspice(name="v(out)"))


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert found
    return found


def run_command(line):
    words = ([*Path().glob(word)] if "*" in word else [word] for word in shlex.split(line)[2:])
    arguments = [str(match) for matches in words for match in matches]
    result = CliRunner().invoke(unfold, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def graph_of(page, *overrides):
    Path("graph.toml").write_text(*examples(page, "toml"))
    return Graph.from_toml("graph.toml", overrides)


def test_the_commands_unfold_the_captures():
    for line in examples("files.md", "sh"):
        run_command(line)
    for output in "unfolded.csv", "unfolded/one.mat":
        assert_same(Loaded(Path(output)).samples, VOLTS)
    assert_same(np.load("volts.npy"), VOLTS, 1e-4)
    assert_same(np.load("unfolded.npy"), sine(np.arange(COUNT) / RATE), 1e-3)


def test_the_graph_replays_a_capture():
    graph_of("files.md").run()
    assert_same(Loaded(Path("unfolded/run-000001.sigmf-meta")).samples, VOLTS, 1e-6)


def test_both_recordings_read_back():
    graph_of("recording.md", "board.seconds=0.1").run()
    run_command(*examples("recording.md", "sh"))
    exec(*examples("recording.md", "python"), names := {})
    assert_same(Loaded(Path("again.csv")).samples, names["recording"].read_samples(), 1e-5)
    assert "with counts" in run_command("modstream unfold data/folded* -o all.npy --bandwidth 3500")


@pytest.mark.parametrize("page", ["methods/uslse.md", "methods/usalg.md"])
def test_a_method_recovers_its_example(page):
    exec(*examples(page, "python"), names := {})
    assert np.array_equal(names["result"].folds, names["record"].folds)
