"""The figures of one channel's latest samples, by the code behind `modstream measure`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from nodes.dsp import Unfolded
from nodes.dsp.analysis.channel import Channel
from nodes.dsp.analysis.figures import Measurement, for_json
from nodes.dsp.analysis.measurement import Meter
from nodes.dsp.analysis.powers import TooShort
from nodes.dsp.analysis.shapes import NotASine
from nodes.dsp.analysis.sines import peaks
from nodes.dsp.analysis.size import size_of
from nodes.unfolders.joining import as_unfolded
from stream import Chunk

FIT_SAMPLES = 8_192  # at least
FIT_CYCLES = 5  # at least, if so many are held
SIZE_SECONDS = 1.0  # at least, so that a pulse or a slow wave keeps its size from one reading to the next
DIGITS = range(2, 6)  # of a frequency. One says nothing, and a sixth would be finer than a board's clock.
LAST_DIGIT = 10  # standard errors, at least, so that noise does not change it
STEADY_BINS = 0.01  # the largest standard error of a steady tone. A peak of a keyed or swept signal has more.
SINE_FIGURES = ("amplitude", "sinad", "sinad_all", "left_out", "enob")


def figures_of(chunks: Sequence[Chunk], channel: int) -> dict[str, Any]:
    """For JSON. `tone` and `sine` are None where `refusal` says why."""
    record, rate = as_unfolded(chunks), chunks[0].rate
    fitted = _latest(record, _fit_length(Channel.of(record, channel)))
    found, refusal = _fit(fitted, channel, rate)
    tone = _tone(found) if found else None
    sized = Channel.of(_latest(record, max(len(fitted), round(SIZE_SECONDS * rate))), channel)
    size = size_of(sized, tone["frequency"] / rate if tone else 0)
    sine = None if refusal else for_json({name: getattr(found, name) for name in SINE_FIGURES})
    return {
        "tone": tone,
        "sine": sine,
        "refusal": refusal,
        "warnings": found.warnings if found and sine else (),
        "fit_seconds": len(fitted) / rate,
        "size": for_json(size._asdict()) | {"left_out": 1 - size.used / max(sized.present, 1)},
        "size_seconds": len(sized.values) / rate,
    }


def _fit_length(channel: Channel) -> int:
    """As few samples as will do: the fit's cost grows with them, and so does its lag."""
    with suppress(ValueError):  # too few are trusted, which the fit will say
        record = channel.trusted_record()
        points = 1 << len(channel.values).bit_length()
        spectrum = np.fft.rfft(np.bincount(record.indices, record.centred(record.values)), points)
        strongest = int(np.abs(spectrum).argmax())
        slowest = max(min(strongest, points // 2 - strongest), 1)  # near Nyquist, the beat is the slow part
        return max(FIT_SAMPLES, FIT_CYCLES * points // slowest)
    return FIT_SAMPLES


def _fit(record: Unfolded, channel: int, rate: float) -> tuple[Measurement | None, str]:
    """The sine, or else the strongest tone if that is steady, with the reason why it is not a sine."""

    def measure(frequency: float | None) -> Measurement:
        meter = Meter(rate, frequency=frequency)  # unlike `measure`, it puts no warnings in the daemon's log
        meter.add(record, channel)
        return meter.read()

    try:
        return measure(None), ""
    except TooShort:
        return None, "under one cycle"
    except NotASine:
        with suppress(ValueError):
            trusted = Channel.of(record, channel).trusted_record()
            tone = measure(rate * peaks(trusted)[0][0])
            if tone.frequency_uncertainty < STEADY_BINS * rate / trusted.spans.max():
                return tone, "not a sine"
        return None, "not a sine"
    except ValueError:
        return None, "too few trusted samples"


def _tone(found: Measurement) -> dict[str, Any] | None:
    """The frequency, with the number of its digits that the fit supports."""
    first = 10 ** math.floor(math.log10(found.frequency))
    sure = [
        count for count in DIGITS if first / 10 ** (count - 1) >= LAST_DIGIT * found.frequency_uncertainty
    ]
    return {"frequency": found.frequency, "digits": sure[-1]} if sure else None


def _latest(record: Unfolded, count: int) -> Unfolded:
    return type(record)(*(getattr(record, field.name)[-count:] for field in fields(record)))
