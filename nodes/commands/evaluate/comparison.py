"""The experiments' scores beside the paper's verdicts: a page of tables, and a figure for each experiment."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from nodes.board import EXPERIMENTS, Board
from nodes.commands.board import FLAWS
from nodes.commands.evaluate.experiments import MINOR_ERRORS, RECOVERS, SAMPLES, Run, verdict
from nodes.commands.evaluate.scoring import Score, fold_error, write_csv
from nodes.formats.write import staged

SUMMARY = (
    "method",
    "exact records",
    "recovers",
    "minor errors",
    "fails",
    "as in the paper",
    "wrong yet trusted",
)
DETAIL = ("experiment", "method", "paper", "here", "exact records", "right", "trusted", "wrong yet trusted")


def report(scores: Mapping[Run, Score], folder: Path) -> str:
    """Writes the CSV, the page and the figures. Returns the page."""
    write_csv(folder / "experiments.csv", scores, ["experiment", "method"])
    page = _page(scores)
    with staged(folder / "experiments.md") as path:
        path.write_text(page, encoding="utf-8")
    for name in EXPERIMENTS:
        with staged(folder / f"{name}.png") as path:
            _draw({run: score for run, score in scores.items() if run.experiment == name}, path)
    return f"{page}\nWrote experiments.md, experiments.csv and {len(EXPERIMENTS)} figures in {folder}"


def _page(scores: Mapping[Run, Score]) -> str:
    first, methods = next(iter(scores)), list(dict.fromkeys(run.method for run in scores))
    lengths = {run.is_published: run.samples for run in scores}
    samples = f"{lengths.get(False, SAMPLES):,} samples"
    if len(set(lengths.values())) > 1:
        samples += f" ({SAMPLES} for the published forms)"
    preface = (
        "The paper's captures are not public, so these come from a model of its board "
        f"({_flaws(first.board)}). `modstream evaluate` scored {first.seeds} records of {samples} "
        "for each experiment and method. "
        f'"Recovers" means that {RECOVERS:.0%} of the records have no wrong sample, and "minor errors" '
        f"that {MINOR_ERRORS:.0%} of the samples are right. The published forms say nothing of trust."
    )
    summary = [_summary({run: s for run, s in scores.items() if run.method == method}) for method in methods]
    detail = [
        [EXPERIMENTS[run.experiment].title * (run.method == first.method), *_detail(run, score)]
        for run, score in scores.items()
    ]
    parts = (
        *("# The paper's twelve experiments, simulated", fill(preface, 110)),
        *("## By method", _table(SUMMARY, summary), "## By experiment", _table(DETAIL, detail)),
    )
    return "\n\n".join(parts) + "\n"


def _flaws(board: Board) -> str:
    flaws = [f"{name} = {value:g}" for name in FLAWS if (value := getattr(board, name))]
    return f"S gate {'on' if board.gate else 'off'}, {', '.join(flaws) or 'no analog flaws'}"


def _summary(scores: Mapping[Run, Score]) -> list[str]:
    """One method's row."""
    first, total = next(iter(scores)), sum(scores.values(), Score())
    verdicts = [verdict(score) for score in scores.values()]
    agreements = [run.papers_verdict == verdict(score) for run, score in scores.items() if run.papers_verdict]
    return [
        str(first.method),
        f"{total.exact_records:,} of {total.records:,}",
        *(str(verdicts.count(each)) for each in ("recovers", "minor errors", "fails")),
        f"{sum(agreements)} of {len(agreements)}" if agreements else "",
        "" if first.is_published else f"{total.wrong_yet_trusted:,} of {total.samples:,}",
    ]


def _detail(run: Run, score: Score) -> list[str]:
    theirs, here = run.papers_verdict, verdict(score)
    trust = [_percent(1 - score.untrusted / score.samples), f"{score.wrong_yet_trusted:,}"]
    return [
        str(run.method),
        theirs or "",
        here if theirs in (None, here) else f"{here} (differs)",
        str(score.exact_records),
        _percent(score.right),
        *(["", ""] if run.is_published else trust),
    ]


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
    lines = [columns, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _percent(share: float) -> str:
    """Rounded down, so that 100 means all."""
    return f"{np.floor(share * 10_000 + 1e-9) / 100:.2f} %"


def _draw(scores: Mapping[Run, Score], path: Path) -> None:
    """The start of the first record: what the board gives, then the published forms to the left of ours."""
    from matplotlib.figure import Figure

    sides = [[run for run in scores if run.is_published == side] for side in (True, False)]
    sides = [runs for runs in sides if runs]
    rows, first = 1 + max(map(len, sides)), next(iter(scores))
    figure = Figure(figsize=(7 + 4 * len(sides), 1 + 1.6 * rows), dpi=100, layout="constrained")
    record = EXPERIMENTS[first.experiment].record(min(first.samples, SAMPLES), board=first.board)
    ms = np.arange(len(record.y)) / Board.rate * 1e3
    for runs, column in zip(
        sides, figure.subplots(rows, len(sides), sharex=True, squeeze=False).T, strict=True
    ):
        folded, *panels = column
        folded.plot(ms, record.y, ".-", color="0.25", linewidth=0.5, markersize=2)
        folded.hlines([-Board.threshold, Board.threshold], 0, ms[-1], "0.6", "dashed", linewidth=1)
        folded.set_title("folded samples", loc="left", fontweight="bold", fontsize=10)
        folded.set(ylabel="volts", xlim=(0, ms[-1]))
        for panel, run in zip(panels, runs, strict=False):
            _draw_result(panel, run, scores[run])
        for spare in panels[len(runs) :]:
            spare.set_visible(False)
        panel.set_xlabel("milliseconds")
        panel.tick_params(labelbottom=True)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.suptitle(f"{EXPERIMENTS[first.experiment].title} (simulated, {_flaws(first.board)})")
    figure.savefig(path)


def _draw_result(panel: Any, run: Run, score: Score) -> None:
    record, result = run.unfold(seed=0)
    ms, limit = np.arange(run.samples)[:SAMPLES] / Board.rate * 1e3, 1.3 * np.abs(record.signal).max()
    error = fold_error(result.folds, record.folds)
    volts = (record.y + Board().step * (record.folds + error))[:SAMPLES]
    wrong, doubted = error[:SAMPLES] != 0, ~result.trusted[:SAMPLES]
    panel.plot(ms, record.signal[:SAMPLES], color="0.8", linewidth=4, label="true signal")
    panel.plot(ms, volts, color="C0", linewidth=1, label="unfolded")
    panel.plot(ms[wrong], volts[wrong].clip(-limit, limit), "x", color="C3", markersize=4, label="wrong fold")
    if not run.is_published:
        panel.plot(ms[doubted], np.full(doubted.sum(), -1.15 * limit), "|", color="C1", label="not trusted")
        panel.vlines(ms[result.breaks[:SAMPLES]], -2 * limit, 2 * limit, "k", linewidth=0.7, label="break")
    panel.set(ylim=(-1.25 * limit, 1.1 * limit), ylabel="volts")
    panel.set_title(str(run.method), loc="left", fontweight="bold", fontsize=10)
    summary = f"{verdict(score)}: {score.exact_records} of {score.records} records exact"
    if run.papers_verdict:
        summary += f" (the paper: {run.papers_verdict})"
    panel.set_title(summary, loc="right", fontsize=10)
