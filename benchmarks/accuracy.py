"""How often each method is right, and how honest its `trusted` is, on fresh simulated records.

python benchmarks/accuracy.py [--seeds 20] [--first-seed 1000] [--boards 400]
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product

import numpy as np

from nodes.board import EXPERIMENTS, Signal
from nodes.board.cases import random_case
from nodes.commands.evaluate.scoring import Score, holds_on, strays
from nodes.dsp import unfold

RATE = 102_400
SAMPLES = 20_000
METHODS = ("lp", "uslse", "auto")
# oversampling, peak and noise, the last two in thresholds
FRONTIER = [
    (10, 10, 0.1),
    (10, 10, 0.2),
    (5, 10, 0.12),
    (3, 10, 0.03),
    (2, 10, 0.003),
    (5, 100, 0.03),
    (10, 1000, 0.02),
]
SWEEP = list(product((2, 4, 10, 30), (3, 10, 100), (0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 1.0)))
SLOPES = {"under 0.25": 0.25, "0.25 to 0.5": 0.5, "0.5 to 1": 1, "over 1": np.inf}
MISLEADING = 2e-4  # the share of a record that is wrong yet trusted

Case = tuple[np.ndarray, np.ndarray, float]  # samples, their true folds, and the bandwidth
Maker = Callable[[int], Case]


def paper(name: str, stated: float, seed: int) -> Case:
    record = EXPERIMENTS[name].record(SAMPLES, seed)
    return record.y, record.folds, stated * EXPERIMENTS[name].bandwidth


def gaussian(oversampling: float, peak: float, noise: float, seed: int) -> Case:
    """Band-limited noise, ideally folded. The peak is four standard deviations."""
    bandwidth = RATE / 2 / oversampling
    signal = Signal("noise", peak, bandwidth, noise=3 * noise / peak).sample(0, SAMPLES, RATE, seed)
    folds = np.rint(signal / 2).astype(np.int64)
    return signal - 2 * folds, folds, bandwidth


def bursts(seed: int) -> Case:
    """A sine with an unmarked jump in time every few hundred samples, and glitches on 1.5 % of them."""
    random = np.random.default_rng(seed)
    frequency, length = random.uniform(0.008, 0.055), random.integers(180, 400)
    time = np.arange(SAMPLES) + np.repeat(random.uniform(0, 1e4, SAMPLES // length + 1), length)[:SAMPLES]
    signal = random.uniform(4, 9) * np.sin(2 * np.pi * frequency * time) + random.normal(0, 0.03, SAMPLES)
    y = (signal + 1) % 2 - 1 + (random.random(SAMPLES) < 0.015) * random.laplace(0, 0.25, SAMPLES)
    return y, np.rint((signal - y) / 2).astype(np.int64), 1.1 * frequency * RATE


def scores(makers: Iterable[Maker], method: str, seeds: range) -> list[Score]:
    cases = (make(seed) for make in makers for seed in seeds)
    return [Score.of(unfold(y, 1.0, RATE, bandwidth, method), folds) for y, folds, bandwidth in cases]


def print_successes(seeds: range) -> None:
    groups: dict[str, list[Maker]] = {
        "the paper's twelve": [partial(paper, name, 1) for name in EXPERIMENTS],
        "the same, bandwidth stated twice too high": [partial(paper, name, 2) for name in EXPERIMENTS],
        **{"{}x, peak {}, noise {}".format(*cell): [partial(gaussian, *cell)] for cell in FRONTIER},
        "glitches and jumps": [bursts],
    }
    print("Records that are 99 % right (and exact)\n")
    print("| case | records | " + " | ".join(f"`{method}`" for method in METHODS) + " |")
    print("| --- " * (2 + len(METHODS)) + "|")
    for name, makers in groups.items():
        found = [scores(makers, method, seeds) for method in METHODS]
        cells = (
            f"{sum(s.right >= 0.99 for s in each)} ({sum(s.exact_records for s in each)})" for each in found
        )
        print(f"| {name} | {len(found[0])} | " + " | ".join(cells) + " |", flush=True)


def samples_to_relock(method: str, seed: int) -> int:
    """From the end of a burst of garbage to the last sample after it that is wrong or in doubt for long."""
    y, folds, bandwidth = paper(list(EXPERIMENTS)[seed % len(EXPERIMENTS)], 1, seed)
    random, end = np.random.default_rng(seed), SAMPLES // 2
    length = int(random.choice([10, 100, 1_000, 5_000]))
    y[end - length : end] = random.uniform(-1, 1, length)
    result = unfold(y, 1.0, RATE, bandwidth, method)
    unlocked = np.convolve(~result.trusted[end:], np.ones(256), "valid") > 128
    return int(max(np.flatnonzero(unlocked | (result.folds != folds)[end:-255]), default=-1)) + 1


def print_honesty(seeds: range) -> None:
    print("\nTrust\n")
    print(
        "| method | samples in the sweep | trusted | trusted but wrong "
        "| trusted, least of an exact paper case | most samples to relock |"
    )
    print("| --- " * 6 + "|")
    for method in METHODS:
        sweep = sum(scores((partial(gaussian, *cell) for cell in SWEEP), method, seeds[:2]), Score())
        cases = scores((partial(paper, name, 1) for name in EXPERIMENTS), method, seeds)
        least = min(1 - score.untrusted / score.samples for score in cases if score.exact_records)
        relock = max(
            samples_to_relock(method, seed) for seed in range(seeds.start, seeds.start + 12 * len(seeds))
        )
        trusted, wrong = 1 - sweep.untrusted / sweep.samples, sweep.wrong_yet_trusted
        cells = f"{sweep.samples:,} | {trusted:.1%} | {wrong:,} ({wrong / sweep.samples:.4%})"
        print(f"| `{method}` | {cells} | {least:.2%} | {relock:,} |", flush=True)


def print_boards(seeds: range) -> None:
    print("\nRandom closed-loop boards\n")
    print("| steepest slope, folds a sample | boards | hold on | with counts | mislead | with counts |")
    print("| --- " * 6 + "|")
    rows: dict[str, list[list[bool]]] = {name: [] for name in SLOPES}
    for case in map(random_case, seeds):
        board, record, held, misled = case.board, case.record(SAMPLES), [], []
        for counts in None, record.counts:
            with warnings.catch_warnings(action="ignore"):
                settings = board.threshold, board.rate, case.bandwidth, "auto", counts
                result = unfold(record.y, *settings, clipped=record.clipped)
            held.append(holds_on(result))
            misled.append(strays(result, record.signal, board.step) > MISLEADING * SAMPLES)
        slope = case.signal.peak_slope / board.rate / board.step
        rows[next(name for name, most in SLOPES.items() if slope < most)].append(held + misled)
    for name, found in rows.items():
        print(
            f"| {name} | {len(found)} | "
            + " | ".join(map(str, np.reshape(found, (-1, 4)).sum(axis=0)))
            + " |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1_000)
    parser.add_argument("--boards", type=int, default=400)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    print_successes(seeds)
    print_honesty(seeds)
    print_boards(range(options.first_seed, options.first_seed + options.boards))


if __name__ == "__main__":
    main()
