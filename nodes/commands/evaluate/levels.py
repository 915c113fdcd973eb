"""Each method's SINAD against the level of a sine on the simulated board, beside its ADC without folding."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nodes.board import Board, Signal
from nodes.commands.evaluate.scoring import write_csv
from nodes.commands.measure.curves import Curve, plain_levels, range_lines, save_levels
from nodes.commands.methods import Method
from nodes.dsp import unfold
from nodes.dsp.analysis.dynamic_range import PlainAdc
from nodes.dsp.analysis.overall import fit_overall
from nodes.dsp.analysis.powers import near
from nodes.dsp.analysis.sines import WHOLE_BAND, Record, decibels

METHODS = ("usalg", "lp", "uslse", "auto", "counts")
SEEDS = 2
SAMPLES = 5_000

FREQUENCY, BANDWIDTH = 1_234.5, 1_500.0  # Hz: no harmonic falls on another
AMPLITUDES = (0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 1.2, 1.6, 2.2, 3, 4, 5, 6.5, 8, 10, 12, 14, 16, 20, 25)  # volts


@dataclass(frozen=True)
class Reading:
    """Over all the seeds. `sinad_all` is in dB, and `untrusted` a share of the samples."""

    sinad_all: float
    untrusted: float


@dataclass(frozen=True)
class Level:
    method: Method
    amplitude: float
    seeds: int
    samples: int
    board: Board

    def score(self) -> Reading:
        power, error, untrusted = np.mean([self._powers(seed) for seed in range(self.seeds)], axis=0)
        return Reading(decibels(power / error), float(untrusted))

    def _powers(self, seed: int) -> tuple[float, float, float]:
        """Fitted directly, since `measure` would refuse what a method leaves when it fails."""
        board, start = self.board, int(np.random.default_rng(seed).integers(2**32))
        record = board.record(Signal("sine", self.amplitude, FREQUENCY), self.samples, start=start, seed=seed)
        counts = record.counts if self.method == "counts" else None
        options: dict[str, Any] = {"peak": self.amplitude / board.step} if self.method == "usalg" else {}
        settings = board.threshold, board.rate, BANDWIDTH, self.method
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a flawed board's step
            result = unfold(record.y, *settings, counts, clipped=record.clipped, **options)
        samples = Record.of(result.samples)
        power, error, _ = fit_overall(samples, near(FREQUENCY / board.rate, samples), WHOLE_BAND)
        return power, error, 1 - result.trusted.mean()


def trials(methods: Sequence[Method], seeds: int, samples: int, board: Board) -> list[Level]:
    return [Level(method, volts, seeds, samples, board) for method in methods for volts in AMPLITUDES]


def report(scores: Mapping[Level, Reading], folder: Path) -> str:
    """Writes the CSV and the figure. Returns a line for each curve."""
    write_csv(folder / "levels.csv", scores, ("method", "amplitude"))
    curves, frequencies = [], np.full(len(AMPLITUDES), FREQUENCY)
    for method in dict.fromkeys(level.method for level in scores):
        sinads = np.array([reading.sinad_all for level, reading in scores.items() if level.method == method])
        curves.append(Curve(str(method), frequencies, np.array(AMPLITUDES), sinads, sinads))
    board = (level := next(iter(scores))).board
    adc = PlainAdc(board.adc_bits, (board.adc_high - board.adc_low) / 2, board.adc_noise)
    curves.append(plain_levels(adc, curves, board.rate, WHOLE_BAND))
    title = (
        f"A sine of {FREQUENCY:g} Hz on the simulated board, {'with' if board.gate else 'without'} its gate\n"
        f"up to Nyquist; {level.seeds} records of {level.samples:,} samples at each level"
    )
    save_levels(folder / "levels.png", title, curves, adc.full_scale)
    return "\n".join([*range_lines(curves), f"Wrote levels.png and levels.csv in {folder}"])
