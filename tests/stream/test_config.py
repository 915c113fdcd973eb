import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from stream import Graph
from stream.cli import main


def modstream(*args):
    return CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


def refusal(*args):
    result = modstream(*args)
    assert result.exit_code != 0
    [line] = result.stderr.splitlines()
    return line


LINK = '[[links]]\nfrom = "a"\nto = "b"\n'
PAIR = {"a": "Ramp", "b": "Gain input='a'"}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            {"a": "Ramp", "b": "Gain input='a' facter=2"},
            'nodes.b: unknown setting "facter" (did you mean "factor"?)',
        ),
        ({"a": "Ramp", "b": "Gain inputs='a'"}, 'nodes.b: unknown setting "inputs" (did you mean "input"?)'),
        ({"a": "Ramp size='big'"}, "nodes.a: setting \"size\" should be a valid integer, not 'big'"),
        ({"a": "Ramp slack=0"}, 'nodes.a: setting "slack" should be greater than 0'),
        ({"a": "serail"}, 'nodes.a: unknown type "serail" (did you mean "serial"?)'),
        ({"a": "Rampe"}, 'nodes.a: kit.py: unknown class "Rampe" (did you mean "Ramp"?)'),
        ({"a": "Path"}, "nodes.a: kit.py:Path is not a node"),
        ({"a": "kit.py"}, "nodes.a: name the class too"),
        ({"a": "gone.py:Ramp"}, "nodes.a: there is no file"),
        ({"a": "not_installed:Ramp"}, "nodes.a: cannot load not_installed: No module named"),
        ({"a": "Ramp", "b": "Gain"}, 'nodes.b: it has no input: add input = "NAME" (choose from: a)'),
        ({"ramp": "Ramp", "b": "Gain input='rmp'"}, 'nodes.b: unknown input "rmp" (did you mean "ramp"?)'),
        ({"a": "Ramp", "b": "Gain input=3"}, 'nodes.b: "input" should be the name of a node'),
        ({"a": "Ramp", "b": "Ramp input='a'"}, "nodes.b: a source takes no input"),
        ({"a": "Gain input='b'", "b": "Gain input='a'"}, "nodes.a: the inputs form a cycle, a -> b -> a"),
        (
            {"a": "Port", "b": "Gain input='a'"},
            'nodes.b: it wants samples, but "a" gives bytes: put a decoder',
        ),
        ({"a": "Ramp", "b": "Collect input='a'", "c": "Gain input='b'"}, 'nodes.c: "b" is a sink'),
        ({"a": "Ramp", "b": "Ramp", "c": "Gain input=['a','b']"}, "nodes.c: it takes one input"),
        ({"a": "Ramp process=1"}, 'nodes.a: "process" should be a name'),
        ({}, "there are no nodes"),
        ({"extra": "[nodes.a]\nsize = 1"}, 'nodes.a: add type = "NAME"'),
        ({"extra": "[nodes]\ntype = 'serial'"}, "nodes.type: a node is a table"),
        ({"extra": "[[nodes]]"}, "nodes: write it as [nodes.NAME]"),
        ({"extra": "[port]\ntype = 'serial'"}, 'unknown section "port" (write [nodes.port])'),
        ({"extra": "[node.a]"}, 'unknown section "node" (did you mean "nodes"?)'),
        (
            {"extra": "[nodes.a]\ntype = serial"},
            "not valid TOML: Invalid value (at line 2, column 8) in 'type = serial' (text goes in straight",
        ),
        ({"a": "serial port='COM3'"}, 'nodes.a: unknown setting "port" (choose from: baudrate, device'),
        ({"a": "serial device=''"}, 'nodes.a: cannot use the device ""'),
        (
            {"extra": "[nodes.a]\ntype = 'kit.Ramp'"},
            'nodes.a: unknown type "kit.Ramp" (write "file.py:Class"',
        ),
        ({**PAIR, "extra": "[daemon]\nmetric = 1"}, 'daemon: unknown setting "metric"'),
        (
            {**PAIR, "extra": "[daemon]\nmetrics = '0.0.0.0:9464'"},
            "daemon.metrics: 0.0.0.0:9464 is open to other",
        ),
        ({**PAIR, "extra": LINK}, 'links, table 1: a link needs "from", "to" and "endpoint"'),
        (
            {**PAIR, "extra": LINK + "endpoint = 'tcp://0.0.0.0:5600'"},
            "link a -> b: tcp://0.0.0.0:5600 is open",
        ),
        (
            {"a": "Ramp", "extra": LINK + "endpoint = 'tcp://127.0.0.1:1'"},
            "link a -> b: the graph has no such",
        ),
    ],
)
def test_a_mistake_gives_one_line_with_the_place_and_the_remedy(write_config, config, message):
    path = write_config(**config)
    assert refusal("check", path).startswith(f"Error: {path}: {message}")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--set", "factor=2"], "write node.key=value"),
        (["--set", "c.factor=2"], 'unknown node "c"'),
        (["--only", "other"], 'unknown process "other"'),
        (
            ["--set", "b.process=other", "--only", "other"],
            'nodes.b: "a" runs elsewhere: add a [[links]] table',
        ),
        (["--seconds", "soon"], "Invalid value for '--seconds'"),
        (["--seconds", "nan"], "seconds should be"),
    ],
)
def test_so_does_a_mistake_on_the_command_line(write_config, args, message):
    assert message in refusal("run", write_config(**PAIR), *args)


