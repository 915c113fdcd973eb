import csv
import sys
from dataclasses import dataclass, replace

import click
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from nodes.board import EXPERIMENTS, PAPER_BOARD, Board
from nodes.commands.evaluate import comparison, evaluate, experiments, progress, sweep
from nodes.commands.evaluate.progress import run_unfinished
from nodes.commands.evaluate.scoring import Score
from nodes.dsp import METHODS, Unfolded, published
from nodes.formats.capture import FileError

PUBLISHED = [f"published.{name}" for name in published.__all__]


def run(*arguments, status=0):
    result = CliRunner().invoke(evaluate, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@dataclass(frozen=True)
class Trial:
    records: int

    def score(self):
        if self.records < 0:
            raise ValueError("broken")
        return Score(self.records)


def test_the_report_covers_every_experiment_and_method(tmp_path, monkeypatch):
    draw, drawn = comparison._draw, ("two-0k5-2k5-6v5", "sine-1k5-10v-noisy")  # each takes seconds
    monkeypatch.setattr(
        comparison, "_draw", lambda scores, path: draw(scores, path) if path.stem in drawn else path.touch()
    )
    printed = run("-o", tmp_path, "--seeds", 2)
    scores = {(row["experiment"], row["method"]): row for row in rows(tmp_path / "experiments.csv")}
    assert set(scores) == {(name, method) for name in EXPERIMENTS for method in (*METHODS, *PUBLISHED)}
    for method in "uslse", "published.uslse", "published.lp", "published.fourier_prony":
        assert scores["two-0k5-2k5-6v5", method]["exact_records"] == "2"
    assert scores["sine-1k5-10v-noisy", "usalg"]["exact_records"] == "0"

    table = (tmp_path / "experiments.md").read_text()
    cells = [[cell.strip() for cell in line.split("|")[2:5]] for line in table.splitlines()]
    assert ["usalg", "fails", "fails"] in cells
    assert ["published.usalg", "minor errors", "recovers (differs)"] in cells
    assert ["published.b2r2", "", "fails"] in cells
    assert "simulated" in table and "S gate on, no analog flaws" in table and table in printed
    assert {path.stem for path in tmp_path.glob("*.png")} == set(EXPERIMENTS)
    assert all(imread(tmp_path / f"{name}.png").std() > 0 for name in drawn)


def test_without_the_gate_uslse_is_exact_on_two_loud_tones_and_usalg_beats_the_paper(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_draw", lambda scores, path: path.touch())
    printed = run("-o", tmp_path, "--seeds", 2, "--no-gate", "--method", "usalg", "--method", "uslse")
    scores = {(row["experiment"], row["method"]): row for row in rows(tmp_path / "experiments.csv")}
    assert scores["two-0k5-2k5-10v", "uslse"]["exact_records"] == "2"
    cells = [[cell.strip() for cell in line.split("|")[2:5]] for line in printed.splitlines()]
    assert ["usalg", "fails", "recovers (differs)"] in cells


def test_the_board_is_the_one_asked_for_and_no_other_boards_scores_are_reused(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_draw", lambda scores, path: path.touch())
    exact = {}
    for flags, says in {
        (): "S gate on, no analog flaws",
        ("--no-gate",): "S gate off, no analog flaws",
        ("--no-gate", "--settling", 2e-6): "S gate off, settling = 2e-06",
    }.items():
        printed = run("-o", tmp_path, "--method", "published.usalg", "--seeds", 3, *flags)
        assert says in " ".join(printed.split()) and "Skipping" not in printed
        exact[flags] = {row["experiment"]: row["exact_records"] for row in rows(tmp_path / "experiments.csv")}
    assert [each["two-0k5-2k5-10v"] for each in exact.values()] == ["0", "3", "0"]


@pytest.mark.parametrize(
    ("flags", "changes"),
    [((), {}), (("--no-gate", "--level-error", 0.02), {"gate": False, "level_error": 0.02})],
)
def test_the_experiments_run_on_the_papers_board(flags, changes, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "report", lambda scores, folder: repr({trial.board for trial in scores}))
    printed = run("-o", tmp_path, "--method", "counts", "--seeds", 1, *flags)
    assert repr({replace(PAPER_BOARD, **changes)}) in printed


@pytest.mark.parametrize("samples", [100, 2_000])
def test_the_published_forms_keep_to_the_papers_length(samples, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "EXPERIMENTS", {"sine-1k5-6v5": EXPERIMENTS["sine-1k5-6v5"]})
    trials = experiments.trials(["published.uslse", "uslse"], 1, samples, Board())[:2]
    printed = comparison.report({trial: trial.score() for trial in trials}, tmp_path)
    assert [row["samples"] for row in rows(tmp_path / "experiments.csv")] == ["500", str(samples)]
    assert f"{samples:,} samples (500 for the published forms)" in " ".join(printed.split())


def test_a_flaw_in_the_wrong_unit_is_refused_before_any_work(tmp_path):
    with pytest.raises(ValueError, match="2 µs is 2e-6"):
        run("-o", tmp_path / "out", "--settling", 2)
    assert not (tmp_path / "out").exists()


def test_a_sweep_is_the_same_in_parallel_and_a_rerun_skips_it(tmp_path):
    options = "--sweep", "--method", "usalg", "--seeds", 1, "--samples", 300
    run("-o", tmp_path / "serial", *options)
    run("-o", tmp_path / "parallel", *options, "--jobs", 2)
    assert "Skipping 288 of 288" in run("-o", tmp_path / "parallel", *options)
    scores = rows(tmp_path / "serial" / "sweep.csv")
    assert scores == rows(tmp_path / "parallel" / "sweep.csv")
    exact = {(row["oversampling"], row["peak"], row["noise"]): row["exact_records"] for row in scores}
    assert (exact["32", "10", "0.01"], exact["2", "10", "0.5"]) == ("1", "0")
    assert imread(tmp_path / "serial" / "sweep.png").std() > 0


def test_a_cluster_gives_the_serial_scores(tmp_path):
    distributed = pytest.importorskip("distributed")
    trials = sweep.trials(["usalg"], seeds=1, samples=300)[::20]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        scores = run_unfinished(trials, tmp_path / "journal", 1, cluster.scheduler_address)
    assert scores == {trial: trial.score() for trial in trials}


def test_a_failed_trial_or_a_torn_line_loses_no_other(tmp_path, capsys):
    journal = tmp_path / "journal"
    with pytest.raises(click.ClickException, match=r"1 trials failed.*broken"):
        run_unfinished([Trial(1), Trial(-1), Trial(2), Trial(3)], journal, 1, None)
    journal.write_bytes(journal.read_bytes()[:-9])
    for skipped in (2, 3):
        scores = run_unfinished([Trial(1), Trial(2), Trial(3)], journal, 1, None)
        assert [score.records for score in scores.values()] == [1, 2, 3]
        assert f"Skipping {skipped} of 3" in capsys.readouterr().err


def test_scores_from_other_code_are_not_reused(tmp_path, monkeypatch, capsys):
    run_unfinished([Trial(1)], tmp_path / "journal", 1, None)
    monkeypatch.setattr(progress, "_code_digest", lambda: "changed")
    run_unfinished([Trial(1)], tmp_path / "journal", 1, None)
    assert "Skipping" not in capsys.readouterr().err


def test_a_score_allows_one_shift_and_counts_the_slips_that_nothing_flags():
    folds, trusted = np.full(300, 4), np.ones(300, bool)
    folds[100:200], trusted[[68, 150]] = 5, False
    score = Score.of(Unfolded(folds * 2.0, folds, trusted), np.zeros(300, int))
    assert score == Score(1, 0, 300, wrong=100, untrusted=2, wrong_yet_trusted=99, slips=2, unflagged_slips=1)


def test_the_limit_is_the_geometric_mean_of_the_spectrum():
    spectrum = np.full(1_000, 0.1**2)
    spectrum[:200] += 5 * (10 / 4) ** 2
    assert sweep.prediction_error(5, 10, 0.1) ** 2 == pytest.approx(np.exp(np.log(spectrum).mean()))


def test_the_sweep_has_no_board_to_offer(tmp_path):
    assert "no board" in run("-o", tmp_path, "--sweep", "--settling", 1e-6, status=2)
    assert "cannot run counts" in run("-o", tmp_path, "--sweep", "--method", "counts", status=2)


def test_a_missing_extra_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(FileError, match="`plot` extra"):
        run("-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_flagged_majority_does_not_make_the_trusted_samples_wrong():
    folds = np.where(np.arange(100) < 40, 0, 3)
    score = Score.of(Unfolded(2.0 * folds, folds, folds == 0), np.zeros(100, int))
    assert (score.wrong, score.wrong_yet_trusted) == (40, 0)
