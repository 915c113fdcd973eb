"""A user's method in a file: the commands, the node, and the page that shows them."""

import csv
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

from nodes import Method, load
from nodes.board import EXPERIMENTS
from nodes.commands.evaluate import comparison, experiments, sweep
from nodes.functions import Function, _load
from stream import Graph
from stream.errors import ConfigError
from stream.planning.plan import Plan
from stream.processes.worker import describe
from stream.testing import drive, join
from tests.nodes.dsp.test_supplied import unwrap
from tests.nodes.formats.helpers import RATE, assert_same, fold, signal
from tests.nodes.test_file_docs import examples, run_command
from tests.nodes.test_unfolders import CASE, chunks

VOLTS = signal(2_000)
SOURCE, SCRIPT = examples("your-method.md", "python")
UNFOLD, EVALUATE, SWEEP = examples("your-method.md", "sh")[0].splitlines()


@pytest.fixture(autouse=True)
def beside_the_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("my.py").write_text(SOURCE)
    np.savetxt("capture.csv", np.column_stack([np.arange(len(VOLTS)) / RATE, fold(VOLTS)]), delimiter=",")


@pytest.fixture
def few_cases(monkeypatch):
    for module in experiments, comparison:
        monkeypatch.setattr(module, "EXPERIMENTS", {"sine-1k5-6v5": EXPERIMENTS["sine-1k5-6v5"]})
    for name, values in {"PEAKS": (10,), "OVERSAMPLING": (2, 32), "NOISES": (0.01, 0.5)}.items():
        monkeypatch.setattr(sweep, name, values)


def exact(table):
    rows = csv.DictReader(Path("results", table).read_text().splitlines())
    return [int(row["exact_records"]) for row in rows if row["method"] == "my.py:smooth_slope"]


def test_the_page_unfolds_and_compares(few_cases):
    assert "100 %, by my.py:smooth_slope" in run_command(UNFOLD)
    assert_same(load("unfolded.csv").samples, VOLTS)
    assert "| my.py:smooth_slope | 2 of 2" in run_command(f"{EVALUATE} --seeds 2")
    run_command(f"{SWEEP} --seeds 1 --samples 500")
    assert exact("sweep.csv") == [0, 0, 1, 0]
    sys.path.append(str(Path.cwd()))
    exec(SCRIPT, {})
    del sys.modules["my"]


def test_the_pages_graph_runs_it_in_another_process(tmp_path, monkeypatch):
    Path("graph.toml").write_text(*examples("your-method.md", "toml"))
    monkeypatch.chdir(tmp_path.parent)
    Graph.from_toml(tmp_path / "graph.toml").run()
    recorded = load(tmp_path / "unfolded" / "run")
    assert_same(recorded.samples, VOLTS, 1e-6)
    assert recorded.meta["method"] == "my.py:smooth_slope"


def test_a_rerun_is_not_skipped_even_if_only_what_the_file_reads_has_changed(few_cases, monkeypatch):
    monkeypatch.setattr(comparison, "_draw", lambda scores, path: path.touch())
    Path("my.py").write_text(SOURCE.replace("return ", "return np.load('gain.npy') * "))
    for gain in 1, 0:
        np.save("gain.npy", gain)
        run_command(f"{EVALUATE} --seeds 1")
        assert exact("experiments.csv") == [gain]
        assert "1 unfolded, 0 skipped" in run_command(UNFOLD.replace("unfolded.csv", "folder"))


@pytest.mark.parametrize("change", [Path.unlink, lambda path: path.write_text("edited meanwhile")])
def test_a_worker_needs_no_copy_of_the_file(change):
    sent = pickle.dumps(sweep.Cell(Function.find("my.py:smooth_slope"), 32, 10, 0.01, 1, 500))
    change(Path("my.py"))
    _load.cache_clear()
    assert pickle.loads(sent).score().exact == 1


def test_a_node_takes_the_function_itself_and_can_be_rebuilt_if_that_has_a_name():
    def rebuilt(function):
        plan = Plan()
        plan.add("unfold", Method(function=function, bandwidth=1_000), (), None)
        return describe(plan, ["unfold"])["unfold"][1]

    def unwrap_too(*arguments):
        return unwrap(*arguments)

    for function in unwrap_too, rebuilt(unwrap)["function"]:
        (given,) = join(drive(Method(function=function, bandwidth=1_000), chunks(end=2_000)))
        assert np.array_equal(given.tracks["folds"], CASE.folds[:2_000])
    with pytest.raises(ConfigError, match="cannot pass to another process"):
        rebuilt(unwrap_too)


@pytest.mark.parametrize(
    ("reference", "source", "says"),
    [
        ("my.py", "", "write FILE.py:NAME"),
        ("mine.py:f", "", "there is no file .*mine.py"),
        ("my.py:slope", "def slopes(): ...", 'my.py: unknown function "slope" .did you mean "slopes"'),
        ("my.py:f", "\n1 / 0", "cannot load my.py, line 2: ZeroDivisionError"),
        ("my.py:f", "def f(y): ...", '"my.py:f" cannot be called with'),
        ("my.py:f", "def f(*_):\n    return {}[3]", '"my.py:f" failed at line 2 of .*my.py: KeyError'),
    ],
)
def test_a_mistake_shows_before_any_sample(reference, source, says):
    Path("my.py").write_text(source)
    with pytest.raises(ValueError, match=says):
        drive(Method(function=reference, bandwidth=1_000), [])
