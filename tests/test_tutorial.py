"""docs/tutorial.md, step by step as it is written, with real processes. Only the TCP port is another."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from nodes import load
from nodes.board import Board, Signal
from tests.daemon import PATIENCE, Daemon, free_port, get

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
# The commands that keep a terminal, and what each prints once it is up.
LASTING = {"board --link": "Ctrl-C stops it", "run board.toml": "console: .*\n", "scope": r"scope at (\S+)"}


class Bench:
    def __init__(self, folder):
        self.folder, self.address = folder, f"127.0.0.1:{free_port()}"
        self.running, self.printed = {}, {}

    def save(self, name, text):
        (self.folder / name).write_text(text.replace("127.0.0.1:5555", self.address), "utf-8")

    def type(self, line):
        program, *arguments = shlex.split(line.replace("127.0.0.1:5555", self.address))
        if program == "python":
            self.printed[line] = subprocess.check_output(
                [sys.executable, *arguments], cwd=self.folder, text=True
            )
            return
        process = self.running[line] = Daemon(*arguments, cwd=self.folder)
        if ready := next(
            (text for start, text in LASTING.items() if line.startswith(f"modstream {start}")), None
        ):
            self.printed[line] = process.wait_for(ready)[0]
        else:
            assert self.running.pop(line).wait() == 0, process.log
            self.printed[line] = process.log
        if arguments[0] == "probe":
            self.save("board.toml", (self.folder / "board.toml").read_text("utf-8"))

    def output_of(self, word):
        return next(text for line, text in reversed(self.printed.items()) if word in line)


def outline(text):
    """Without its numbers, which vary from run to run, the folder, and a second SINAD, which may agree."""
    return re.sub(r"[-\d.,\s]+", " ", re.sub(r"/\S+| with .* with every sample", "", text)).strip()


@pytest.mark.timeout(2 * PATIENCE)
def test_the_tutorial_leads_from_the_board_to_a_figure(tmp_path):
    bench = Bench(tmp_path)
    try:
        for language, block in re.findall(
            r"^```(\w+)\n(.*?)^```", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE
        ):
            if language == "sh":
                for line in block.splitlines():
                    bench.type(line)
            elif language == "text":
                assert outline(block) == outline(list(bench.printed.values())[-1])
            else:
                bench.save(re.match(r"# (\S+)\n", block)[1], block)
        assert get(bench.output_of("scope").split()[-1])[0] == 200
        assert [process.stop() for process in reversed(bench.running.values())] == [0, 0, 0]
    finally:
        for process in bench.running.values():
            process.kill()

    assert "board.toml" in bench.output_of("status")
    assert (tmp_path / "sine.pdf").read_bytes().startswith(b"%PDF") and (tmp_path / "spectrum.png").exists()
    assert float(re.search(r"SINAD +(\S+)", bench.output_of("measure"))[1]) == pytest.approx(70.6, abs=1)
    chunk, saved = load(tmp_path / "data" / "sine"), loadmat(tmp_path / "sine.mat", squeeze_me=True)
    truth = Board().record(Signal("sine", 6.5, 1_234.5), 8 * len(chunk), start=8 * chunk.start).signal[::8]
    assert np.sqrt(np.mean((chunk.samples - truth)[chunk.trusted] ** 2)) < 0.004
    assert np.array_equal(saved["value"], chunk.samples[np.isfinite(chunk.samples)])
