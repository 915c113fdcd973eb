"""What a graph is made of, and the checks that it must pass before anything is opened."""

import inspect
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from stream.driver import takes_input_name
from stream.errors import ConfigError, explain, unknown
from stream.network import endpoint
from stream.node import Node, Sink, Source
from stream.planning.registry import is_installed
from stream.settings import declared

MAIN = "main"
GATHER_SECONDS_EACH, LONGEST_GATHER_SECONDS = 0.004, 0.1
KINDS = {"Chunk": "samples", "Bytes": "bytes"}


@contextmanager
def blame(where: str) -> Iterator[None]:
    """Turns any error into a ConfigError that says where it is."""
    try:
        yield
    except Exception as error:
        raise ConfigError(f"{where}: {explain(error)}".removeprefix(": ")) from error


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    endpoint: str  # if its ends are in different processes
    slack: float | None = None  # None: when full, wait
    gather: float = 0.0  # seconds between two frames
    remote: bool = False  # the other end belongs to another daemon
    key: Path | None = None
    insecure: bool = False
    is_first: bool = False  # it comes straight from a live source
    gatherer: str | None = None  # the node that pauses for `gather`; None if it is the link's sending end
    joins: bool = False  # a backlog reaches the target as one chunk
    takes_turns: bool = False  # the two ends may wait for each other, since nothing else feeds the target

    def pause_of(self, node: str | None) -> float:
        """Seconds for which a node, or with None the link's sending end, lets this edge's data gather."""
        return self.gather if node == self.gatherer else 0.0

    def __str__(self) -> str:
        return f"link {self.source} -> {self.target}"


