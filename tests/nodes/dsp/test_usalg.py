import numpy as np
import pytest

from nodes.board import Signal
from nodes.dsp import unfold
from nodes.dsp.methods.usalg import Usalg, least_order
from nodes.dsp.model.band import Band


@pytest.mark.parametrize(
    ("oversampling", "peak", "order"),
    [(34.13, 3.25, 2), (20.48, 5, 3), (14.63, 5, 5), (100, 0.2, 1), (6, 5, 4), (2, 5, 8)],
)
def test_the_order_follows_the_papers_bound_where_that_is_of_use(oversampling, peak, order):
    assert least_order(0.5 / oversampling, peak) == order


@pytest.mark.parametrize(
    ("options", "exact"), [({"peak": 30}, True), ({"order": 3}, True), ({"order": 2}, False)]
)
def test_it_needs_an_order_whose_differences_do_not_fold(options, exact):
    volts = Signal("sine", 60, 1).sample(0, 3_000, rate=37)
    folds = np.rint(volts / 2)
    result = unfold(volts - 2 * folds, 1, 37, 1, "usalg", **options)
    assert np.array_equal(result.folds, folds) == exact
    assert result.trusted.mean() == pytest.approx(float(exact), abs=0.01)


@pytest.mark.parametrize(
    "options", [{"order": 0}, {"order": 9}, {"order": 1.5}, {"peak": 0}, {"peak": np.nan}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Usalg(Band(0, 0.03), **options)
