"""Serves a graph's status over HTTP: /metrics for Prometheus, and /health."""

import contextlib
import logging
import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from stream.chunk import NOTHING
from stream.network import endpoint
from stream.observe.presence import Status
from stream.observe.report import problems_of

if TYPE_CHECKING:
    from prometheus_client.core import Metric

COUNTERS = {"samples", "dropped", "missing", "failures", "refused"}
UNITS = {
    "rate": "_hertz",
    "nominal_rate": "_hertz",
    "latency": "_seconds",
    "queue": "_messages",
    "load": "_ratio",
}


def check(address: str, insecure: bool) -> None:
    """Raises ValueError or ImportError for what `serve` cannot or may not do."""
    if not endpoint.is_loopback(_split(address)[0]) and not insecure:
        raise ValueError(f"{address} is open to other computers: use 127.0.0.1, or set insecure = true")
    try:
        import prometheus_client  # noqa: F401
    except ImportError:
        raise ImportError("metrics need an extra: pip install 'modstream[metrics]'") from None


def _split(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:([\w.-]*):)?([0-9]{1,5})", address)
    if not found or int(found[2]) > 65535:
        raise ValueError(f'"{address}" is no address for metrics: write "127.0.0.1:9464"')
    return found[1] or "127.0.0.1", int(found[2])


class Collector:
    """Every figure of every node, as modstream_KEY{node="NAME"}. `counters` has each node's own."""

    def __init__(
        self, status: Callable[[], Status], counters: Mapping[str, Collection[str]] = NOTHING
    ) -> None:
        self._status, self._counters = status, counters

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily as Counter
        from prometheus_client.core import GaugeMetricFamily as Gauge

        def kinds_of(node: str, key: str) -> tuple[type[Counter | Gauge], ...]:
            if key in COUNTERS:
                return (Counter,)
            # A node's counter is a gauge as well, for the dashboards that know it by that name.
            return (Gauge, Counter) if key in self._counters.get(node, ()) else (Gauge,)

        status = self._status()
        yield Gauge("modstream_healthy", "1 if it is running with no problem", value=status["healthy"])
        yield Gauge(
            "modstream_problems", "how many things are wrong now", value=len(status.get("problems", ()))
        )
        yield Counter(
            "modstream_lost_log_lines", "that nobody read in time", value=status.get("lost_log_lines", 0)
        )
        families: dict[tuple[str, type], Counter | Gauge] = {}
        for node, figures in status["nodes"].items():
            for key, value in figures.items():
                if isinstance(value, int | float):
                    name = "modstream_" + re.sub(r"\W", "_", key, flags=re.ASCII) + UNITS.get(key, "")
                    for kind in kinds_of(node, key):
                        family = families.setdefault(
                            (name, kind), kind(name, f"{key} of a node", labels=["node"])
                        )
                        family.add_metric([node], value)
        yield from families.values()


def _health(status: Status) -> str:
    nodes = status["nodes"].items()
    lines = [status["state"], *(f"{name}: {node['state']}" for name, node in nodes)]
    lines += [f"{name}: {problem}" for name, node in nodes for problem in problems_of(node)]
    return "\n".join([*lines, ""])


@contextlib.contextmanager
def serve(
    address: str, status: Callable[[], Status], counters: Mapping[str, Collection[str]]
) -> Iterator[None]:
    from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

    from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

    registry = CollectorRegistry()
    registry.register(Collector(status, counters))
    ProcessCollector(registry=registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            match self.path.partition("?")[0]:
                case "/metrics":
                    self.reply(200, generate_latest(registry), CONTENT_TYPE_LATEST)
                case "/health":
                    now = status()
                    self.reply(200 if now["healthy"] else 503, _health(now).encode(errors="replace"))
                case _:
                    self.reply(404, b"try /metrics or /health\n")

        def reply(self, code: int, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
            self.send_response(code)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            """Scrapes would flood the log."""

    host, port = _split(address)
    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise ValueError(f"daemon.metrics: cannot bind {address}: {endpoint.explain(error)}") from None
    with server:
        threading.Thread(target=server.serve_forever, name="modstream-metrics", daemon=True).start()
        logging.getLogger("modstream").info("metrics on http://%s:%d/metrics", host, server.server_port)
        try:
            yield
        finally:
            server.shutdown()
