"""The figures, for a person or for a program."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from nodes.dsp.measurement import Measurement

FIGURES = ("frequency", "amplitude", "sinad", "snr", "thd", "sfdr", "enob", "used")


@dataclass
class Report:
    """Each channel is in `measured` with its figures, or in `refused` with the reason."""

    channels: list[str]
    rate: float
    band: tuple[float, float]  # Hz
    read: int  # samples
    measured: dict[str, Measurement] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)

    def label(self, channel: str) -> str:
        return f"channel {channel}: " * (len(self.channels) > 1)

    def as_text(self) -> str:
        return "\n\n".join("\n".join(self._lines(*each)) for each in self.measured.items())

    def as_json(self) -> str:
        channels = [{"channel": channel, **self._fields(channel)} for channel in self.channels]
        return json.dumps({"rate": self.rate, "band": self.band, "read": self.read, "channels": channels})

    def _lines(self, channel: str, found: Measurement) -> Iterator[str]:
        low, high = self.band
        orders = (f"harmonic {order}" for order, line in found.harmonics.items() if line == found.spur)
        if len(self.channels) > 1:
            yield f"channel  {channel}"
        yield f"sine     {found.frequency:.7g} Hz, {found.amplitude:#.5g} V peak"
        yield f"used     {found.used:,} of the {self.read:,} samples read, from {low:g} to {high:g} Hz"
        yield f"SINAD    {found.sinad:.1f} dB"
        yield f"SNR      {found.snr:.1f} dB"
        yield "THD      " + (f"{found.thd:.1f} dBc" if found.harmonics else "no harmonic in the band")
        yield f"SFDR     {found.sfdr:.1f} dB, to {next(orders, 'a spur')} at {found.spur.frequency:.5g} Hz"
        yield f"ENOB     {found.enob:.2f} bits"

    def _fields(self, channel: str) -> dict[str, Any]:
        if not (found := self.measured.get(channel)):
            return {"error": self.refused[channel]}
        return _finite({name: getattr(found, name) for name in FIGURES}) | {
            "spur": _finite(found.spur._asdict()),
            "harmonics": [{"order": order, **line._asdict()} for order, line in found.harmonics.items()],
        }


def _finite(values: dict[str, float]) -> dict[str, Any]:
    """JSON has no infinity."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}
