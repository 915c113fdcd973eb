"""`modstream demo`: the whole job on a simulated board, checked against the simulator's truth."""

import socket
import sys
import time
from functools import partial
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from nodes.board import PAPER_BOARD
from nodes.commands.board import simulator_options
from nodes.commands.findings import findings, restore_option
from nodes.decoders import Frames, Words
from nodes.dsp import Reason
from nodes.publish import Publish
from nodes.scope import Scope
from nodes.simulated import Simulated
from nodes.unfolders import Auto, Counts, Lp, Usalg, Uslse
from stream import Chunk, Graph, Sink
from stream.chunk import Scalar
from stream.outlet import unblock_output

UNFOLDERS = {node.method: node for node in (Auto, Lp, Uslse, Usalg, Counts)}
PUBLISH_PORT = 5555
LOGGED_LINE_SECONDS = 1.0  # between status lines, where they cannot overwrite each other


class Referee(Sink):
    """Compares each sample with the simulator's input, which the unfolder never sees."""

    batches = True

    simulator: Simulated

    def setup(self) -> None:
        self.samples = self.wrong = self.untrusted = self.wrong_but_trusted = self.over_range = 0
        self.peak = 0.0

    def process(self, chunk: Chunk) -> None:
        wrong = self._wrong(chunk)
        self.samples += len(chunk)
        self.wrong += int(wrong.sum())
        self.untrusted += int((~chunk.trusted).sum())
        self.wrong_but_trusted += int((wrong & chunk.trusted).sum())
        self.over_range += int(chunk.tracks["over_range"].sum())
        self.peak = np.abs(chunk.samples).max(initial=self.peak, where=chunk.trusted)

    def status(self) -> dict[str, Scalar]:
        return {"wrong": self.wrong}

    def _wrong(self, chunk: Chunk) -> NDArray[np.bool_]:
        """Goes by volts, not folds: over range, the board's own fold is right though the sample is not."""
        simulator = self.simulator  # A burst's own index is only as good as the clock.
        start = simulator.index_of(self.samples) if simulator.burst else chunk.start
        board, truth = simulator.board, simulator.truth(start, len(chunk))
        wrong: NDArray[np.bool_] = np.abs(chunk.samples - truth.signal) > board.threshold
        if board.gate:  # a held sample is also right if it matches the input when it was taken
            as_taken = truth.y + board.step * truth.folds
            wrong &= truth.clipped | (np.abs(chunk.samples - as_taken) > board.threshold)
        return wrong


class Narrator:
    """Tells the user where to look, how it is going, and how it went."""

    def __init__(self, simulator: Simulated, method: str) -> None:
        self._simulator, self._method = simulator, method
        self._overwrite = sys.stdout.isatty()
        self._due: float | None = None

    def watch(self, status: dict[str, Any]) -> None:
        nodes = status["nodes"]
        if self._due is None:
            self._due = 0.0
            click.echo(f"Simulated board: {self._simulator.summary}. Method: {self._method}.")
            click.echo(f"Scope:     {nodes['scope']['url']}")
            click.echo(f"Subscribe: modstream tail {nodes['out']['endpoint']}")
        unfold = nodes["unfold"]
        lock = "locked" if unfold["locked"] else "NO LOCK"
        alerts = (reason.cause for reason in (Reason.OVER_RANGE, Reason.OVERDRIVEN))
        state = next((alert for alert in alerts if alert in unfold.get("warning", "")), lock)
        line = (
            f"{unfold['samples'] / self._simulator.rate:6.1f} s  {unfold['rate'] / 1e3:.1f} kHz  "
            f"{state}  peak {unfold['peak']:.1f} thresholds  "
            f"latency {(nodes['out']['latency'] or 0) * 1e3:.0f} ms  wrong {nodes['referee']['wrong']:,}"
        )
        if self._overwrite:
            click.echo(f"\r{line}\x1b[K\r", nl=False)
        elif time.monotonic() >= self._due and unfold["samples"]:
            self._due = time.monotonic() + LOGGED_LINE_SECONDS
            click.echo(line)

    def sum_up(self, referee: Referee) -> None:
        sent, threshold = self._simulator.samples_sent, self._simulator.threshold
        click.echo(
            ("\r\x1b[K" if self._overwrite else "")
            + f"Checked against the simulator's truth: {referee.samples - referee.wrong:,} of {sent:,} "
            f"samples on the right fold.\n{referee.wrong:,} wrong ({referee.wrong_but_trusted:,} of them "
            f"trusted), {referee.untrusted:,} untrusted, {sent - referee.samples:,} lost. "
            f"Peak {referee.peak:.1f} V, from an ADC that folds at {threshold:g} V."
        )
        if referee.over_range:
            click.echo(
                f"{referee.over_range:,} samples were over range, and so untrusted: lower --amplitude."
            )


@click.command()
@partial(simulator_options, model=PAPER_BOARD)
@click.option("--method", type=click.Choice(list(UNFOLDERS)), default="auto", show_default=True)
@restore_option
@click.option("--endpoint", help=f"Where to publish.  [default: tcp://127.0.0.1:{PUBLISH_PORT}, if free]")
@click.option("--scope-port", type=click.IntRange(0, 65535), help="0 picks one.  [default: 8765, if free]")
def demo(
    simulator: Simulated, method: str, restore: bool, endpoint: str | None, scope_port: int | None
) -> None:
    """Unfold a model of the paper's board live, publish it, and show it in the browser.

    Exits with 1 if a wrong sample was passed off as trusted.
    """
    band = {} if method == "counts" else {"bandwidth": simulator.waveform.bandwidth}
    publish = Publish(endpoint=endpoint or f"tcp://127.0.0.1:{_if_free(PUBLISH_PORT)}")
    scope = Scope(port=scope_port)
    unfolder, referee = UNFOLDERS[method](**band, restore=restore), Referee(simulator=simulator)

    graph = Graph()
    graph.add("board", simulator)
    graph.add(
        "frames", (Words if simulator.payload == "bare" else Frames)(**simulator.decoding), input="board"
    )
    graph.add("unfold", unfolder, input="frames")
    for name, sink in {"out": publish, "scope": scope, "referee": referee}.items():
        graph.add(name, sink, input="unfold")

    unblock_output()
    narrator = Narrator(simulator, method)
    graph.run(watch=narrator.watch)
    narrator.sum_up(referee)
    for line in findings(unfolder.diagnoses()):
        click.echo(line)
    if referee.wrong_but_trusted:
        sys.exit(1)


def _if_free(port: int) -> int:
    """`port`, or else 0, which asks for any."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port
