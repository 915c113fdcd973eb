import csv

from pytest import approx

from nodes.commands.evaluate import evaluate
from tests.nodes.commands.test_measure import run


def test_the_levels_show_what_folding_gains_and_a_rerun_skips_them(tmp_path):
    arguments = "--levels", "-o", tmp_path, "--method", "lp", "--seeds", 1, "--samples", 1_500, "--no-gate"
    first = run(*arguments, command=evaluate)
    folded, plain = (float(line.split("range ")[1].split()[0]) for line in first.stdout.splitlines()[:2])
    # 5 mV of noise is a sine of 7.07 mV. The ADC reaches 1.65 V, and the board the level at 14 V.
    assert (folded, plain) == approx((65.9, 47.4), abs=1.5)
    *_, last = csv.DictReader((tmp_path / "levels.csv").read_text().splitlines())
    assert float(last["sinad_all"]) < 20 and (tmp_path / "levels.png").exists()
    again = run(*arguments, command=evaluate)
    assert again.stdout == first.stdout and "Skipping 20 of 20" in again.stderr
    assert "cannot run a sweep" in run(*arguments, "--sweep", command=evaluate, status=2).stderr
