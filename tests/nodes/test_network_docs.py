"""The examples of docs/subscribing.md and docs/scope.md, and the README's subscriber."""

import re
import tomllib
from pathlib import Path

import pytest

from nodes.decoders import Frames
from nodes.publish import Publish
from nodes.simulated import Simulated
from stream import Graph
from stream.network import keys
from tests.network import ANY_PORT

DOCS = Path(__file__).parents[2] / "docs"
TEXT = (DOCS / "subscribing.md").read_text("utf-8") + (DOCS / "scope.md").read_text("utf-8")
UPSTREAM = """
[nodes.board]
type = "simulated"
[nodes.unfold]
type = "frames"
input = "board"
rate = 102_400
"""


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", TEXT, re.DOTALL))
def test_a_config_passes_the_check(example, tmp_path):
    keys.create(tmp_path / "daemon")
    keys.create(tmp_path / "laptop")
    (config := tmp_path / "graph.toml").write_text(example + (UPSTREAM if '"unfold"' in example else ""))
    graph = Graph.from_toml(config)
    graph.check()
    assert set(graph.nodes) >= set(tomllib.loads(example)["nodes"])


def simulated():
    graph = Graph()
    graph.add("board", Simulated())
    graph.add("frames", Frames(rate=102_400), input="board")
    return graph.add("out", Publish(endpoint=ANY_PORT), input="frames")


def test_the_subscriber_reads_half_a_second(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", TEXT, re.DOTALL)
    with simulated().start() as graph:
        exec(example.replace("tcp://127.0.0.1:5555", graph.nodes["out"].address), {})
    assert re.fullmatch(r"51200 102400.0 1.2\d+\n", capsys.readouterr().out)


def test_the_readmes_subscriber_ends_quietly_when_the_stream_does(capsys):
    example = re.search(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text("utf-8"), re.DOTALL)[1]
    with simulated().start() as graph:
        example = example.replace("tcp://127.0.0.1:5555", graph.nodes["out"].address)
        exec(
            example.replace("timeout=5", "timeout=2"), {"print": lambda *words: print(*words) or graph.stop()}
        )
    assert re.fullmatch(r"(\d+ 102400.0 \S+ True\n)+no samples from .*\n", capsys.readouterr().out)
