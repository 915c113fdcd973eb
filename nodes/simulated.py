"""The `simulated` source: the model of the board, sending real frames."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from nodes.board import Board, Record, Signal
from nodes.board.protocols.frames import FRAME_SAMPLES, Payload, encode, frame_size
from nodes.board.signals import Waveform
from stream import Bytes, Node, Source

Delay = Annotated[float, Field(ge=0, le=1e-3)]

BATCH_SAMPLES = 8_192  # simulated at a time


class Simulated(Source):
    """A simulated board: a test signal, folded by a model of the circuit and sent as frames."""

    signal: Waveform = Signal.waveform
    amplitude: NonNegativeFloat = Signal.amplitude
    """Volts."""
    frequency: PositiveFloat = Signal.frequency
    """Hertz: the tone or carrier, or the top of the noise's band."""
    second_frequency: PositiveFloat = Signal.second_frequency
    """The other tone of "two-tones" and "fsk"."""
    second_amplitude: NonNegativeFloat = Signal.second_amplitude
    """The other level of "ask"."""
    symbol_rate: PositiveFloat = Signal.symbol_rate
    noise: NonNegativeFloat = Signal.noise
    """White noise on the input: three standard deviations, as a share of the amplitude."""
    offset: float = Signal.offset
    rate: PositiveFloat = Board.rate
    threshold: PositiveFloat = Board.threshold
    rise_delay: Delay = Board.rise_delay
    """Seconds from the upper comparator tripping to the fold."""
    fall_delay: Delay = Board.fall_delay
    step_error: Annotated[float, Field(ge=-0.5, le=0.5)] = Board.step_error
    """How far the fold step is off, as a share of it."""
    gate: bool = Board.gate
    """Hold a sample back while a comparator is tripped."""
    level_error: float = Board.level_error
    """Volts: the standard deviation of the fixed errors in the counts' levels."""
    settling: float = Board.settling
    """Seconds: the time constant with which the feedback approaches a new level."""
    ringing: float = Board.ringing
    """Hertz: the feedback rings as it settles. Needs `settling`."""
    slew_rate: float | None = Board.slew_rate
    """Volts a second: the feedback moves no faster."""
    payload: Payload = "words"
    frame_samples: Annotated[int, Field(ge=8, le=1024, multiple_of=8)] = FRAME_SAMPLES
    first_index: Annotated[int, Field(ge=0, lt=2**32)] = 0
    seed: NonNegativeInt = 0
    paced: bool = True
    """Send in real time. Otherwise, as fast as the graph takes it."""
    seconds: PositiveFloat | None = None
    """End after this much signal, rounded up to whole frames."""

    _sent = 0  # bytes

    @property
    def live(self) -> bool:
        return self.paced

    @property
    def waveform(self) -> Signal:
        return Signal(
            self.signal,
            self.amplitude,
            self.frequency,
            self.second_frequency,
            self.second_amplitude,
            self.symbol_rate,
            self.noise,
            self.offset,
        )

    @property
    def board(self) -> Board:
        return Board(
            self.rate,
            self.threshold,
            self.rise_delay,
            self.fall_delay,
            step_error=self.step_error,
            gate=self.gate,
            level_error=self.level_error,
            settling=self.settling,
            ringing=self.ringing,
            slew_rate=self.slew_rate,
        )

    @property
    def summary(self) -> str:
        band = f"up to {self.waveform.bandwidth:g} Hz"
        noise = f", {self.noise * 100:g} % noise" if self.noise else ""
        flaws = {
            "level error {:g} mV": self.level_error * 1e3,
            "settling {:g} µs": self.settling * 1e6,
            "ringing {:g} kHz": self.ringing / 1e3,
            "slew rate {:g} V/µs": (self.slew_rate or 0) / 1e6,
        }
        flawed = "".join(f", {text.format(value)}" for text, value in flaws.items() if value)
        return f"{self.signal}, {self.amplitude:g} V, {band}{noise}, {self.rate:g} samples a second{flawed}"

    @property
    def samples_sent(self) -> int:
        return self._sent // frame_size(self.payload, self.frame_samples) * self.frame_samples

    def truth(self, start: int, count: int) -> Record:
        """What the board did from sample `start` on, for checking a reconstruction."""
        return self.board.record(self.waveform, count, start=start, seed=self.seed)

    def check(self, upstream: Sequence[Node]) -> None:
        if 2 * self.waveform.bandwidth >= self.rate:
            raise ValueError(
                f"a signal up to {self.waveform.bandwidth:g} Hz needs a rate above twice that, not "
                f"{self.rate:g}: lower the frequency or raise the rate"
            )
        if self.signal in ("fsk", "ask") and self.symbol_rate > self.rate:
            raise ValueError("a symbol must last at least a sample: lower the symbol_rate")
        board = self.board  # which checks the flaws
        if self.amplitude + abs(self.offset) > (reach := (2 * board.max_count + 1) * board.threshold):
            self.log.warning("the board folds no further than ±%g V, so this signal will be clipped", reach)

    def produce(self) -> Iterator[Bytes]:
        size = frame_size(self.payload, self.frame_samples)
        began, self._sent = time.monotonic(), 0
        for batch in self._batches():
            step = size if self.paced else len(batch)
            for at in range(0, len(batch), step):
                latest = 0.0
                if self.paced:  # each deadline counts from the start, so lateness never adds up
                    due = began + (self.samples_sent + self.frame_samples) / self.rate
                    time.sleep(max(due - time.monotonic(), 0))
                    latest = time.time() - (time.monotonic() - due)  # a board is not held up as a thread is
                self._sent += step
                yield Bytes(batch[at : at + step], self._sent - step, latest=latest)

    def _batches(self) -> Iterator[bytes]:
        most = BATCH_SAMPLES // self.frame_samples
        frames = None if self.seconds is None else -(-round(self.seconds * self.rate) // self.frame_samples)
        for first in itertools.count(0, most) if frames is None else range(0, frames, most):
            index = self.first_index + first * self.frame_samples
            record = self.truth(index, self.frame_samples * min(most, frames - first if frames else most))
            yield encode(record.codes, record.counts, index, self.payload, self.frame_samples)
