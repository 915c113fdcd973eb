"""The examples in the engine's pages, run as they are written."""

import configparser
import ctypes
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from stream import Graph
from stream.network import keys
from tests.stream.test_wire import FIXTURE

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE
    )


def test_the_tutorial(tmp_path):
    for block in blocks("writing-nodes.md", "(?:python|toml)"):
        if named := re.match(r"# (\S+)\n", block):
            with (tmp_path / named[1]).open("a") as file:
                file.write(block)
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(["set -e\n", *blocks("writing-nodes.md", "sh")])
    shown = subprocess.check_output(script, shell=True, cwd=tmp_path, env=environment, text=True)
    assert "the loudest is louder" in shown
    assert "4 passed" in shown
    assert (tmp_path / "peaks.txt").read_text() == "0.0 9990.0\n1.0 19990.0\n2.0 24990.0\n"


def test_the_graphs_pass_their_check(tmp_path):
    first, moved, spread = blocks("graphs.md", "toml")
    keys.create(tmp_path / "lab")
    for text, only in [(first + moved, []), (spread, ["bench"]), (spread, ["server"])]:
        (tmp_path / "graph.toml").write_text(text)
        Graph.from_toml(tmp_path / "graph.toml").check(only)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_c_reader(tmp_path):
    [source] = blocks("messages.md", "c")
    library = tmp_path / "reader.so"
    command = ["cc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", library, "-xc", "-"]
    subprocess.run(command, input=source, text=True, check=True)
    trusted_sum = ctypes.CDLL(str(library)).trusted_sum
    trusted_sum.restype = ctypes.c_double
    assert trusted_sum(FIXTURE, ctypes.c_size_t(len(FIXTURE))) == 7.5


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    text = (ROOT / "configs" / "modstream.service").read_text()
    unit = configparser.ConfigParser()
    unit.read_string(text)
    assert unit["Service"]["Type"] == "notify"
    (copy := tmp_path / "modstream.service").write_text(
        text.replace("/opt/modstream/bin", str(Path(sys.executable).parent))
    )
    done = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True, text=True)
    assert "modstream.service" not in done.stderr
