"""The examples of the pages on files, recording and processing."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nodes.board import EXPERIMENTS
from stream import Graph
from stream.cli import main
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
    words = ([*Path().glob(word)] if "*" in word else [word] for word in shlex.split(line)[1:])
    arguments = [str(match) for matches in words for match in matches]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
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
    assert_same(Loaded(Path("part.mat")).samples, RECORD.y[512:1536])
    exec(*examples("files.md", "python"), names := {})
    assert_same(names["chunk"].samples, VOLTS[:1024])


def test_the_graph_replays_a_capture():
    graph_of("files.md").run()
    assert_same(Loaded(Path("unfolded/run-000001.sigmf-meta")).samples, VOLTS, 1e-6)


def test_both_recordings_read_back():
    graph_of("recording.md", "board.seconds=0.1").run()
    for line in examples("recording.md", "sh")[0].splitlines():
        run_command(line)
    exec(*examples("recording.md", "python"), names := {})
    assert_same(Loaded(Path("again.csv")).samples, names["recording"].read_samples(), 1e-5)
    assert_same(Loaded(Path("unfolded.mat")).samples, names["recording"].read_samples())
    assert "with counts" in run_command("modstream unfold data/folded* -o all.npy --bandwidth 3500")


def test_the_graph_in_python_records_the_sine():
    exec(*examples("graphs.md", "python"), names := {})
    chunk = names["chunk"]
    assert (chunk.rate, len(chunk)) == (12_800, 3_200)
    assert chunk.samples[chunk.trusted].max() == pytest.approx(6.5, abs=0.01)


def test_the_processing_graph_records_the_peaks():
    upstream = '[nodes.unfold]\ntype = "file"\npath = "volts.npy"\nrate = 102_400\n'
    np.save("volts.npy", np.column_stack([VOLTS, np.zeros_like(VOLTS)]))
    Path("graph.toml").write_text(upstream + examples("processing.md", "toml")[0])
    Graph.from_toml("graph.toml").run()
    assert Loaded(Path("data/events")).samples.max() > 9
