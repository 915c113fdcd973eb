"""The daemon on pseudo-terminals, fed the paper's two-tone 10 V case from the simulator.

python benchmarks/live.py [--rounds 3] [--seconds 8] [--only cost|capacity|flat-out|busy-node]

Each figure is the median of the rounds, with their range. The floor is floor.py, run just before.
"""

import argparse
import itertools
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import rig
from report import spread

FLOOR = Path(__file__).with_name("floor.py")
FLOOR_PAUSE_SECONDS = 0.012  # between its reads, unless it wakes for every frame, as lp does
COSTED = [("lp", 1), ("auto", 1), ("uslse", 1), ("auto", 16), ("auto", 64)]
FLAT_OUT_SECONDS = 200  # of signal
FEWEST_BOARDS, BOARDS_STEP = 64, 16
KEEPING_UP_SECONDS = 0.25  # the p99 latency of the last second, within which no backlog is growing
BUSY_BOARDS = 16


def p99(latency: np.ndarray) -> float:
    return float(np.quantile(latency, 0.99, method="higher"))


def cost(rounds: int, seconds: int) -> None:
    rig.paced("uslse", 4), rig.paced("auto", 4)  # these fill numba's cache
    for method, boards in COSTED:
        pause, floors, runs = FLOOR_PAUSE_SECONDS * (method != "lp"), [], []
        for _ in range(rounds):
            floors.append(rig.measure(lambda at, n=boards, s=pause: [FLOOR, at, n, s], seconds, boards).cpu)
            runs.append(rig.paced(method, seconds, boards))
        print(f"{boards} x {method}: {sum(r.lost for r in runs)} lost, {sum(r.wrong for r in runs)} wrong")
        print("  CPU              ", spread((r.cpu * 100 for r in runs), "% of a core"))
        print("  the floor's      ", spread((floor * 100 for floor in floors), "% of a core"))
        print("  ratio            ", spread((r.cpu / f for r, f in zip(runs, floors, strict=True)), "x"))
        print("  latency, median  ", spread((np.median(r.latency) * 1e3 for r in runs), "ms"))
        print("  latency, p99     ", spread((p99(r.latency) * 1e3 for r in runs), "ms"))
        print("  memory           ", spread((max(r.megabytes) for r in runs), "MB", 0))
        print("  first sample     ", spread((r.start_up for r in runs), "s after launch", 2), flush=True)


def capacity(_rounds: int, seconds: int) -> None:
    for processes in (1, 2):
        print(f"boards through auto and publish, in {processes} process{'es' * (processes > 1)}:")
        for boards in itertools.count(FEWEST_BOARDS, BOARDS_STEP):
            run = rig.paced("auto", seconds, boards, processes)
            late = p99(run.latency[:, -rig.FRAMES_A_SECOND :])
            is_held = not (run.lost or run.wrong) and late < KEEPING_UP_SECONDS
            figures = f"{run.lost} lost, p99 {late * 1e3:.0f} ms at the end, CPU {run.cpu:.0%}"
            print(f"  {boards:3} {'held' if is_held else 'not held'}: {figures}", flush=True)
            if not is_held:
                break


def flat_out(rounds: int, _seconds: int) -> None:
    runs, total = [], FLAT_OUT_SECONDS * rig.RATE
    source = {"type": f"{Path(rig.__file__).resolve()}:Replay", "seconds": FLAT_OUT_SECONDS}
    for _ in range(rounds):
        with (
            tempfile.TemporaryDirectory() as name,
            closing(rig.Subscribers(folder := Path(name), 1)) as subscribers,
            rig.running(rig.daemon(rig.chain("0", source, "lp", folder), folder)) as daemon,
        ):
            while subscribers.listen(0.5) or daemon.poll() is None:
                pass
        runs += subscribers.heard
    speeds = ((h.samples - h.ends[0]) / (h.times[-1] - h.times[0]) / 1e6 for h in runs)
    lost, wrong = sum(total - h.samples for h in runs), sum(h.wrong for h in runs)
    print(f"flat out, frames -> lp -> publish -> subscriber: {lost} lost, {wrong} wrong")
    print("  speed            ", spread(speeds, "million samples a second"))


def busy_node(_rounds: int, seconds: int) -> None:
    print(f"{BUSY_BOARDS} ports in one process with a node that is always busy in Python:")
    for read in ("modstream", "os.read"):
        arguments = [Path(__file__).with_name("busy.py"), BUSY_BOARDS, read]
        run = rig.measure(lambda folder, given=arguments: [*given, folder], seconds, BUSY_BOARDS)
        print(f"  read by {read}: {run.overrun:,} bytes overflowed the ports", flush=True)


def main() -> None:
    parts = {"cost": cost, "capacity": capacity, "flat-out": flat_out, "busy-node": busy_node}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=8, help="of each paced round; at least 4")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    for part in [parts[options.only]] if options.only else parts.values():
        part(options.rounds, max(options.seconds, 4))


if __name__ == "__main__":
    main()
