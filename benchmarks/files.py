"""Shows that `modstream unfold` takes time in proportion to a CSV's length, and no more memory. Unix only.

python benchmarks/files.py [--rows 1000000] [--format npy] [--plot]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from nodes.board import EXPERIMENTS

EXPERIMENT = EXPERIMENTS["two-0k5-2k5-10v"]
RATE = 102_400
BASELINE_ROWS = 2_000


def write_csv(path: Path, rows: int) -> None:
    second = EXPERIMENT.record(RATE, 0).y  # holds whole periods, so it repeats without a seam
    with path.open("w") as file:
        file.write("Time (s),CH1 (V)\n")
        for start in range(0, rows, RATE):
            volts = second[: rows - start]
            table = np.column_stack([(start + np.arange(len(volts))) / RATE, volts])
            file.write("%.9f,%.5f\n" * len(table) % tuple(table.ravel().tolist()))


def measure(command: list[str]) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("modstream unfold failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000, help="the long file has ten times as many")
    parser.add_argument("--format", default="npy")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--plot", action="store_true")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.csv")
        command = [
            sys.executable,
            "-m",
            "stream",
            "unfold",
            str(source),
            "-o",
            f"{folder}/out.{options.format}",
        ]
        command += ["--threshold=1", f"--bandwidth={EXPERIMENT.bandwidth}", f"--method={options.method}"]
        command += [f"--plot={folder}/out.png"] * options.plot
        write_csv(source, BASELINE_ROWS)
        measure(command)  # compiles the kernels
        results = []
        for rows in BASELINE_ROWS, options.rows, 10 * options.rows:
            write_csv(source, rows)
            results.append(measure(command))
            print(f"{rows:>12,} rows  {results[-1][0]:6.2f} s  {results[-1][1]:5.0f} MB", flush=True)

    (start_up, _), (short, short_memory), (long, long_memory) = results
    print(
        f"ten times the rows: {long / short:.1f}x the time ({(long - start_up) / (short - start_up):.1f}x "
        f"without start-up), {long_memory / short_memory:.2f}x the memory"
    )


if __name__ == "__main__":
    main()
