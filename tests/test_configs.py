"""The graphs in configs/, and the examples in the pages on boards. test_end_to_end.py runs serial.toml."""

import re
import struct
import tomllib
from pathlib import Path

import numpy as np
import pytest

from nodes.board.protocols.checksums import CHECKSUMS
from stream import Bytes, Graph, subscribe
from stream.testing import drive, join
from tests.daemon import PATIENCE, free_port

ROOT = Path(__file__).parents[1]
SIDE_BY_SIDE = {"out_lp": "lp", "out_uslse": "uslse"}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def test_the_graph_with_two_names_is_one_graph_in_two_plain_files():
    paths = ROOT / "configs" / "paper.toml", ROOT / "configs" / "side-by-side.toml"
    assert not any(path.is_symlink() for path in paths)  # Windows would check a link out as its target's name
    assert tomllib.loads(paths[0].read_text()) == tomllib.loads(paths[1].read_text())


@pytest.mark.parametrize(
    ("name", "methods"),
    [("simulator", {"out": "auto"}), ("paper", SIDE_BY_SIDE), ("side-by-side", SIDE_BY_SIDE)],
)
def test_the_simulated_graphs_publish_the_truth(name, methods, capsys):
    endpoints = {sink: f"tcp://127.0.0.1:{free_port()}" for sink in methods}
    settings = ["board.seconds=0.25"]
    for sink, endpoint in endpoints.items():
        settings += [f"{sink}.endpoint={endpoint}", f"{sink}.wait_for=1"]
    graph = Graph.from_toml(ROOT / "configs" / f"{name}.toml", settings)
    subscriptions = {sink: subscribe(endpoint, timeout=PATIENCE) for sink, endpoint in endpoints.items()}
    graph.run()
    truth = graph.nodes["board"].truth(0, 25_600)
    for sink, subscription in subscriptions.items():
        with subscription:
            chunks = [next(subscription)]
            while chunks[-1].end < 25_600:
                chunks.append(next(subscription))
        [chunk] = join(chunks)
        assert chunk.meta["method"] == methods[sink]
        assert np.array_equal(chunk.tracks["folds"], truth.folds)
    assert "peak" in capsys.readouterr().out


def test_the_papers_graph_runs_the_programme_on_every_block_and_takes_a_serial_port():
    path = ROOT / "configs" / "paper.toml"
    graph = Graph.from_toml(path, re.findall(r"--set (\S+)", path.read_text()))
    graph.check()
    assert graph.nodes["board"].device == "/dev/ttyUSB0"
    assert graph.nodes["unfold_uslse"].shortcuts is False


def test_the_documented_decoders_read_what_their_comments_describe(tmp_path):
    body = struct.pack("<HB2H", 0, 2, 1024, 2048)
    sent = {
        "packets": b"\xaa\x55" + body + struct.pack("<H", CHECKSUMS["crc16-modbus"][1](body)),
        "lines": b"\r\n1024,0\r\n2048,-1\r\n",
        "words": struct.pack("<2H", 1024, 2048),
    }
    for example in examples("boards.md", "toml"):
        (config := tmp_path / "graph.toml").write_text(
            f'[nodes.port]\ntype = "serial"\ndevice = "x"\n{example}'
        )
        graph = Graph.from_toml(config)
        graph.check()
        [chunk] = drive(
            graph.nodes["frames"], [Bytes(sent.pop(tomllib.loads(example)["nodes"]["frames"]["type"]))]
        )
        assert chunk.samples == pytest.approx([-1.175, -0.35])
    assert not sent


def test_the_simulators_python_example_runs(capsys):
    [example] = examples("simulator.md", "python")
    exec(example, {})
    assert len(capsys.readouterr().out.splitlines()) == 12
