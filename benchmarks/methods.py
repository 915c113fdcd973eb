"""Each method's speed on one core, against numpy.unwrap on the same samples in the same run.

python benchmarks/methods.py [--rounds 7] [--samples 500000]

All inputs are simulated. Each figure is the median of the rounds, with their range.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from report import spread

from nodes.board import EXPERIMENTS, Signal
from nodes.dsp import unfold

RATE = 102_400
METHODS = ("lp", "auto", "uslse")


def seconds_for(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def paper_cases(rounds: int, count: int) -> None:
    print(f"times as fast as numpy.unwrap, on {count:,} samples")
    print(f"{'':20}{'unwrap, MS/s':>14}" + "".join(f"{method:>24}" for method in METHODS))
    medians: dict[str, list[float]] = {method: [] for method in METHODS}
    for name, experiment in EXPERIMENTS.items():
        y = experiment.record(count).y
        peer, row, peers = partial(np.unwrap, y, period=2), "", []
        for method in METHODS:
            (ours := partial(unfold, y, 1.0, RATE, experiment.bandwidth, method))()
            pairs = [(seconds_for(peer), seconds_for(ours)) for _ in range(rounds)]
            ratios = [theirs / mine for theirs, mine in pairs]
            peers += [theirs for theirs, _ in pairs]
            medians[method].append(statistics.median(ratios))
            row += f"{spread(ratios, 'x', 2):>24}"
        print(f"{name:20}{count / statistics.median(peers) / 1e6:14.1f}{row}")
    print(f"{'over the twelve':34}" + "".join(f"{spread(medians[method], 'x', 2):>24}" for method in METHODS))


def hard_inputs(count: int) -> dict[str, tuple[np.ndarray, float | None]]:
    """Unfolded signals that make a decoder work hardest, and their bandwidths."""
    random, index = np.random.default_rng(0), np.arange(count)
    jumping = index + np.repeat(random.uniform(0, 1e4, count // 200 + 1), 200)[:count]
    noise = random.normal(size=count)
    busy = Signal("noise", 10, 5_120).sample(0, count, RATE)
    return {
        "pure noise": (10 * noise, 3_500),
        "pure noise, no bandwidth": (10 * noise, None),
        **{f"noise of {level} thresholds": (busy + level * noise, 5_120) for level in (0.2, 0.25, 0.3)},
        "a jump every 200 samples": (8 * np.sin(0.2 * jumping) + 0.03 * noise, 3_500),
        "a step every 30 samples": (3.3 * (index // 30 % 2) + np.sin(index / 9) + 0.004 * noise, 3_500),
        "a glitch every 12 samples": (
            7 * np.sin(index / 9) + noise * np.where(index % 12, 0.004, 0.3),
            3_500,
        ),
        "a gap every 200 samples": (np.where(index % 200, 7 * np.sin(index / 9), np.nan), 3_500),
        "edges far past the band": (Signal("fsk", 10, 3_500, 500).sample(0, count, RATE), 3_500),
    }


def worst_cases(rounds: int, count: int) -> None:
    print(f"\ntimes real time, on {count:,} samples")
    print(f"{'':34}" + "".join(f"{method:>24}" for method in METHODS))
    for name, (signal, bandwidth) in hard_inputs(count).items():
        y, row = (signal + 1) % 2 - 1, ""
        for method in METHODS:
            if bandwidth is None and method != "auto":
                row += f"{'':24}"
                continue
            (ours := partial(unfold, y, 1.0, RATE, bandwidth, method))()
            row += f"{spread((count / RATE / seconds_for(ours) for _ in range(rounds)), 'x'):>24}"
        print(f"{name:34}{row}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--samples", type=int, default=500_000)
    options = parser.parse_args()
    paper_cases(options.rounds, options.samples)
    warnings.filterwarnings("ignore", "found no bandwidth")
    worst_cases(min(options.rounds, 3), min(options.samples, 2 * RATE))


if __name__ == "__main__":
    main()
