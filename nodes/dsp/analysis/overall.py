"""One sine against every sample, trusted or not, so that no wrong fold and no change of level is forgiven."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodes.dsp.analysis.powers import without_stronger
from nodes.dsp.analysis.sines import LEAST_STRETCH, WHOLE_BAND, Record, fit_sine, within
from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band


class Overall(NamedTuple):
    """The sine's power, that of all else in the band, and the level on which the sine lies."""

    power: float
    error: float
    level: float


def fit_overall(record: Record, search: Band, band: Band) -> Overall:
    """The strongest sine in `search`. A stretch has a phase of its own, and nothing else."""
    # In less than a cycle a phase would absorb errors, so such a stretch runs on from the one before it.
    is_long = ((search.low + search.high) / 2 * record.spans >= 1) & (record.sizes >= LEAST_STRETCH)
    record = replace(record, sizes=np.diff([0, *record.starts[is_long][1:], len(record)]))
    errors, amplitude, level = _fit(record, search)
    if band != WHOLE_BAND:
        # A window would hide errors at the ends. Without one, strong tones beyond the band must go first.
        _, tones = without_stronger(record.holding(errors), band)
        errors, amplitude, level = _fit(record.holding(record.values - sum(t.wave for t in tones)), search)
        filled = np.bincount(record.indices - record.indices[0], errors)
        kept = within(band, np.arange(len(filled) // 2 + 1) / len(filled))
        errors = np.fft.irfft(np.fft.rfft(filled) * kept, len(filled))
    return Overall(amplitude**2 / 2, float(errors @ errors) / len(record), level)


def _fit(record: Record, search: Band) -> tuple[Floats, float, float]:
    """The errors, the amplitude and the level."""
    sine = fit_sine(record, search)
    wave = np.cos(2 * np.pi * sine.frequency * record.times + record.spread(sine.phases))
    amplitude, level = np.linalg.lstsq(np.vander(wave, 2), record.values, rcond=None)[0]
    return record.values - amplitude * wave - level, amplitude, level
