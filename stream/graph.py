"""A graph of nodes: built from TOML or in Python, checked, and run."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

from stream import settings
from stream.control.change import Change
from stream.errors import GraphError
from stream.node import Node
from stream.observe import metrics
from stream.planning import config
from stream.planning.plan import Edge, Plan, blame
from stream.processes.supervisor import Options, Supervisor
from stream.processes.worker import CHILD_MODULE

WATCH_SECONDS = 0.25
ECHO_SECONDS = 0.1  # a launcher may pass on the Ctrl-C that we have just had from the terminal
HALT_SECONDS = 1.0
if sys.platform == "win32":
    HANG_UP = signal.SIGBREAK
else:
    HANG_UP = signal.SIGHUP


class Graph:
    """Nodes and the links between them. `options` are those of a config's [daemon] table."""

    def __init__(self, **options: Any) -> None:
        self._options = Options()
        with blame("daemon"):
            vars(self._options).update(settings.validate(Options, options))
        self._plan = Plan()
        self._origin = ""
        self._run: Supervisor | None = None

    @classmethod
    def from_toml(cls, path: str | PathLike[str], overrides: Iterable[str] = ()) -> Self:
        """Reads a config. Each override is "node.key=value", as for `--set`. Raises ConfigError."""
        path = Path(path)
        with blame(str(path)):
            document = config.read(path)
            config.override(document, overrides)
            graph = cls(**config.values_for(Options, document["daemon"], path.parent))
            config.populate(graph._plan, document, path.parent)
        graph._origin = str(path)
        return graph

    @property
    def nodes(self) -> Mapping[str, Node]:
        """By name. A node in another process runs as a copy, so ask `status` about that one."""
        return MappingProxyType(self._plan.nodes)

    def add(
        self, name: str, node: Node, *, input: str | Sequence[str] = (), process: str | None = None
    ) -> Self:
        """Adds a node that is fed by the node or nodes named in `input`."""
        with blame(f"nodes.{name}"):
            self._plan.add(name, node, input, process)
        return self

    def link(
        self, source: str, target: str, endpoint: str, *, key: Path | None = None, insecure: bool = False
    ) -> Self:
        """Carries one link over `endpoint`, which the host of `source` binds. Both hosts hold `key`."""
        self._plan.routes.append(Edge(source, target, endpoint, key=key and Path(key), insecure=insecure))
        return self

    def check(self, only: Collection[str] = ()) -> None:
        """Raises ConfigError for any mistake that shows without opening anything."""
        with blame(self._origin):
            self._plan.check(_names(only))
            if self._options.metrics:
                with blame("daemon.metrics"):
                    metrics.check(self._options.metrics, self._options.insecure)

    def run(
        self,
        seconds: float | None = None,
        *,
        only: Collection[str] = (),
        watch: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        """Runs until the input ends, `seconds` have passed since it was ready, or a signal asks it to stop.

        It then drains, and raises GraphError if anything failed. `only` names the processes to run here.
        `watch` is given the status four times a second.
        """
        run = self._new_run(seconds, only)
        with _signals_to(run.interrupt):
            run.start()
            try:
                while not run.ended.wait(WATCH_SECONDS):
                    if watch and run.ready.is_set():
                        watch(run.status())
            except KeyboardInterrupt:
                run.stop(drain=False)
                run.ended.wait(HALT_SECONDS)
                run.kill_workers()
                raise GraphError("interrupted again, so what was still queued is lost") from None
            except BaseException:
                run.stop()
                run.ended.wait()
                raise
        self.wait()

    def start(self, seconds: float | None = None, *, only: Collection[str] = ()) -> Self:
        """Runs in the background, and returns once ready. At the end of a `with`, it stops and drains."""
        run = self._new_run(seconds, only)
        run.start()
        run.ready.wait()
        self.wait(0)
        return self

    def stop(self) -> None:
        """Ends the sources, so that the graph drains. Any thread may call it."""
        if self._run:
            self._run.stop()

    def set(self, node: str, /, **settings: Any) -> Change:
        """Changes `Live` settings of a running node, and returns once they have taken effect.

        Raises ConfigError, and changes nothing, if they are refused.
        """
        return self._started().set(node, settings)

    def wait(self, timeout: float | None = None) -> bool:
        """Returns whether the graph has ended, and raises GraphError if it ended badly."""
        run = self._started()
        if not run.ended.wait(timeout):
            return False
        if run.error:
            raise GraphError(f"{self._origin}: {run.error}".removeprefix(": "))
        return True

    def status(self) -> dict[str, Any]:
        """What `modstream status --json` shows of this graph, while it runs or afterwards."""
        return self._started().status()

    def __enter__(self) -> Self:
        return self if self._run else self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.wait()

    def _new_run(self, seconds: float | None, only: Collection[str]) -> Supervisor:
        if self._run and not self._run.ended.is_set():
            raise GraphError("the graph is running already")
        if sys.orig_argv[-1:] == [CHILD_MODULE]:
            raise GraphError(
                'another process must import this file: start the graph under if __name__ == "__main__"'
            )
        if seconds is not None and not seconds >= 0:
            raise ValueError(f"seconds should be 0 or more, not {seconds}")
        self.check(only)
        name = self._origin or Path(sys.argv[0]).name
        self._run = Supervisor(name, self._plan, self._options, _names(only), seconds)
        return self._run

    def _started(self) -> Supervisor:
        if self._run is None:
            raise GraphError("the graph has not been started")
        return self._run


def _names(only: Collection[str]) -> Collection[str]:
    return [only] if isinstance(only, str) else only


@contextlib.contextmanager
def _signals_to(stop: Callable[[], None]) -> Iterator[None]:
    """The first signal calls `stop`. A later Ctrl-C raises KeyboardInterrupt."""
    first: float | None = None

    def handle(number: int, _: object) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            stop()
        elif number == signal.SIGINT and time.monotonic() - first > ECHO_SECONDS:
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(HANG_UP) == signal.SIG_DFL:  # not under nohup
        numbers.append(HANG_UP)
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
