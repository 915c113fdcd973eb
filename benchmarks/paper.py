"""How near the published methods come to the paper's verdicts on each board, and the DP's speed.

python benchmarks/paper.py [--seeds 100]

All inputs are simulated. The boards' flaws are round figures, and none was fitted to the verdicts.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
from dataclasses import replace

from report import spread

from nodes.board import EXPERIMENTS, PAPER_BOARD, Board
from nodes.commands.evaluate import experiments
from nodes.commands.evaluate.scoring import Score
from nodes.dsp import unfold

METHODS = ("published.usalg", "published.lp", "published.uslse")
FLAWS = {
    "no flaw": {},
    "step 1 % off": {"step_error": 0.01},
    "step 5 % off": {"step_error": 0.05},
    "levels 20 mV off": {"level_error": 0.02},
    "levels 100 mV off": {"level_error": 0.1},
    "settles in 0.1 µs": {"settling": 0.1e-6},
    "settles in 0.5 µs": {"settling": 0.5e-6},
    "settles in 2 µs": {"settling": 2e-6},
    "rings at 400 kHz for 1 µs": {"settling": 1e-6, "ringing": 400e3},
    "slews at 10 V/µs": {"slew_rate": 10e6},
}


def verdicts(seeds: int) -> None:
    print("each experiment's verdict (Recovers, Minor errors, Fails), and how many are the paper's")
    print(f"{'':38}" + "".join(f"{method:20}" for method in METHODS))
    theirs = ([run.papers_verdict for run in experiments.trials([m], 1, 1, PAPER_BOARD)] for m in METHODS)
    print(f"{'the paper':38}" + "".join(f"{initials(each):20}" for each in theirs))
    for gate in False, True:
        for name, flaws in FLAWS.items():
            board = replace(PAPER_BOARD, gate=gate, **flaws)
            row = f"{'gate on' if gate else 'gate off':10}{name:28}"
            for method in METHODS:
                runs = experiments.trials([method], seeds, experiments.SAMPLES, board)
                here = [experiments.verdict(run.score()) for run in runs]
                same = sum(run.papers_verdict == each for run, each in zip(runs, here, strict=True))
                row += f"{initials(here)} {same:<7}"
            print(row, flush=True)


def initials(words: list) -> str:
    return "".join(word[0].upper() for word in words)


def without_shortcuts(seconds: int = 10, rounds: int = 5) -> None:
    print(f"\nuslse with its DP on every block: {seconds} s of signal, open loop, gate off, one core")
    for name, experiment in EXPERIMENTS.items():
        record, speeds = experiment.record(round(seconds * Board.rate)), []
        for _ in range(1 + rounds):
            began = time.perf_counter()
            result = unfold(record.y, 1.0, Board.rate, experiment.bandwidth, "uslse", shortcuts=False)
            speeds.append(seconds / (time.perf_counter() - began))
        score = Score.of(result, record.folds)
        print(
            f"{name:20}{score.right:9.3%} right, {score.wrong_yet_trusted} wrong yet trusted, "
            f"{spread(speeds[1:], 'x')} real time"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=experiments.SEEDS)
    verdicts(parser.parse_args().seeds)
    without_shortcuts()
