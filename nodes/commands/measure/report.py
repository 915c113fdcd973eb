"""One source's figures, for a person or for a program."""

import math
import warnings
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import click
import numpy as np

from nodes import dsp
from nodes.commands.reading import Bandwidth
from nodes.dsp.analysis.channel import Channel, as_band
from nodes.dsp.analysis.figures import Measurement, for_json
from nodes.dsp.analysis.intermodulation import Intermodulation
from nodes.dsp.analysis.line_spectrum import MOST_TONES
from nodes.dsp.analysis.measurement import PART, Meter
from nodes.dsp.analysis.shapes import LOOK_FOLDED, NotASine, StillFolded, looks_folded
from nodes.dsp.analysis.sines import Record
from nodes.formats.capture import Capture, column_names, real_columns
from nodes.tracks import UNKNOWN_COUNT
from nodes.unfolders.joining import as_unfolded, batches
from stream import Chunk

FIGURES = ("frequency", "amplitude", "dbfs", "sinad", "sinad_all", "left_out", "snr", "thd", "sfdr", "enob")
LATER_FIGURES = ("frequency_uncertainty", "mean", "rms", "peak_to_peak")  # last in a table, to move no column
HOW_TO_UNFOLD = "with `modstream unfold` or an unfolding node"

Found = TypeVar("Found", bound="Measurement | Intermodulation | Tones")
Result = TypeVar("Result")


class Settings(NamedTuple):
    """The arguments of a `Meter`."""

    bandwidth: Bandwidth | None
    full_scale: float | None
    frequency: float | None


class Report(ABC, Generic[Found]):
    """Reads a capture. Each channel is then in `measured`, or in `refused` with the reason."""

    def __init__(self, source: str, capture: Capture, settings: Settings) -> None:
        self.source, self.settings = source, settings
        self.rate, self.restored = capture.rate, "restored" in capture.meta
        self.band = [round(edge * self.rate, 9) for edge in as_band(settings.bandwidth, self.rate)]  # Hz
        self.channels: list[str] = []
        self.read = 0  # samples
        self.refused: dict[str, str] = {}
        self.measured = self.measure(capture.chunks)

    @abstractmethod
    def measure(self, chunks: Iterator[Chunk]) -> dict[str, Found]: ...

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

    def as_data(self) -> dict[str, Any]:
        """For JSON."""
        fields: dict[str, dict[str, Any]] = {name: {"error": why} for name, why in self.refused.items()}
        for channel, found in self.measured.items():
            fields[channel] = self.fields(found) | {"warnings": found.warnings}
        channels = [{"channel": channel, **fields[channel]} for channel in self.channels]
        return {name: getattr(self, name) for name in ("rate", "band", "read", "restored")} | {
            "channels": channels
        }

    def _joined(self, chunks: list[Chunk]) -> dsp.Unfolded:
        first = chunks[0]
        if (
            "method" not in first.meta
            and not {"folds", "breaks"} & set(first.tracks)
            and _counts_change(chunks)
        ):
            raise click.ClickException(
                f"{self.source}: the capture is still folded: unfold it first, {HOW_TO_UNFOLD}"
            )
        self.channels = [name.upper() or "1" for name in column_names(first.samples)]
        self.read += sum(map(len, chunks))
        return as_unfolded(chunks)

    def _each(self, work: Callable[[int], Result]) -> dict[str, Result]:
        """Does it for each channel that has not been refused."""
        results = {}
        for channel, name in enumerate(self.channels):
            try:
                if name not in self.refused:
                    results[name] = work(channel)
            except StillFolded as reason:
                self.refused[name] = f"{reason}, {HOW_TO_UNFOLD}"
            except ValueError as reason:
                self.refused[name] = str(reason) + ". --tones lists a signal's tones" * isinstance(
                    reason, NotASine
                )
        return results

    def _used(self, count: int) -> Iterator[str]:
        low, high = self.band
        yield f"used     {count:,} of the {self.read:,} samples read, from {low:g} to {high:g} Hz"
        if self.restored:
            yield "samples  restored, which hides the board's own distortion and noise"


class SineReport(Report[Measurement]):
    def measure(self, chunks: Iterator[Chunk]) -> dict[str, Measurement]:
        meters = defaultdict[int, Meter](lambda: Meter(self.rate, *self.settings))

        def add(record: dsp.Unfolded, channel: int) -> None:
            meters[channel].add(record, channel)

        for batch in batches(chunks, PART):
            if not self._each(partial(add, self._joined(batch))):
                break
        return self._each(lambda channel: meters[channel].read())

    def lines(self, found: Measurement) -> Iterator[str]:
        orders = (f"harmonic {order}" for order, line in found.harmonics.items() if line == found.spur)
        dbfs = "" if found.dbfs is None else f", {found.dbfs:z.2f} dBFS"
        yield f"sine     {found.frequency:.7g} Hz, {found.amplitude:#.5g} V peak{dbfs}"
        yield f"size     {size_in_words(found)}"
        yield from self._used(found.used)
        if found.parts > 1:
            yield f"parts    {found.parts:,}, each fitted with its own frequency and phase"
        yield f"SINAD    {both_sinads(found)}"
        yield f"SNR      {found.snr:.1f} dB"
        yield "THD      " + (f"{found.thd:.1f} dBc" if found.harmonics else "no harmonic in the band")
        dbfs = "" if found.dbfs is None else f" ({found.sfdr - found.dbfs:.1f} dBFS)"
        spur = f"{next(orders, 'a spur')} at {found.spur.frequency:.5g} Hz"
        yield f"SFDR     {found.sfdr:.1f} dB{dbfs}, to {spur}"
        yield f"ENOB     {enob(found)}"

    def fields(self, found: Measurement) -> dict[str, Any]:
        return for_json(
            {name: getattr(found, name) for name in (*FIGURES, *LATER_FIGURES, "used", "parts")}
        ) | {
            "spur": for_json(found.spur._asdict()),
            "harmonics": [{"order": order, **line._asdict()} for order, line in found.harmonics.items()],
        }


