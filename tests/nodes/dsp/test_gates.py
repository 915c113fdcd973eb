"""A quick sample of each statistical gate."""

import numpy as np
import pytest

from tests.nodes.dsp import families
from tests.nodes.dsp.gates import GATES, Gate, Rates

RECORDS = 40


@pytest.mark.parametrize(
    "family", dict.fromkeys(gate.family for gate in GATES), ids=lambda each: each.__name__
)
def test_no_rate_is_worse_than_usual_beyond_chance(family):
    """The gates take each case in turn, since they share the models that are built for its bandwidth."""
    gates = [gate for gate in GATES if gate.family is family]
    rates = np.mean([[gate.rates_of(case) for gate in gates] for case in map(family, range(RECORDS))], axis=0)
    failures = {str(gate): gate.failures(found, RECORDS) for gate, found in zip(gates, rates, strict=True)}
    assert not any(failures.values()), failures


def test_a_gate_fails_a_method_that_cannot_follow():
    gate = Gate(families.gated, "usalg", False, Rates(0.99, 1, 0.99, 0, 0.1))
    assert any(failure.startswith("held") for failure in gate.failures(gate.rates(range(12)), 12))


def test_a_gate_allows_for_chance_and_no_more():
    gate = Gate(families.gated, "auto", False, Rates(1, 1, 1, 0.05, 0))
    assert not gate.failures(Rates(1, 1, 1, 28 / 200, 0), 200)
    assert gate.failures(Rates(1, 1, 1, 29 / 200, 0), 200) == ["misled is 0.145, and usually 0.050"]
