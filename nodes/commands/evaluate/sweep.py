"""Each method's success on ideally folded Gaussian noise. Amplitudes and noise are in thresholds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from nodes.board import Signal
from nodes.commands.evaluate.scoring import Score, write_csv
from nodes.commands.methods import Method
from nodes.dsp import unfold
from nodes.dsp.jit import Floats
from nodes.formats.write import staged

METHODS = ("usalg", "lp", "uslse", "auto")
SEEDS = 5
SAMPLES = 5_000

OVERSAMPLING = (2, 3, 4, 6, 8, 12, 16, 32)
PEAKS = (3, 10, 100, 1_000)  # four standard deviations of the signal
NOISES = (0.003, 0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.5)  # one of the noise

LIMIT = 2 / np.sqrt(2 * np.pi * np.e)  # a Gaussian of this deviation has all the entropy that one fold holds
IMPOSSIBLE_COLOUR = "#ff7f0e30"


@dataclass(frozen=True)
class Cell:
    method: Method
    oversampling: float
    peak: float
    noise: float
    seeds: int
    samples: int

    def __str__(self) -> str:
        return f"{self.method} at {self.oversampling}x oversampling, peak {self.peak} and noise {self.noise}"

    def score(self) -> Score:
        return sum(map(self._score, range(self.seeds)), Score())

    def _score(self, seed: int) -> Score:
        rate, bandwidth = 2.0 * self.oversampling, 1.0
        signal = Signal("noise", self.peak, bandwidth, noise=3 * self.noise / self.peak)
        volts = signal.sample(0, self.samples, rate, seed)
        folds = np.rint(volts / 2).astype(np.int64)
        options: dict[str, Any] = {"peak": self.peak / 2} if self.method == "usalg" else {}
        return Score.of(unfold(volts - 2 * folds, 1.0, rate, bandwidth, self.method, **options), folds)


def trials(methods: Sequence[Method], seeds: int, samples: int) -> list[Cell]:
    cases = product(methods, OVERSAMPLING, PEAKS, NOISES)
    return [Cell(method, factor, peak, noise, seeds, samples) for method, factor, peak, noise in cases]


def prediction_error(oversampling: Floats, peak: float, noise: Floats) -> Floats:
    """The least deviation that any predictor can leave (Kolmogorov and Szego). It must be under LIMIT."""
    return np.asarray(noise * (1 + oversampling * (peak / 4 / noise) ** 2) ** (0.5 / oversampling))


def report(scores: Mapping[Cell, Score], folder: Path) -> str:
    """Writes the CSV and the map. Returns a line for each method."""
    write_csv(folder / "sweep.csv", scores, ["method", "oversampling", "peak", "noise"])
    methods = list(dict.fromkeys(cell.method for cell in scores))
    with staged(folder / "sweep.png") as path:
        _draw(scores, methods, path)
    lines, width = [], max(len(str(method)) for method in methods)
    for method in methods:
        total = sum((score for cell, score in scores.items() if cell.method == method), Score())
        lines.append(
            f"{method!s:{width}} {total.exact_records:,} of {total.records:,} records exact; "
            f"{total.wrong_yet_trusted:,} of {total.samples:,} samples wrong yet trusted"
        )
    return "\n".join([*lines, f"Wrote sweep.png and sweep.csv in {folder}"])


def _draw(scores: Mapping[Cell, Score], methods: Sequence[Method], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure(figsize=(2.5 + 2.5 * len(methods), 10.5), dpi=100, layout="constrained")
    panels = figure.subplots(len(PEAKS), len(methods), sharex=True, sharey=True, squeeze=False)
    exact = {(cell.method, cell.peak, cell.noise, cell.oversampling): s.exact for cell, s in scores.items()}
    (across, factors), (up, noises) = _between_cells(OVERSAMPLING), _between_cells(NOISES)
    for panel, (peak, method) in zip(panels.flat, product(PEAKS, methods), strict=True):
        shares = [[exact[method, peak, noise, factor] for factor in OVERSAMPLING] for noise in NOISES]
        image = panel.imshow(shares, cmap="Blues", vmin=0, vmax=1, origin="lower", aspect="auto")
        errors = prediction_error(factors, peak, noises[:, None])
        panel.contourf(across, up, errors, [LIMIT, np.inf], colors=IMPOSSIBLE_COLOUR)
        panel.contour(across, up, errors, [LIMIT], colors="C1")
        panel.set_xticks(range(len(OVERSAMPLING)), OVERSAMPLING)
        panel.set_yticks(range(len(NOISES)), NOISES)
        panel.set_title(f"{method}, peak {peak:,}", fontsize=11)
    for panel in panels[-1]:
        panel.set_xlabel("oversampling")
    for panel in panels[:, 0]:
        panel.set_ylabel("noise, rms")
    figure.colorbar(image, ax=panels, shrink=0.4, label="share of records with no wrong sample")
    impossible = Patch(facecolor=IMPOSSIBLE_COLOUR, edgecolor="C1", label="beyond any decoder")
    figure.legend(handles=[impossible], loc="outside lower center", frameon=False)
    cell = next(iter(scores))
    figure.suptitle(
        "Where each method unfolds (simulated)\n"
        f"peak and noise in thresholds; {cell.seeds} records of {cell.samples:,} samples"
    )
    figure.savefig(path)


def _between_cells(values: Sequence[float]) -> tuple[Floats, Floats]:
    """Fine positions along an axis of cells, from edge to edge, and the value at each."""
    positions = np.linspace(-0.5, len(values) - 0.5, 200)
    logs = np.pad(np.log(values), 1, "reflect", reflect_type="odd")
    return positions, np.exp(np.interp(positions, np.arange(-1, len(values) + 1), logs))
