"""What restoration gains on flawed boards, and what it costs on one core.

python benchmarks/restoration.py [--rounds 3] [--seconds 2] [--boards 100] [--picture docs/restoring.png]

All boards are simulated. Each round has a fresh signal, and each figure is the median, with the range.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from report import spread

from nodes.board import Board, Signal
from nodes.board.cases import random_case
from nodes.commands.evaluate.scoring import errors_of, holds_on, strays
from nodes.dsp import measure, unfold

RATE = 102_400
QUIET = {"adc_noise": 5e-4, "rise_delay": 5e-7, "fall_delay": 5e-7}  # so that the flaws set the limit
EVERYTHING = {"step_error": 0.01, "level_error": 0.02, "settling": 2e-6}
BOARDS = {
    "no flaw": {},
    "step 1 % off": {"step_error": 0.01},
    "step 10 % off": {"step_error": 0.1},
    "each level 20 mV off": {"level_error": 0.02},
    "overshoot clips the ADC": {"rise_delay": 7e-6, "fall_delay": 8e-6},
    "settles in 0.5 µs": {"settling": 5e-7},
    "settles in 2 µs, step and levels off": EVERYTHING,
    "settles in 5 µs": {"settling": 5e-6},
    "rings at 400 kHz for 1 µs": {"settling": 1e-6, "ringing": 4e5},
    "slews at 0.5 V/µs": {"slew_rate": 5e5},
}
SIGNAL = Signal("noise", 10, 2_500)


def decibels(samples: np.ndarray, volts: np.ndarray) -> float:
    """Of the signal over the error, trusted or not, after 50 ms for learning."""
    rows = slice(RATE // 20, None)
    return float(10 * np.log10(volts[rows].var() / (samples - volts)[rows].var()))


def figures(board: Board, count: int, seed: int) -> tuple[float, float, float, float]:
    record = board.record(SIGNAL, count, seed=seed)
    arguments = record.y, 1.0, RATE, SIGNAL.bandwidth
    began = time.perf_counter()
    restored = unfold(*arguments, clipped=record.clipped, restore=True)
    speed = count / RATE / (time.perf_counter() - began)
    plain = unfold(*arguments, clipped=record.clipped)
    return (
        decibels(plain.samples, record.signal),
        decibels(restored.samples, record.signal),
        100 * restored.trusted.mean(),
        speed,
    )


def table(rounds: int, count: int) -> None:
    figures(Board(**QUIET | EVERYTHING), RATE // 5, seed=0)  # loads the kernels
    print(f"{'':38}" + "".join(f"{name:>28}" for name in ("plain", "restored", "trusted", "times real time")))
    for name, flaws in BOARDS.items():
        columns = zip(*(figures(Board(**QUIET | flaws), count, seed) for seed in range(rounds)), strict=True)
        cells = map(spread, columns, ("dB", "dB", "%", "x"))
        print(f"{name:38}" + "".join(f"{cell:>28}" for cell in cells))


def compare(seed: int, counted: bool, count: int = 16_000) -> tuple[float, int, bool]:
    """The gain in dB where both trust, the added wrong samples, and whether only plain holds on."""
    case = random_case(seed)
    board, record = case.board, case.record(count)
    clean = replace(case.signal, noise=0).sample(0, count, board.rate, seed)
    arguments = (
        record.y,
        board.threshold,
        board.rate,
        case.bandwidth,
        "auto",
        record.counts if counted else None,
    )
    results = [unfold(*arguments, clipped=record.clipped, restore=each) for each in (False, True)]
    both = results[0].trusted & results[1].trusted
    plain, restored = (errors_of(each, clean)[both].std() if both.sum() > 100 else np.nan for each in results)
    wrong = [strays(each, record.signal, board.step) for each in results]
    holds = list(map(holds_on, results))
    return 20 * np.log10(plain / restored), wrong[1] - wrong[0], holds[0] and not holds[1]


def random_boards(boards: int) -> None:
    runs = [compare(seed, counted) for seed in range(1_000, 1_000 + boards) for counted in (False, True)]
    gains, added, lost = map(np.array, zip(*runs, strict=True))
    print(f"\n{boards} random boards, with and without counts: median gain {np.nanmedian(gains):.1f} dB")
    print(f"runs over 1 dB worse: {np.sum(gains < -1)}, by up to {max(-np.nanmin(gains), 0):.1f} dB")
    print(f"runs with more trusted wrong samples: {np.sum(added > 0)}, by up to {added.max()}")
    print(f"runs that hold on only without restoration: {lost.sum()}")


def draw(path: Path) -> None:
    from matplotlib.figure import Figure

    sine = Signal("sine", 9, 1_234.5)
    record = Board(**QUIET | EVERYTHING | {"settling": 5e-7}).record(sine, 32_768)
    figure = Figure(figsize=(9, 4.2), dpi=100, layout="constrained")
    panel = figure.subplots()
    for name, colour in (("unfolded", "#d1603d"), ("restored", "#1f6fb2")):
        result = unfold(record.y, 1.0, RATE, 2_500, restore=name == "restored")
        found = measure(result.samples, RATE)  # trusted or not, so that both have bins of one width
        frequencies, levels = found.spectrum
        label = f"{name}: SINAD {found.sinad:.0f} dB"
        panel.plot(frequencies / 1e3, levels, color=colour, linewidth=0.5, label=label)
    panel.plot([sine.frequency / 1e3] * 2, [-160, 0], color="black", marker="o", label="the sine")
    panel.set(xlim=(0, RATE / 2e3), ylim=(-150, 8), xlabel="frequency (kHz)", ylabel="level (dBc)")
    panel.set_title("A simulated board: step 1 % off, each level 20 mV off, settling in 0.5 µs", fontsize=11)
    panel.grid(alpha=0.25)
    for line in panel.legend(loc="upper right", ncols=3, frameon=False).get_lines():
        line.set_linewidth(2)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2, help="of signal")
    parser.add_argument("--boards", type=int, default=100, help="drawn at random, to compare with plain")
    parser.add_argument("--picture", type=Path, help="draw a spectrum before and after, and do no more")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "the samples fold at|restore ")
    if options.picture:
        draw(options.picture)
    else:
        table(options.rounds, round(options.seconds * RATE))
        random_boards(options.boards)


if __name__ == "__main__":
    main()
