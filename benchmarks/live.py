"""The daemon on pseudo-terminals, fed the paper's two-tone 10 V case from the simulator.

python benchmarks/live.py [--rounds 3] [--seconds 10] [--only one-board|flat-out|many-boards]

Each figure is the median of the rounds, with their range.
"""

import argparse
import asyncio
import itertools
import os
import tempfile
from pathlib import Path

import numpy as np
import rig
from report import spread

FLAT_OUT_SECONDS = 200  # of signal
BOARDS_STEP = 8
GATHER_SECONDS = 0.02  # with many boards: fewer, longer chunks
KEEPING_UP_SECONDS = 0.25  # the p99 latency within which a daemon counts as real time


def p99(outcome: rig.Outcome) -> float:
    return float(np.quantile(outcome.latency, 0.99, method="higher"))


def one_board(rounds: int, seconds: int) -> None:
    for method in ("lp", "uslse", "auto"):
        rig.paced(method, 4)  # fills numba's cache
        runs = [rig.paced(method, seconds) for _ in range(rounds)]
        print(f"one board, {method}: {sum(r.lost for r in runs)} lost, {sum(r.wrong for r in runs)} wrong")
        print("  latency, median  ", spread((np.median(r.latency) * 1e3 for r in runs), "ms"))
        print("  latency, p99     ", spread((p99(r) * 1e3 for r in runs), "ms"))
        print("  CPU              ", spread((r.cpu * 100 for r in runs), "% of a core"))
        print("  memory           ", spread((max(r.megabytes) for r in runs), "MB", 0))
        print("  memory growth    ", spread((r.megabytes[-1] - r.megabytes[0] for r in runs), "MB"))
        print("  first sample     ", spread((r.start_up for r in runs), "s after launch", 2))


def flat_out(rounds: int, seconds: int) -> None:
    runs, total = [rig.Heard() for _ in range(rounds)], FLAT_OUT_SECONDS * rig.RATE
    source = {"type": f"{Path(rig.__file__).resolve()}:Replay", "seconds": FLAT_OUT_SECONDS}
    for heard in runs:
        with (
            tempfile.TemporaryDirectory() as name,
            rig.daemon(rig.chain("", source, "lp", Path(name)), Path(name)),
        ):
            asyncio.run(rig.listen(rig.endpoint("", Path(name)), total, heard))
    speeds = ((h.samples - h.ends[0]) / (h.times[-1] - h.times[0]) / 1e6 for h in runs)
    lost, wrong = sum(total - h.samples for h in runs), sum(h.wrong for h in runs)
    print(f"flat out, frames -> lp -> publish -> subscriber: {lost} lost, {wrong} wrong")
    print("  speed            ", spread(speeds, "million samples a second"))


def many_boards(rounds: int, seconds: int) -> None:
    processes = os.cpu_count() or 1
    print(f"many boards, auto, in {processes} processes, gather = {GATHER_SECONDS}:")
    for boards in itertools.count(BOARDS_STEP, BOARDS_STEP):
        runs = []
        for _ in range(rounds):
            runs.append(run := rig.paced("auto", seconds, boards, processes, gather=GATHER_SECONDS))
            if run.lost or run.wrong or p99(run) > KEEPING_UP_SECONDS:
                print(
                    f"  {boards:3} not held: {run.lost} lost, {run.wrong} wrong, p99 {p99(run) * 1e3:.0f} ms"
                )
                print(f"  most held in every round: {boards - BOARDS_STEP}")
                return
        latency, cpu = spread((p99(r) * 1e3 for r in runs), "ms"), spread((r.cpu * 100 for r in runs), "%", 0)
        print(f"  {boards:3} held: p99 {latency}, CPU {cpu}")


def main() -> None:
    parts = {"one-board": one_board, "flat-out": flat_out, "many-boards": many_boards}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=10, help="of each paced round; at least 4")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    for part in [parts[options.only]] if options.only else parts.values():
        part(options.rounds, max(options.seconds, 4))


if __name__ == "__main__":
    main()
