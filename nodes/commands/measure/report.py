"""The figures, for a person or for a program."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

from nodes import dsp
from nodes.commands.reading import Bandwidth
from nodes.dsp.analysis.line_spectrum import MOST_TONES, longest_stretch
from nodes.dsp.analysis.measurement import Measurement
from nodes.dsp.analysis.sines import Record

FIGURES = ("frequency", "amplitude", "sinad", "snr", "thd", "sfdr", "enob", "used")

Found = TypeVar("Found")


@dataclass
class Report(ABC, Generic[Found]):
    """Each channel is in `measured` with its figures, or in `refused` with the reason."""

    channels: list[str]
    rate: float
    band: tuple[float, float]  # Hz
    read: int  # samples
    measured: dict[str, Found] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)

    @abstractmethod
    def measure(self, record: dsp.Unfolded, bandwidth: Bandwidth | None, channel: int) -> Found: ...

    @abstractmethod
    def lines(self, found: Found) -> Iterator[str]: ...

    @abstractmethod
    def fields(self, found: Found) -> dict[str, Any]: ...

    def label(self, channel: str) -> str:
        return f"channel {channel}: " * (len(self.channels) > 1)

    def as_text(self) -> str:
        return "\n\n".join(
            f"channel  {channel}\n" * (len(self.channels) > 1) + "\n".join(self.lines(found))
            for channel, found in self.measured.items()
        )

    def as_json(self) -> str:
        fields = {channel: self.fields(found) for channel, found in self.measured.items()}
        fields |= {channel: {"error": reason} for channel, reason in self.refused.items()}
        channels = [{"channel": channel, **fields[channel]} for channel in self.channels]
        return json.dumps({"rate": self.rate, "band": self.band, "read": self.read, "channels": channels})

    def _used(self, count: int) -> str:
        low, high = self.band
        return f"used     {count:,} of the {self.read:,} samples read, from {low:g} to {high:g} Hz"


class SineReport(Report[Measurement]):
    def measure(self, record: dsp.Unfolded, bandwidth: Bandwidth | None, channel: int) -> Measurement:
        return dsp.measure(record, self.rate, bandwidth, channel=channel)

    def lines(self, found: Measurement) -> Iterator[str]:
        orders = (f"harmonic {order}" for order, line in found.harmonics.items() if line == found.spur)
        yield f"sine     {found.frequency:.7g} Hz, {found.amplitude:#.5g} V peak"
        yield self._used(found.used)
        yield f"SINAD    {found.sinad:.1f} dB"
        yield f"SNR      {found.snr:.1f} dB"
        yield "THD      " + (f"{found.thd:.1f} dBc" if found.harmonics else "no harmonic in the band")
        yield f"SFDR     {found.sfdr:.1f} dB, to {next(orders, 'a spur')} at {found.spur.frequency:.5g} Hz"
        yield f"ENOB     {found.enob:.2f} bits"

    def fields(self, found: Measurement) -> dict[str, Any]:
        return _finite({name: getattr(found, name) for name in FIGURES}) | {
            "spur": _finite(found.spur._asdict()),
            "harmonics": [{"order": order, **line._asdict()} for order, line in found.harmonics.items()],
        }


class Tones(NamedTuple):
    tones: list[dsp.Tone]
    used: Record


class ToneReport(Report[Tones]):
    def measure(self, record: dsp.Unfolded, bandwidth: Bandwidth | None, channel: int) -> Tones:
        return Tones(
            dsp.tones(record, self.rate, bandwidth, channel=channel), longest_stretch(record, channel)
        )

    def lines(self, found: Tones) -> Iterator[str]:
        count = len(found.tones)
        yield f"tones    {count or 'none above the noise'}" + ", the most that are listed" * (
            count == MOST_TONES
        )
        yield self._used(len(found.used))
        if count:
            yield "\nfrequency (Hz)  amplitude (V)  level (dBc)  phase (rad)"
        for frequency, amplitude, phase in found.tones:
            level = 20 * math.log10(amplitude / found.tones[0].amplitude)
            yield f"{frequency:#14.7g}  {amplitude:#13.5g}  {level:z11.1f}  {phase:z11.3f}"

    def fields(self, found: Tones) -> dict[str, Any]:
        return {"used": len(found.used), "tones": [tone._asdict() for tone in found.tones]}


def _finite(values: dict[str, float]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}