@dataclass
class Plan:
    nodes: dict[str, Node] = field(default_factory=dict)
    inputs: dict[str, tuple[str, ...]] = field(default_factory=dict)
    process: dict[str, str] = field(default_factory=dict)
    routes: list[Edge] = field(default_factory=list)  # links whose endpoints the user chose

    def add(self, name: str, node: Node, input: str | Sequence[str], process: str | None = None) -> None:
        inputs = [input] if isinstance(input, str) else input
        if not isinstance(node, Node):
            raise ConfigError(f"{node!r} is not a node: pass an instance of a Node class")
        if not isinstance(inputs, Sequence) or not all(isinstance(item, str) for item in inputs):
            raise ConfigError('"input" should be the name of a node in quotes, or a list of names')
        if process is not None and not (isinstance(process, str) and re.fullmatch(r"[\w-]+", process)):
            raise ConfigError('"process" should be a name in quotes, of letters, digits, "_" and "-"')
        if name in self.nodes or any(node is other for other in self.nodes.values()):
            raise ConfigError("it is in the graph already: give each node a name and an instance of its own")
        if "name" not in declared(type(node)):
            node.name = name
        self.nodes[name], self.inputs[name], self.process[name] = node, tuple(inputs), process or MAIN

    def ordered(self) -> list[str]:
        """The nodes' names, upstream first, and otherwise as they were added."""
        try:
            TopologicalSorter(self.inputs).prepare()
        except CycleError as error:
            cycle = error.args[1]
            raise ConfigError(
                f"nodes.{cycle[0]}: the inputs form a cycle, {' -> '.join(cycle)}: change one"
            ) from None
        order: dict[str, None] = {}

        def visit(name: str) -> None:
            if name not in order:
                for above in self.inputs[name]:
                    visit(above)
                order[name] = None

        for name in self.nodes:
            visit(name)
        return list(order)

    def upstream(self, name: str) -> list[str]:
        """Nearest first."""
        found = list(self.inputs[name])
        for above in found:
            found += [further for further in self.inputs[above] if further not in found]
        return found

    def selected(self, only: Collection[str]) -> dict[str, list[str]]:
        """The nodes of each process that runs here. "a.b" is a part of process "a"."""
        families = {process.partition(".")[0] for process in self.process.values()}
        for name in only:
            if name not in families:
                raise ConfigError(unknown("process", name, families))
        chosen: dict[str, list[str]] = {}
        for name in self.ordered():
            if not only or self.process[name].partition(".")[0] in only:
                chosen.setdefault(self.process[name], []).append(name)
        return chosen

    def here(self, only: Collection[str]) -> list[str]:
        """The nodes of all those processes."""
        return [name for names in self.selected(only).values() for name in names]

    def edges(self, only: Collection[str], folder: Path) -> list[Edge]:
        """Every edge with an end here. Those between our own processes are sockets in `folder`."""
        here = set(self.here(only))
        routes = {(route.source, route.target): route for route in self.routes}
        edges: list[Edge] = []
        for target, node in self.nodes.items():
            for source in self.inputs[target]:
                if here.isdisjoint((source, target)):
                    continue
                remote = not here.issuperset((source, target))
                if remote and (source, target) not in routes:
                    raise ConfigError(
                        f'nodes.{target}: "{source}" runs elsewhere: add a [[links]] table with '
                        f'from = "{source}", to = "{target}" and a tcp endpoint'
                    )
                edge = routes.get((source, target)) or Edge(source, target, f"ipc://{folder}/{len(edges)}")
                slack = node.slack if node.lossy or self.is_live(source) else None
                takes_turns = not slack and len(self.inputs[target]) == 1
                edge = replace(edge, slack=slack, remote=remote, joins=node.batches, takes_turns=takes_turns)
                edges.append(self._first(edge) if not self.inputs[source] and self.is_live(source) else edge)
        return edges

    def _first(self, edge: Edge) -> Edge:
        """Data is gathered once, in a live source's own process, and by the source itself if it can."""
        source, target = edge.source, edge.target
        concerned = [name for name in self.nodes if name in (source, target) or target in self.upstream(name)]
        wishes = (self._wish(name) for name in concerned if self.nodes[name].gather is not None)
        reader = target if self.process[source] == self.process[target] else None
        gatherer = source if self.nodes[source].batches else reader
        return replace(edge, is_first=True, gather=min(wishes, default=0.0), gatherer=gatherer)

    def _wish(self, name: str) -> float:
        """A built-in default grows with the nodes of its kind in a process, since each chunk has a cost."""
        node, wish = self.nodes[name], self.nodes[name].gather or 0.0
        if not wish or wish != type(node).gather or "gather" in node._given or not is_installed(type(node)):
            return wish
        beside = (other for other in self.nodes if self.process[other] == self.process[name])
        streams = sum(type(self.nodes[other]) is type(node) for other in beside)
        return max(wish, min(streams * GATHER_SECONDS_EACH, LONGEST_GATHER_SECONDS))

    def is_live(self, name: str) -> bool:
        """Whether making this node wait would, in the end, make a live source wait."""
        nodes = (self.nodes[above] for above in (name, *self.upstream(name)))
        return any(isinstance(node, Source) and node.live for node in nodes)

    def check(self, only: Collection[str]) -> None:
        """Raises ConfigError for the first mistake. What depends on the host is checked where it runs."""
        if not self.nodes:
            raise ConfigError("there are no nodes: add some, each as a [nodes.NAME] table")
        for name in self.nodes:
            with blame(f"nodes.{name}"):
                self._check_inputs(name)
        here = self.here(only)
        gives: dict[str, set[str]] = {}
        for name in self.ordered():
            with blame(f"nodes.{name}"):
                gives[name] = self._check_kinds(name, gives)
                if name in here:
                    self.check_node(name)
        for route in self.routes:
            with blame(str(route)):
                self._check_route(route, here)
        self.edges(only, Path())

    def check_node(self, name: str) -> None:
        node = self.nodes[name]
        for setting in ("slack", "max_failures"):
            if getattr(node, setting) <= 0:
                raise ConfigError(f'setting "{setting}" should be greater than 0')
        if not 0 <= (node.gather or 0) <= 1:
            raise ConfigError('setting "gather" should be from 0 to 1 second')
        node.check([self.nodes[above] for above in self.upstream(name)])

    def _check_inputs(self, name: str) -> None:
        node, inputs = self.nodes[name], self.inputs[name]
        if isinstance(node, Source):
            if inputs:
                raise ConfigError('a source takes no input: remove "input"')
            if type(node).produce is Source.produce:
                raise ConfigError(f"{type(node).__name__} has no produce() method: add one")
            return
        if not hasattr(node, "process"):
            raise ConfigError(f"{type(node).__name__} has no process() method: add one")
        if not inspect.signature(node.process).parameters:
            raise ConfigError(f"{type(node).__name__}.process takes no chunk: write process(self, chunk)")
        others = [other for other in self.nodes if other != name]
        if not inputs:
            raise ConfigError(
                f'it has no input: add input = "NAME" (choose from: {", ".join(others) or "none"})'
            )
        for source in inputs:
            if source not in self.nodes:
                raise ConfigError(unknown("input", source, others))
            if inputs.count(source) > 1:
                raise ConfigError(f'"{source}" is its input twice: remove one')
        if len(inputs) > 1 and not takes_input_name(node):
            raise ConfigError("it takes one input: use a node for each, or write process(self, chunk, input)")

    def _check_kinds(self, name: str, gives: dict[str, set[str]]) -> set[str]:
        """Returns what the node may give. Where there is no annotation, anything goes."""
        node = self.nodes[name]
        if isinstance(node, Source):
            return _kinds(inspect.signature(node.produce).return_annotation)
        signature = inspect.signature(node.process)
        wants = _kinds(next(iter(signature.parameters.values())).annotation)
        for source in self.inputs[name]:
            if not gives[source]:
                raise ConfigError(f'"{source}" is a sink, which gives nothing: take the input that it takes')
            if not gives[source] & wants:
                (given,), (wanted,) = gives[source], wants
                remedy = "put a decoder between them" if given == "bytes" else "take its input from a port"
                raise ConfigError(f'it wants {wanted}, but "{source}" gives {given}: {remedy}')
        return set() if isinstance(node, Sink) else _kinds(signature.return_annotation)

    def _check_route(self, route: Edge, here: Collection[str]) -> None:
        if route.source not in self.inputs.get(route.target, ()):
            raise ConfigError('the graph has no such link: "from" must be an input of "to"')
        if any(other is not route and route.endpoint == other.endpoint for other in self.routes):
            raise ConfigError(f"another link uses {route.endpoint} too: give each its own port")
        key = route.key
        if route.source in here:
            endpoint.check_bind(route.endpoint, key=key, allow=[key] if key else [], insecure=route.insecure)
        if route.target in here:
            endpoint.check_connect(route.endpoint, key=key, server_key=key)


def _kinds(annotation: object) -> set[str]:
    """Read as text, which works for quoted annotations and inside any union or iterator."""
    named = {KINDS[word] for word in re.findall(r"\w+", str(annotation)) if word in KINDS}
    return named or set(KINDS.values())
