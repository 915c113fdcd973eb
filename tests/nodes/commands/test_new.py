import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from nodes import load
from nodes.commands.new import EXAMPLES
from nodes.dsp import measure
from stream import Graph
from stream.cli import main

CONFIGS = Path(__file__).parents[3] / "configs"


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.output


def test_every_config_is_an_example():
    assert {*EXAMPLES.values(), "side-by-side.toml"} == {file.name for file in CONFIGS.iterdir()}


@pytest.mark.parametrize("example", [name for name, file in EXAMPLES.items() if file.endswith(".toml")])
def test_an_example_passes_the_check_and_speaks_of_no_checkout(example, tmp_path):
    run("new", tmp_path / "my bench", "--example", example)
    Graph.from_toml(path := tmp_path / "my bench" / EXAMPLES[example]).check()
    assert "configs/" not in path.read_text("utf-8")


def test_the_printed_command_unfolds_the_capture_and_nothing_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("simulator.toml").write_text("mine")
    printed = run("new")
    assert "kept      simulator.toml" in printed and Path("simulator.toml").read_text() == "mine"
    assert Path("capture.csv").read_text().startswith("# Simulated")
    run(*shlex.split(re.search("modstream (unfold.*)", printed)[1]))
    assert measure(load("unfolded.csv").samples, 102_400).amplitude == pytest.approx(6.5, abs=0.001)
