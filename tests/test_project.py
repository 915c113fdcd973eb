"""The layout, the package and the manual."""

import ast
import re
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import nodes

ROOT = Path(__file__).parents[1]
# most specific first
LAYERS = ("nodes.commands", "nodes.dsp", "nodes.board", "nodes.formats", "nodes.tracks", "nodes", "stream")
MAY_IMPORT = {  # besides its own modules
    "nodes.commands": ("nodes", "stream"),
    "nodes": ("nodes.dsp", "nodes.board", "nodes.formats", "nodes.tracks", "stream"),
    "nodes.dsp": ("nodes.tracks",),
    "nodes.board": ("nodes.tracks",),
    "nodes.formats": ("nodes.tracks", "stream.chunk"),
}
PURE = ("nodes.dsp", "nodes.board")
COMPILER = "nodes.dsp.jit"  # which looks after its cache
INPUT_AND_OUTPUT = {"asyncio", "os", "pathlib", "serial", "socket", "subprocess", "zmq"}


def layer_of(module):
    return next((layer for layer in LAYERS if f"{module}.".startswith(f"{layer}.")), None)


def imports():
    """Every (importer, imported) pair of module names in the source."""
    for path in (*(ROOT / "stream").rglob("*.py"), *(ROOT / "nodes").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_run_one_way():
    ours = [(importer, imported) for importer, imported in imports() if layer_of(imported)]
    assert len(ours) > 100
    for importer, imported in ours:
        layer = layer_of(importer)
        is_allowed = any(f"{imported}.".startswith(f"{each}.") for each in MAY_IMPORT.get(layer, ()))
        assert is_allowed or layer_of(imported) == layer, f"{importer} imports {imported}"


def test_no_modules_import_each_other():
    pairs = {(importer.removesuffix(".__init__"), imported) for importer, imported in imports()}
    modules = {importer for importer, _ in pairs} - {"stream"}  # which only gathers the public names
    graph = {module: set() for module in modules}
    for importer, imported in pairs:
        if importer in modules:
            graph[importer].add(imported if imported in modules else imported.rpartition(".")[0])
    assert "stream.planning.config" in graph["stream.graph"]
    assert "nodes.serial" not in graph["nodes.decoders"]
    TopologicalSorter({module: graph[module] - {module} for module in modules}).prepare()


def test_the_maths_and_the_protocols_do_no_input_or_output():
    pure = (pair for pair in imports() if layer_of(pair[0]) in PURE and pair[0] != COMPILER)
    used = {imported.split(".")[0] for _, imported in pure}
    assert "numpy" in used
    assert not used & INPUT_AND_OUTPUT


def test_a_subscriber_loads_nothing_heavy():
    code = "import sys, stream; stream.subscribe; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "stream" in loaded
    assert not loaded & {"numba", "scipy", "nodes"}


def test_the_package_of_nodes_loads_each_only_when_it_is_used():
    code = "import sys, nodes; print(*sys.modules); from nodes import Serial, load; print(*sys.modules)"
    bare, used = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert not {*bare.split()} & {"numpy", "stream", "nodes.serial"}
    assert "nodes.serial" in used.split() and "numba" not in used.split()


def test_every_built_in_node_can_be_imported_from_the_package():
    entries = [entry for entry in entry_points(group="modstream.nodes") if entry.module.startswith("nodes.")]
    assert {entry.attr for entry in entries} == set(nodes.__all__) - {"load", "load_stretches"}
    assert all(getattr(nodes, entry.attr) is entry.load() for entry in entries)
    assert not hasattr(nodes, "Missing")


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout")
def test_the_wheel_holds_every_file_of_both_packages_and_the_configs():
    from hatchling.builders.wheel import WheelBuilder

    shipped = {file.distribution_path for file in WheelBuilder(str(ROOT)).recurse_included_files()}
    tracked = subprocess.check_output(["git", "ls-files", "stream", "nodes"], cwd=ROOT, text=True).split()
    assert tracked
    assert {*tracked, *(f"nodes/configs/{file.name}" for file in (ROOT / "configs").iterdir())} <= shipped


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in ("methods", "trust", "restoring", "processing"))],
)
def test_the_examples_of_the_maths_run(page):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    examples = [example for example in examples if "nodes.dsp" in example]
    assert examples
    for example in examples:
        exec(example, {})


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert linked == {page.name for page in (ROOT / "docs").glob("*.md")}


def test_links_in_the_manual_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name} links to {target}#{anchor}"