class Tones(NamedTuple):
    tones: list[dsp.Tone]
    used: Record
    warnings: tuple[str, ...]


class ToneReport(Report[Tones]):
    def measure(self, chunks: Iterator[Chunk]) -> dict[str, Tones]:
        return self._each(partial(self._tones, self._joined(list(chunks))))

    def _tones(self, record: dsp.Unfolded, channel: int) -> Tones:
        tones = dsp.tones(record, self.rate, self.settings.bandwidth, channel=channel)
        used = Channel.of(record, channel).longest_stretch()
        # A folded signal has tones too, so nothing else would show it.
        return Tones(tones, used, (f"{LOOK_FOLDED}, {HOW_TO_UNFOLD}",) * looks_folded(used.values))

    def lines(self, found: Tones) -> Iterator[str]:
        count = len(found.tones)
        yield f"tones    {count or 'none above the noise'}" + ", the most that are listed" * (
            count == MOST_TONES
        )
        yield from self._used(len(found.used))
        if count:
            yield "\nfrequency (Hz)  amplitude (V)  level (dBc)  phase (rad)"
        for frequency, amplitude, phase in found.tones:
            level = 20 * math.log10(amplitude / found.tones[0].amplitude)
            yield f"{frequency:#14.7g}  {amplitude:#13.5g}  {level:z11.1f}  {phase:z11.3f}"

    def fields(self, found: Tones) -> dict[str, Any]:
        return {"used": len(found.used), "tones": [tone._asdict() for tone in found.tones]}


class ImdReport(Report[Intermodulation]):
    def measure(self, chunks: Iterator[Chunk]) -> dict[str, Intermodulation]:
        self.record = record = self._joined(list(chunks))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # the result holds them too
            return self._each(
                lambda channel: dsp.intermodulation(
                    record, self.rate, self.settings.bandwidth, channel=channel
                )
            )

    def lines(self, found: Intermodulation) -> Iterator[str]:
        for name, frequency, amplitude in zip(("f1", "f2"), found.frequencies, found.amplitudes, strict=True):
            yield f"{name}       {frequency:.7g} Hz, {amplitude:#.5g} V peak"
        yield from self._used(found.used)
        yield f"IMD2     {dbc(found.imd2)}"
        yield f"IMD3     {dbc(found.imd3)}"
        yield "\nproduct  frequency (Hz)  level (dBc)"
        for name, (frequency, level) in found.products.items():
            yield f"{name:7}  {frequency:#14.7g}  {level:11.1f}" + "  in the noise" * (level < found.floor)

    def fields(self, found: Intermodulation) -> dict[str, Any]:
        figures = {name: getattr(found, name) for name in ("imd2", "imd3", "floor", "used", "left_out")}
        return for_json(figures) | {
            "frequencies": found.frequencies,
            "amplitudes": found.amplitudes,
            "products": [{"name": name, **for_json(line._asdict())} for name, line in found.products.items()],
        }


def size_in_words(found: Measurement) -> str:
    """The mean has the rms's decimal places, since a small part of a large signal is known no better."""
    if math.isnan(found.rms):
        return "unknown, with no trusted sample"
    mean = f"{found.mean:z.{max(4 - math.floor(math.log10(found.rms or 1)), 0)}f}"
    words = f"{found.peak_to_peak:#.5g} V peak to peak, {found.rms:#.5g} V rms, mean {mean} V"
    return words + ", of the trusted samples" * (found.left_out > 0)


def both_sinads(found: Measurement) -> str:
    """One figure, if the two agree."""
    trusted, every = (f"{each:.1f} dB" for each in (found.sinad, found.sinad_all))
    if trusted == every:
        return trusted
    if not found.left_out:
        return f"{trusted}, and {every} with the changes of level"
    return f"{trusted} with {per_cent(found.left_out)} left out, and {every} with every sample"


def per_cent(share: float) -> str:
    return f"{float(f'{100 * share:.3g}'):g} %"


def enob(found: Measurement) -> str:
    return f"{found.enob:.2f} bits" + " of full scale" * (found.dbfs is not None)


def dbc(level: float) -> str:
    return "no product to measure" if math.isnan(level) else f"{level:.1f} dBc"


def _counts_change(chunks: list[Chunk]) -> bool:
    """Whether the board itself says that it folded."""
    counts = [real_columns(chunk.tracks["counts"]) for chunk in chunks if "counts" in chunk.tracks]
    columns = np.concatenate(counts).T if counts else ()
    return any(len(np.unique(column[column != UNKNOWN_COUNT])) > 1 for column in columns)
