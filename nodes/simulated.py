"""The `simulated` source: the model of the board, sending real frames."""

import itertools
import math
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from nodes.board import Board, Record, Signal
from nodes.board.adc import TOP_CODE, Adc, Codes, Counts
from nodes.board.protocols.frames import FRAME_SAMPLES, LENGTHS, Payload, encode, pack_words
from nodes.board.signals import Waveform
from stream import Bytes, Live, Node, Source
from stream.node import Tunable

Delay = Annotated[float, Field(ge=0, le=1e-3)]
Lump = tuple[bytes, int, float]  # with the samples sent by then, and the seconds by which it has been

BATCH_SAMPLES = 8_192  # simulated at a time
LUMP_BYTES = 16  # of a burst at a time, as an adapter passes them on
WORD_COUNT = 7  # the largest count that a word of a frame holds
BOARD_SETTINGS = tuple(field.name for field in fields(Board))


class Simulated(Source, Tunable):
    """A simulated board: a test signal, folded by a model of the circuit and sent as frames."""

    signal: Live[Waveform] = Signal.waveform
    amplitude: Live[NonNegativeFloat] = Signal.amplitude
    """Volts."""
    frequency: Live[PositiveFloat] = Signal.frequency
    """Hertz: the tone or carrier, or the top of the noise's band."""
    second_frequency: Live[PositiveFloat] = Signal.second_frequency
    """The other tone of "two-tones" and "fsk"."""
    second_amplitude: Live[NonNegativeFloat] = Signal.second_amplitude
    """The other level of "ask"."""
    symbol_rate: Live[PositiveFloat] = Signal.symbol_rate
    noise: Live[NonNegativeFloat] = Signal.noise
    """White noise on the input: three standard deviations, as a share of the amplitude."""
    offset: Live[float] = Signal.offset
    rate: PositiveFloat = Board.rate
    threshold: Live[PositiveFloat] = Board.threshold
    rise_delay: Live[Delay] = Board.rise_delay
    """Seconds from the upper comparator tripping to the fold."""
    fall_delay: Live[Delay] = Board.fall_delay
    count_lag: Live[Delay] = Board.count_lag
    """Seconds from a sample to the reading of its count."""
    adc_noise: Live[NonNegativeFloat] = Board.adc_noise
    """Volts: the standard deviation of the converter's noise."""
    step_error: Live[Annotated[float, Field(ge=-0.5, le=0.5)]] = Board.step_error
    """How far the fold step is off, as a share of it."""
    gate: Live[bool] = Board.gate
    """Hold a sample back while a comparator is tripped."""
    level_error: Live[float] = Board.level_error
    """Volts: the standard deviation of the fixed errors in the counts' levels."""
    settling: Live[float] = Board.settling
    """Seconds: the time constant with which the feedback approaches a new level."""
    ringing: Live[float] = Board.ringing
    """Hertz: the feedback rings as it settles. Needs `settling`."""
    slew_rate: Live[float | None] = Board.slew_rate
    """Volts a second: the feedback moves no faster."""
    closed_loop: Live[bool] = Board.closed_loop
    """The comparators see the real output, and the counter steps at most once in a delay."""
    trip: Live[float | None] = Board.trip
    """Volts: the comparators' level. Above `threshold`, it is hysteresis. Needs `closed_loop`."""
    aperture: Live[float | None] = Board.aperture
    """Seconds from the gate being seen open to the sample. Needs `closed_loop` and `gate`."""
    adc_bits: int = Board.adc_bits
    """Up to the 12 that a frame holds."""
    adc_low: float = Board.adc_low
    """Volts: the bottom of the converter's range."""
    adc_high: float = Board.adc_high
    """Volts: its top."""
    max_count: int = Board.max_count
    """The fold counter stops at ± this. Above 7, it needs the packed payload."""
    payload: Payload | Literal["bare"] = "words"
    """Of the frames. "bare" is their words alone, and the default for a burst that frames cannot hold."""
    burst: PositiveInt | None = None
    """Take this many samples, and then stop to send them, as the paper's board does."""
    burst_baudrate: PositiveInt = 115_200
    """How fast a burst is sent."""
    frame_samples: Annotated[int, Field(ge=8, le=1024, multiple_of=8)] = FRAME_SAMPLES
    first_index: Annotated[int, Field(ge=0, lt=2**32)] = 0
    seed: Live[NonNegativeInt] = 0
    paced: bool = True
    """Send in real time. Otherwise, as fast as the graph takes it."""
    seconds: PositiveFloat | None = None
    """End after this much signal, rounded up to whole frames or bursts."""

    _samples_sent = 0
    _settled = 0  # samples that a change can no longer reach
    _is_changed = False  # since the present batch was simulated

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        if "payload" not in settings and (self.burst or 0) % LENGTHS.step:
            self.payload = "bare"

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
        return Board(**{name: getattr(self, name) for name in BOARD_SETTINGS})

    @property
    def summary(self) -> str:
        band = f"up to {self.waveform.bandwidth:g} Hz"
        noise = f", {self.noise * 100:g} % noise" if self.noise else ""
        flaws = {
            "trips at {:g} V": self.trip,
            "level error {:g} mV": self.level_error * 1e3,
            "settling {:g} µs": self.settling * 1e6,
            "ringing {:g} kHz": self.ringing / 1e3,
            "slew rate {:g} V/µs": (self.slew_rate or 0) / 1e6,
        }
        flawed = "".join(f", {text.format(value)}" for text, value in flaws.items() if value)
        loop = ", closed loop" + ", S gate" * self.gate if self.closed_loop else ""
        rate = f"{self.rate:g} samples a second" + f" in bursts of {self.burst}" * bool(self.burst)
        rate += ", as bare words" * (self.payload == "bare")
        return f"{self.signal}, {self.amplitude:g} V, {band}{noise}, {rate}{loop}{flawed}"

    @property
    def decoding(self) -> dict[str, Any]:
        """The settings with which a `frames` node reads this board, or a `words` node its bare words."""
        adc = self.board.adc
        codes = {"scale": adc.scale, "bias": adc.bias, "code_range": [0, adc.top_code]}
        form = {"burst": self.burst, "counts": self.payload == "bare"}
        wanted = {name: value for name, value in form.items() if value}
        return {"rate": self.rate, "threshold": self.threshold, **codes, **wanted}

    @property
    def samples_sent(self) -> int:
        return self._samples_sent

    def index_of(self, sent: int) -> int:
        """The sample that comes after so many have been sent. Between bursts, time goes on."""
        if not self.burst:
            return self.first_index + sent
        silent = math.ceil(self._burst_bytes * 10 / self.burst_baudrate * self.rate)
        return self.first_index + sent + sent // self.burst * silent

    @cached_property
    def _burst_bytes(self) -> int:
        return len(self._encoded(np.zeros(self.burst or 0, np.uint16), np.zeros(self.burst or 0, np.int8), 0))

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
        if self.payload != "bare" and (self.burst or 0) % LENGTHS.step:
            raise ValueError(f'frames hold multiples of 8 samples, not {self.burst}: set payload to "bare"')
        board = self.board  # which checks its own settings
        if board.adc.top_code > TOP_CODE:
            raise ValueError(f"a frame holds 12-bit codes, so adc_bits cannot be {self.adc_bits}: lower it")
        if self.max_count > WORD_COUNT and self.payload != "packed":
            raise ValueError(
                f"a frame's words hold counts up to ±{WORD_COUNT}, so max_count cannot be {self.max_count}: "
                'lower it, or set payload to "packed", which sends one count a frame'
            )
        if board.adc != Adc():
            settings = ", ".join(f"{name} = {value}" for name, value in self.decoding.items())
            self.log.info("frames do not describe the ADC, so their decoder needs %s", settings)
        reach = 2 * self.max_count * self.threshold + (self.trip or self.threshold)
        if self.amplitude + abs(self.offset) > reach:
            self.log.warning("the board folds no further than ±%g V, so this signal will be clipped", reach)
        if self.closed_loop and self.waveform.peak_slope > board.slope_limit:
            self.log.warning(
                "the board follows up to %.3g V/µs, so it will fall behind this signal's %.3g",
                board.slope_limit / 1e6,
                self.waveform.peak_slope / 1e6,
            )

    def warm_up(self) -> None:
        """A closed loop compiles on first use."""
        self.truth(self.first_index, 1)

    def on_change(self, names: Collection[str]) -> None:
        self._is_changed = True

    def next_sample(self) -> tuple[int, float]:
        return self.index_of(self._settled), self.rate

    def produce(self) -> Iterator[Bytes]:
        self.warm_up()
        began, position, latest = time.monotonic(), 0, 0.0
        for data, sent, seconds in self._bursts(self.burst) if self.burst else self._frames():
            if self.paced:  # each deadline counts from the start, so lateness never adds up
                due = began + seconds
                time.sleep(max(due - time.monotonic(), 0))
                latest = time.time() - (time.monotonic() - due)  # a board is not held up as a thread is
            position, self._samples_sent = position + len(data), sent
            yield Bytes(data, position - len(data), latest=latest)

    def _frames(self) -> Iterator[Lump]:
        length, self._settled = self.frame_samples, 0
        total = math.inf if self.seconds is None else round(self.seconds * self.rate)
        while self._settled < total:
            count = math.ceil(min(BATCH_SAMPLES // length, (total - self._settled) / length))
            data, self._is_changed = self._block(self._settled, count * length), False
            step, size = 1 if self.paced else count, len(data) // count
            for at in itertools.takewhile(lambda _: not self._is_changed, range(0, count, step)):
                self._settled += step * length
                yield data[at * size : (at + step) * size], self._settled, self._settled / self.rate

    def _bursts(self, length: int) -> Iterator[Lump]:
        for sent in itertools.count(0, length):
            if (began := (self.index_of(sent) - self.first_index) / self.rate) >= (self.seconds or math.inf):
                return
            data, self._settled = self._block(sent, length), sent + length
            step = LUMP_BYTES if self.paced else len(data)
            for at in range(0, len(data), step):
                end = min(at + step, len(data))
                seconds = began + length / self.rate + end * 10 / self.burst_baudrate
                yield data[at:end], sent + length * (end == len(data)), seconds

    def _block(self, sent: int, length: int) -> bytes:
        record = self.truth(self.index_of(sent), length)
        return self._encoded(record.codes, record.counts, self.first_index + sent)

    def _encoded(self, codes: Codes, counts: Counts, index: int) -> bytes:
        if self.payload == "bare":
            return pack_words(codes, counts)
        return encode(codes, counts, index, self.payload, self.frame_samples)
