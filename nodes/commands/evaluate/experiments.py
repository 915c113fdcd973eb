"""The paper's twelve experiments, on the simulated board."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from nodes.board import EXPERIMENTS, Board, Record
from nodes.board.experiments import Verdict
from nodes.commands.evaluate.scoring import Score, fold_error, write_csv
from nodes.dsp import Unfolded, unfold
from nodes.files.write import staged

METHODS = ("counts", "usalg", "lp", "uslse", "auto")
SEEDS = 100
SAMPLES = 500  # as in the paper

RECOVERS = 0.95  # least share of records that are exact
MINOR_ERRORS = 0.9  # least share of samples that are right
COLUMNS = ("experiment", "method", "paper", "here", "exact records", "right", "trusted", "wrong yet trusted")


@dataclass(frozen=True)
class Run:
    experiment: str
    method: str
    seeds: int
    samples: int

    def score(self) -> Score:
        outcomes = map(self.unfold, range(self.seeds))
        return sum((Score.of(result, record.folds) for record, result in outcomes), Score())

    def unfold(self, seed: int) -> tuple[Record, Unfolded]:
        """As in the paper, only `counts` sees the board's counts, and only `usalg` is told the amplitude."""
        experiment = EXPERIMENTS[self.experiment]
        record = experiment.record(self.samples, seed)
        counts = record.counts if self.method == "counts" else None
        peak = experiment.signal.amplitude / Board().step
        options: dict[str, Any] = {"peak": peak} if self.method == "usalg" else {}
        settings = Board.threshold, Board.rate, experiment.bandwidth, self.method
        return record, unfold(record.y, *settings, counts, clipped=record.clipped, **options)


def trials(methods: Sequence[str], seeds: int, samples: int) -> list[Run]:
    return [Run(name, method, seeds, samples) for name in EXPERIMENTS for method in methods]


def verdict(score: Score) -> Verdict:
    if score.exact >= RECOVERS:
        return "recovers"
    return "minor errors" if score.right >= MINOR_ERRORS else "fails"


def report(scores: Mapping[Run, Score], folder: Path) -> str:
    """Writes the CSV, the table and a figure for each experiment. Returns the table."""
    write_csv(folder / "experiments.csv", scores, ["experiment", "method"])
    table = _table(scores)
    with staged(folder / "experiments.md") as path:
        path.write_text(table, encoding="utf-8")
    for name in EXPERIMENTS:
        with staged(folder / f"{name}.png") as path:
            _draw({run: score for run, score in scores.items() if run.experiment == name}, path)
    return f"{table}\nWrote experiments.md, experiments.csv and {len(EXPERIMENTS)} figures in {folder}"


def _table(scores: Mapping[Run, Score]) -> str:
    first, rows, agreements = next(iter(scores)), [list(COLUMNS)], []
    for run, score in scores.items():
        experiment = EXPERIMENTS[run.experiment]
        theirs, ours = experiment.verdicts.get(run.method, ""), verdict(score)
        agreements += [theirs == ours] if theirs else []
        rows.append(
            [
                experiment.title if run.method == first.method else "",
                run.method,
                theirs,
                ours if theirs in ("", ours) else f"{ours} (differs)",
                str(score.exact_records),
                _percent(score.right),
                _percent(1 - score.untrusted / score.samples),
                f"{score.wrong_yet_trusted:,}",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    preface = (
        "The paper's captures are not public, so these come from a model of its board: "
        f"{first.seeds} records of {first.samples:,} samples a row, scored by `modstream evaluate`. "
        f'"Recovers" means that {RECOVERS:.0%} of the records have no wrong sample, and "minor errors" '
        f"that {MINOR_ERRORS:.0%} of the samples are right. The verdict here differs from the paper's in "
        f"{agreements.count(False)} of the {len(agreements)} rows that have both."
    )
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join(["# The paper's twelve experiments, simulated", "", fill(preface, 110), "", *lines, ""])


def _percent(share: float) -> str:
    """Rounded down, so that 100 means all."""
    return f"{np.floor(share * 10_000 + 1e-9) / 100:.2f} %"


def _draw(scores: Mapping[Run, Score], path: Path) -> None:
    """The start of the first record: what the board gives, and what each method makes of it."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 2.2 + 1.5 * len(scores)), dpi=100, layout="constrained")
    folded, *panels = figure.subplots(1 + len(scores), sharex=True)
    for panel, (run, score) in zip(panels, scores.items(), strict=True):
        record, result = run.unfold(seed=0)
        ms, limit = np.arange(run.samples)[:SAMPLES] / Board.rate * 1e3, 1.3 * np.abs(record.signal).max()
        error = fold_error(result.folds, record.folds)
        volts = (record.y + Board().step * (record.folds + error))[:SAMPLES]
        wrong, doubted = error[:SAMPLES] != 0, ~result.trusted[:SAMPLES]
        panel.plot(ms, record.signal[:SAMPLES], color="0.8", linewidth=4, label="true signal")
        panel.plot(ms, volts, color="C0", linewidth=1, label="unfolded")
        panel.plot(
            ms[wrong], volts[wrong].clip(-limit, limit), "x", color="C3", markersize=4, label="wrong fold"
        )
        panel.plot(ms[doubted], np.full(doubted.sum(), -1.15 * limit), "|", color="C1", label="not trusted")
        panel.set(ylim=(-1.25 * limit, 1.1 * limit), ylabel="volts")
        panel.set_title(run.method, loc="left", fontweight="bold", fontsize=10)
        summary = f"{verdict(score)}: {score.exact_records} of {score.records} records exact"
        if theirs := EXPERIMENTS[run.experiment].verdicts.get(run.method):
            summary += f" (the paper: {theirs})"
        panel.set_title(summary, loc="right", fontsize=10)

    folded.plot(ms, record.y[:SAMPLES], ".-", color="0.25", linewidth=0.5, markersize=2)
    folded.hlines([-Board.threshold, Board.threshold], 0, ms[-1], "0.6", "dashed", linewidth=1)
    folded.set_title("folded samples", loc="left", fontweight="bold", fontsize=10)
    folded.set(ylabel="volts", xlim=(0, ms[-1]))
    panel.set_xlabel("milliseconds")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"{EXPERIMENTS[run.experiment].title} (simulated)")
    figure.savefig(path)
