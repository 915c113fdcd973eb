"""Random closed-loop boards, each with a signal, for tests and benchmarks."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from nodes.board.circuit import Board
from nodes.board.record import Record
from nodes.board.signals import WAVEFORMS, Signal

RATES = (48_000.0, 102_400.0, 250_000.0, 1e6)
MAX_COUNTS = (3, 7, 7, 15, 31)
MIN_CODES = 5  # in a fold step
MIN_OVERSAMPLING, MAX_OVERSAMPLING = 4, 300
# Shares of the loop's slope limit. Each range is as likely as the others.
STEEPNESSES = ((0.01, 0.04), (0.04, 0.1), (0.1, 0.2), (0.2, 0.35), (0.35, 0.6), (0.6, 1), (0.8, 1.6))


@dataclass(frozen=True)
class Case:
    board: Board
    signal: Signal
    seed: int

    @property
    def bandwidth(self) -> float:
        return self.signal.bandwidth

    @property
    def steepness(self) -> float:
        """The signal's steepest slope, without its added noise, as a share of the board's limit."""
        return self.signal.peak_slope / self.board.slope_limit

    @property
    def description(self) -> str:
        board, signal = self.board, self.signal
        parts = {
            f"seed {self.seed}: {signal.waveform} of {signal.amplitude / board.threshold:.1f} thresholds": 1,
            f"oversampled {board.rate / 2 / self.bandwidth:.0f}x": 1,
            f"{self.steepness:.0%} of the slope limit": 1,
            f"noise {signal.noise * signal.amplitude / 3 / board.threshold:.3f}": signal.noise,
            f"{board.adc_bits} bits, ±{board.max_count} counts": 1,
            "gate": board.gate,
            f"trips at {board.trip_level / board.threshold:.1f}": board.trip,
            "uneven levels": board.level_error,
            "rings" if board.ringing else "settles": board.settling,
            "slews": board.slew_rate,
        }
        return ", ".join(text for text, applies in parts.items() if applies)

    def record(self, count: int, start: int = 0) -> Record:
        return self.board.record(self.signal, count, start=start, seed=self.seed)


def random_case(seed: int) -> Case:
    """The signal stays within the counter's range, and `board.threshold` is truly half the step."""
    rng = np.random.default_rng([seed, *b"case"])
    steepness = _between(rng, *STEEPNESSES[rng.integers(len(STEEPNESSES))])
    while True:
        board = _with_flaws(rng, _board(rng))
        signal = _signal(rng, board, steepness * board.slope_limit)
        if MIN_OVERSAMPLING <= board.rate / 2 / signal.bandwidth <= MAX_OVERSAMPLING:
            return Case(board, signal, seed)


def _board(rng: Generator) -> Board:
    rate, threshold = float(rng.choice(RATES)), _between(rng, 0.2, 2)
    delay = _between(rng, 0.05, 0.65) / rate
    rise, fall = rng.permutation([delay, delay * rng.uniform(0.5, 1)]).tolist()
    gate = rng.random() < 0.5
    trip = threshold * _between(rng, 1.05, 4) if rng.random() < 0.4 else None
    low, high = ((trip or threshold) * rng.uniform(1.15, 2.2, 2) * [-1, 1]).tolist()
    fewest_bits = math.ceil(math.log2(MIN_CODES * (high - low) / (2 * threshold)))
    return Board(
        rate,
        threshold,
        rise,
        fall,
        count_lag=rng.uniform(0, 0.15) / rate,
        adc_noise=threshold * _between(rng, 3e-4, 0.02),
        gate=gate,
        closed_loop=True,
        trip=trip,
        aperture=rng.uniform(0, min(rise, fall)) if gate else None,
        adc_bits=max(int(rng.integers(3, 15)), fewest_bits),
        adc_low=low,
        adc_high=high,
        max_count=int(rng.choice(MAX_COUNTS)),
    )


def _with_flaws(rng: Generator, board: Board) -> Board:
    """The feedback is fast enough to release a comparator within a delay, so that the loop is stable."""
    delay = min(board.rise_delay, board.fall_delay)
    if rng.random() < 0.3:
        board = replace(board, level_error=board.threshold * _between(rng, 0.003, 0.04))
    if rng.random() < 0.35:
        settling = delay * _between(rng, 0.05, 0.4)
        ringing = rng.uniform(0.2, 0.6) / settling if rng.random() < 0.4 else 0.0
        board = replace(board, settling=settling, ringing=ringing)
    if rng.random() < 0.2:
        board = replace(board, slew_rate=board.step / delay * _between(rng, 1.5, 10))
    return board


def _signal(rng: Generator, board: Board, slope: float) -> Signal:
    reach = board.max_count * board.step
    amplitude = _between(rng, min(1.5 * board.trip_level, reach / 2), 0.9 * reach)
    deviation = board.threshold * _between(rng, 0.003, 0.1) if rng.random() < 0.4 else 0.0
    shape = Signal(WAVEFORMS[rng.integers(len(WAVEFORMS))], amplitude, noise=3 * deviation / amplitude)
    # A symbol holds whole half cycles of either tone, as in the paper, so keying makes no jump.
    half_cycles = int(rng.integers(3, 17))
    ratio = int(rng.integers(1, half_cycles)) / half_cycles
    if shape.waveform == "two-tones":
        ratio = rng.uniform(0.1, 0.9)
    shape = replace(shape, frequency=1, second_frequency=ratio)
    frequency = slope / shape.peak_slope
    return replace(
        shape,
        frequency=frequency,
        second_frequency=frequency * ratio,
        second_amplitude=amplitude * rng.uniform(0.3, 0.8),
        symbol_rate=2 * frequency / half_cycles,
    )


def _between(rng: Generator, low: float, high: float) -> float:
    """Uniform on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))
