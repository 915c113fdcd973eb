"""The twelve experiments of Zhu et al., "A Modulo Sampling Hardware Prototype and Reconstruction
Algorithm Evaluation", with what the paper's text says of each method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nodes.board.circuit import Board
from nodes.board.record import Record
from nodes.board.signals import Signal

Verdict = Literal["recovers", "minor errors", "fails"]


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    signal: Signal
    verdicts: Mapping[str, Verdict]  # by method

    @property
    def bandwidth(self) -> float:
        return self.signal.bandwidth

    def record(self, count: int, seed: int = 0, board: Board | None = None) -> Record:
        """A simulated capture. The seed picks the noise, the symbols and the moment at which it begins."""
        start = int(np.random.default_rng(seed).integers(2**32))
        return (board or Board()).record(self.signal, count, start=start, seed=seed)


def _verdicts(usalg: Verdict, lp: Verdict = "recovers", uslse: Verdict = "recovers") -> dict[str, Verdict]:
    return {"usalg": usalg, "lp": lp, "uslse": uslse}


EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        Experiment(
            "sine-1k5-6v5",
            "Sine, 1.5 kHz, 6.5 V",
            Signal("sine", 6.5, 1_500),
            _verdicts(usalg="minor errors") | {"counts": "minor errors"},
        ),
        Experiment(
            "sine-1k5-6v5-noisy",
            "Sine, 1.5 kHz, 6.5 V, 5 % noise",
            Signal("sine", 6.5, 1_500, noise=0.05),
            _verdicts(usalg="minor errors"),
        ),
        Experiment(
            "sine-1k5-10v-noisy",
            "Sine, 1.5 kHz, 10 V, 5 % noise",
            Signal("sine", 10, 1_500, noise=0.05),
            _verdicts(usalg="fails"),
        ),
        Experiment(
            "two-0k5-2k5-6v5",
            "Two tones, 0.5 and 2.5 kHz, 6.5 V",
            Signal("two-tones", 6.5, 2_500, 500),
            _verdicts(usalg="fails"),
        ),
        Experiment(
            "two-0k5-2k5-10v",
            "Two tones, 0.5 and 2.5 kHz, 10 V",
            Signal("two-tones", 10, 2_500, 500),
            _verdicts(usalg="fails"),
        ),
        Experiment(
            "two-0k5-3k5-10v",
            "Two tones, 0.5 and 3.5 kHz, 10 V",
            Signal("two-tones", 10, 3_500, 500),
            _verdicts(usalg="fails", lp="minor errors", uslse="minor errors"),
        ),
        Experiment(
            "fsk-0k5-1k5-4v5",
            "FSK, 0.5 and 1.5 kHz, 4.5 V",
            Signal("fsk", 4.5, 1_500, 500),
            _verdicts(usalg="minor errors"),
        ),
        Experiment(
            "fsk-1k5-2k5-4v5",
            "FSK, 1.5 and 2.5 kHz, 4.5 V",
            Signal("fsk", 4.5, 2_500, 1_500),
            _verdicts(usalg="minor errors"),
        ),
        Experiment(
            "fsk-1k5-2k5-8v5",
            "FSK, 1.5 and 2.5 kHz, 8.5 V",
            Signal("fsk", 8.5, 2_500, 1_500),
            _verdicts(usalg="fails", uslse="minor errors"),
        ),
        Experiment(
            "ask-1k5-4v5-2v5",
            "ASK, 1.5 kHz, 4.5 and 2.5 V",
            Signal("ask", 4.5, 1_500, second_amplitude=2.5),
            _verdicts(usalg="minor errors"),
        ),
        Experiment(
            "ask-2k5-6v5-4v5",
            "ASK, 2.5 kHz, 6.5 and 4.5 V",
            Signal("ask", 6.5, 2_500, second_amplitude=4.5),
            _verdicts(usalg="fails", uslse="minor errors"),
        ),
        Experiment(
            "ask-3k5-6v5-4v5",
            "ASK, 3.5 kHz, 6.5 and 4.5 V",
            Signal("ask", 6.5, 3_500, second_amplitude=4.5),
            _verdicts(usalg="fails"),
        ),
    )
}
