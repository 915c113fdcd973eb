"""The daemon on pseudo-terminals, fed the paper's two-tone 10 V case from the simulator.

python benchmarks/live.py [--rounds 5] [--seconds 6] [--only cost|steps|capacity|flat-out|busy-node|scope]

Each figure is the median of the rounds, with their range. The floor is floor.py, run just before.
"""

import argparse
import asyncio
import itertools
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import aiohttp
import numpy as np
import rig
from report import spread

from nodes.board.protocols.frames import encode

HERE = Path(__file__).resolve().parent
FIRST_RELEASE = "e9c9ed4"
# The method, the boards, and the seconds for which both sides gather. The last two have their default.
COSTED = [("lp", 1, 0), ("auto", 1, 0.012), ("uslse", 1, 0.012), ("auto", 16, 0.012)]
COSTED += [("auto", 16, 0.064), ("auto", 64, 0.1)]
STEPPED, STEPS = [(1, 0), (16, 0.012)], ("engine", "frames", "unfolder")
FLAT_OUT_SECONDS = 200  # of signal
FEWEST_BOARDS, BOARDS_STEP = 48, 16
KEEPING_UP_SECONDS = 0.25  # the p99 latency of the last second, within which no backlog is growing
BUSY_BOARDS = 16
TAB_TRIES = 600  # a tenth of a second apart, while the daemon starts


def p99(latency: np.ndarray) -> float:
    return float(np.quantile(latency, 0.99, method="higher"))


def cost(rounds: int, seconds: int) -> None:
    rig.paced("uslse", 4), rig.paced("auto", 4)  # these fill numba's cache
    for method, boards, gather in COSTED:
        floors, runs = [], []
        for _ in range(rounds):
            floors.append(_floor(boards, gather, seconds))
            runs.append(rig.paced(method, seconds, boards, gather=gather))
        lost, wrong = sum(r.lost for r in runs), sum(r.wrong for r in runs)
        print(f"{boards} x {method}, gathering for {gather * 1e3:g} ms: {lost} lost, {wrong} wrong")
        print("  CPU              ", spread((r.cpu * 100 for r in runs), "% of a core"))
        print("  the floor's      ", spread((floor * 100 for floor in floors), "% of a core"))
        print("  ratio            ", spread((r.cpu / f for r, f in zip(runs, floors, strict=True)), "x"))
        print("  latency, median  ", spread((np.median(r.latency) * 1e3 for r in runs), "ms"))
        print("  latency, p99     ", spread((p99(r.latency) * 1e3 for r in runs), "ms"))
        print("  memory           ", spread((max(r.megabytes) for r in runs), "MB", 0))
        print("  first sample     ", spread((r.start_up for r in runs), "s after launch", 2), flush=True)


def _floor(boards: int, gather: float, seconds: int) -> float:
    return rig.measure(lambda folder: [HERE / "floor.py", folder, boards, gather], seconds, boards).cpu


def steps(rounds: int, seconds: int) -> None:
    """From the floor to the daemon. Each step adds to those before it."""
    for boards, gather in STEPPED:
        costs: dict[str, list[float]] = {name: [] for name in ("floor", *STEPS)}
        for _ in range(rounds):
            costs["floor"].append(_floor(boards, gather, seconds))
            for name in STEPS:
                given = [HERE / "steps.py", name, boards, gather]
                costs[name].append(rig.measure(lambda folder, a=given: [*a, folder], seconds, boards).cpu)
        print(f"{boards} x lp, gathering for {gather * 1e3:g} ms, in times the floor's CPU:")
        for name in STEPS:
            print(f"  {name:17}", spread(np.divide(costs[name], costs["floor"]), "x"), flush=True)


def capacity(_rounds: int, seconds: int) -> None:
    for processes in (1, 2):
        print(f"boards through auto and publish, in {processes} process{'es' * (processes > 1)}:")
        for boards in itertools.count(FEWEST_BOARDS, BOARDS_STEP):
            run = rig.paced("auto", 2 * seconds, boards, processes)
            late = p99(run.latency[:, -rig.FRAMES_A_SECOND :])
            is_held = not (run.lost or run.wrong) and late < KEEPING_UP_SECONDS
            figures = f"{run.lost} lost, p99 {late * 1e3:.0f} ms at the end, CPU {run.cpu:.0%}"
            print(f"  {boards:3} {'held' if is_held else 'not held'}: {figures}", flush=True)
            if not is_held:
                break