def test_a_missing_config_or_command():
    assert "gone.toml: cannot be read: No such file" in refusal("run", "gone.toml")
    assert 'did you mean "run"' in refusal("rnu")


def test_a_fault_in_a_users_file_names_its_line(write_config, tmp_path):
    (tmp_path / "broken.py").write_text("\n1 / 0")
    assert "cannot load broken.py, line 2: ZeroDivisionError" in refusal(
        "check", write_config(a="broken.py:A")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows(write_config, encoding):
    path = write_config(**PAIR, extra="# 3 µs")
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert modstream("check", path).stdout == f"{path}: ok (a, b)\n"


def test_overrides_are_read_as_the_setting_needs(write_config):
    path = write_config(**PAIR, c="Collect input='a' path='here.npy'", d="Collect input='a'")
    nodes = Graph.from_toml(
        path, ["b.factor=1_000", "nodes.a.size = 7", "d.path=2024", "b.on_error=skip"]
    ).nodes
    assert (nodes["b"].factor, nodes["a"].size, nodes["b"].on_error) == (1000, 7, "skip")
    assert (nodes["c"].path, nodes["d"].path) == (path.parent / "here.npy", Path.cwd() / "2024")


def test_nodes_come_by_file_module_or_entry_point_and_shadow_nothing(write_config, tmp_path):
    (tmp_path / "nodes.py").write_text("from beside_the_config import Gain as Mine")
    (tmp_path / "beside_the_config.py").write_text("from tests.stream.kit import Gain")
    types = {
        "b": "nodes.py:Mine",
        "c": "tests.stream.kit:Gain",
        "d": "beside_the_config:Gain",
        "e": "console",
    }
    path = write_config(a="Ramp", **{name: f"{kind} input='a'" for name, kind in types.items()})
    found = [type(node).__name__ for node in Graph.from_toml(path).nodes.values()]
    assert found == ["Ramp", "Gain", "Gain", "Gain", "Console"]
    assert 'write "nodes.py:Mine"' in refusal("check", write_config(a="nodes:Mine"))


def test_a_nodes_py_in_the_working_directory_hides_nothing_or_is_named(write_config, tmp_path):
    (tmp_path / "nodes.py").touch()
    path = write_config(a="simulated")

    def python(*args):
        return subprocess.run([sys.executable, *args], cwd=tmp_path, capture_output=True, text=True)

    assert "ok (a)" in python("-m", "stream", "check", path).stdout
    script = f"import stream; stream.Graph.from_toml({str(path)!r})"
    assert 'nodes.py hides the package "nodes": rename' in python("-c", script).stderr


def test_nodes_lists_the_types_and_their_settings():
    listing = modstream("nodes").stdout
    assert "serial: Reads a serial port" in listing
    assert "    device (text; required)\n        Such as" in listing
    assert "    slack = 10.0 (number)" in listing
    assert "cannot load" not in listing
    assert modstream("nodes", "tests.stream.kit:Gain").stdout.endswith("factor = 2.0 (number)\n\n")
