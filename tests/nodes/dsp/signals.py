"""Test signals with their true folds, for a threshold of 1 V."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.dsp import unfold

RATE = 102_400


class Case(NamedTuple):
    y: np.ndarray
    folds: np.ndarray
    bandwidth: float | tuple[float, float] | None
    counts: np.ndarray | None = None
    clipped: np.ndarray | None = None
    volts: np.ndarray | None = None
    events: int = 0  # edges, gaps and the like, each of which justifies a break

    def unfold(self, method="auto", threshold=1.0, **options):
        tracks = {"counts": self.counts, "clipped": self.clipped}
        return unfold(self.y, threshold, RATE, self.bandwidth, method, **(tracks | options))

    def with_garbage(self, first, count, seed=0):
        y = self.y.copy()
        y[first : first + count] = np.random.default_rng(seed).uniform(-1, 1, count)
        return self._replace(y=y, events=self.events + 1)


def folded(signal, bandwidth):
    folds = np.rint(signal / 2).astype(np.int64)
    return Case(signal - 2 * folds, folds, bandwidth, volts=signal)


@dataclass(eq=False)
class Playback:
    """Any waveform, as a signal for the board."""

    volts: np.ndarray

    def sample(self, start, count, rate, seed):
        return self.volts.take(np.arange(start, start + count), mode="clip")


def on_board(volts, bandwidth, counted=False, **flaws):
    record = Board(**flaws).record(Playback(volts), len(volts))
    folds = np.rint((record.signal - record.y) / 2).astype(np.int64)
    return Case(record.y, folds, bandwidth, record.counts if counted else None, record.clipped, record.signal)


def paper(name="two-0k5-2k5-10v", count=12_000, seed=0):
    record = EXPERIMENTS[name].record(count, seed)
    return Case(record.y, record.folds, EXPERIMENTS[name].bandwidth, volts=record.signal)


def gaussian(oversampling, peak, noise, count=12_000, seed=0):
    bandwidth = RATE / 2 / oversampling
    return folded(
        Signal("noise", peak, bandwidth, noise=3 * noise / peak).sample(0, count, RATE, seed), bandwidth
    )


def tone(amplitude, radians, bandwidth, count=12_000, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.004, count)
    return folded(amplitude * np.sin(radians * np.arange(count) + seed) + noise, bandwidth)


def bursts(frequency, count=8_000, seed=0):
    """A sine that jumps in time every 222 samples, with glitches."""
    random = np.random.default_rng(seed)
    time = np.arange(count) + np.repeat(random.uniform(0, 1e4, count // 222 + 1), 222)[:count]
    signal = 7 * np.sin(2 * np.pi * frequency / RATE * time) + random.normal(0, 0.03, count)
    y = (signal + 1) % 2 - 1 + (random.random(count) < 0.015) * random.laplace(0, 0.25, count)
    folds = np.rint((signal - y) / 2).astype(np.int64)
    return Case(y, folds, 1.1 * frequency, volts=signal, events=count // 222)


def noisy_counts(folds, share=0.04, seed=0):
    random = np.random.default_rng(seed)
    return folds + (random.random(folds.size) < share) * random.choice([-1, 1], folds.size)