def flat_out(rounds: int, _seconds: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        first = Path(name)
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=first, check=True)
        seconds = [encode(rig.LOOP.codes, rig.LOOP.counts, n * rig.RATE) for n in range(FLAT_OUT_SECONDS)]
        (path := first / "frames").write_bytes(b"".join(seconds))
        source = {"type": f"{HERE / 'replay.py'}:Replay", "path": str(path), "size": len(seconds[0])}
        ours, theirs = np.transpose(
            [[_speed(source, tree) for tree in (HERE.parent, first)] for _ in range(2 * rounds)]
        )
    print("flat out, frames -> lp -> publish -> subscriber, with none lost or wrong:")
    print("  speed            ", spread(ours, "million samples a second"))
    print("  the first release", spread(theirs, "million samples a second"))
    print("  ratio            ", spread(ours / theirs, "x", 2), flush=True)


def _speed(source: dict[str, object], tree: Path) -> float:
    with (
        tempfile.TemporaryDirectory() as name,
        closing(rig.Subscribers(folder := Path(name), 1)) as subscribers,
        rig.running(rig.daemon(rig.chain("0", source, "lp", folder), folder), tree) as daemon,
    ):
        while subscribers.listen(0.2) or daemon.poll() is None:
            pass
    (heard,) = subscribers.heard
    if heard.wrong or heard.samples != FLAT_OUT_SECONDS * rig.RATE:
        raise RuntimeError(f"{tree} gave {heard.samples:,} samples, of which {heard.wrong:,} are wrong")
    return (heard.samples - heard.ends[0]) / (heard.times[-1] - heard.times[0]) / 1e6


def busy_node(_rounds: int, seconds: int) -> None:
    print(f"{BUSY_BOARDS} ports in one process with a node that is always busy in Python:")
    for read in ("modstream", "os.read"):
        arguments = [HERE / "busy.py", BUSY_BOARDS, read]
        run = rig.measure(lambda folder, given=arguments: [*given, folder], seconds, BUSY_BOARDS)
        print(f"  read by {read}: {run.overrun:,} bytes overflowed the ports", flush=True)


def scope(rounds: int, seconds: int) -> None:
    """The three daemons run at once, so that the machine's changes of speed cancel."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    sinks = {
        "no scope": None,
        "closed": {"type": "scope", "port": 0},
        "open": {"type": "scope", "port": port},
    }
    runs: dict[str, list[rig.Outcome]] = {name: [] for name in sinks}
    for _ in range(rounds):
        with ThreadPoolExecutor(len(sinks) + 1) as pool:
            tab = pool.submit(asyncio.run, _tab(port))
            started = {name: pool.submit(rig.paced, "auto", seconds, sink=sinks[name]) for name in sinks}
        if not tab.result():
            raise RuntimeError("the tab was sent no figures")
        for name, run in started.items():
            runs[name].append(run.result())
    print("1 x auto with a scope whose page is closed or open, in times the CPU with none:")
    for name, own in runs.items():
        ratios = (run.cpu / bare.cpu for run, bare in zip(own, runs["no scope"], strict=True))
        share, lost = np.median([run.cpu for run in own]), sum(run.lost + run.wrong for run in own)
        print(f"  {name:9} {spread(ratios, 'x', 2)}, {share:.1%} of a core, {lost} lost or wrong", flush=True)


async def _tab(port: int) -> int:
    """Asks for updates as the page does, until the daemon ends. Returns how many had figures."""
    async with aiohttp.ClientSession() as session:
        for _ in range(TAB_TRIES):
            await asyncio.sleep(0.1)
            with suppress(aiohttp.ClientConnectorError):
                tab, count = await session.ws_connect(f"http://127.0.0.1:{port}/stream"), 0
                break
        else:
            return 0
        with suppress(ConnectionError):
            await tab.send_str("0")
            async for message in tab:
                if message.type is aiohttp.WSMsgType.TEXT:
                    count += bool(message.json()["figures"])
                else:
                    await tab.send_str("0")
        return count


def main() -> None:
    parts = {"cost": cost, "steps": steps, "capacity": capacity, "flat-out": flat_out}
    parts |= {"busy-node": busy_node, "scope": scope}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=6, help="of each paced round; at least 4")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    for part in [parts[options.only]] if options.only else parts.values():
        part(options.rounds, max(options.seconds, 4))


if __name__ == "__main__":
    main()
