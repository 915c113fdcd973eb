"""Recognises bare 16-bit words, and their byte order."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nodes.board.adc import TOP_CODE, Adc
from nodes.board.protocols.decoder import Run
from nodes.board.protocols.packets import ByteOrder
from nodes.board.protocols.words import (
    CLEARLY_SMOOTHER,
    WordDecoder,
    Words,
    byte_order_looks_wrong,
    log_roughness,
)
from nodes.board.recognition.finding import Evidence, Finding, decoded, quality_of, that_hold

FEWEST_WORDS = 96
MOST_LOST = 0.1  # of the words, around slips
MOST_RUNS = 3
MOST_COUNT_STEP = 2  # a fold, and a count that is one out
MOST_LEAPS = 1 / 1_500  # of the counts' steps: damage makes a few, and the headers of packets more
END_CODES, AT_ENDS = 128, 0.005  # bits that wrap put 3 % of their values this near each end
SMOOTH_BEND = 1 << 12  # a quarter of a signal's second differences are under it, and 7 % of noise's
FEWEST_BYTES = 32  # different ones
MUCH_SMOOTHER = 0.5  # in mean log roughness

ORDERS: tuple[ByteOrder, ...] = "little", "big"
FULL_RANGES = (0, 2**16 - 1), (-(2**15), 2**15 - 1)


class Reading(NamedTuple):
    roughness: float
    values: Words
    runs: list[Run]
    settings: dict[str, Any]


def as_codes(data: bytes) -> Finding | None:
    """12-bit codes, alone or under their fold counts."""
    if plain := list(filter(None, (_read(data, byte_order=order) for order in ORDERS))):
        return _smoothest(plain, "12-bit codes", Evidence.RANGE)
    counted = filter(None, (_read(data, byte_order=order, counts=True) for order in ORDERS))
    if counted_well := [reading for reading in counted if _has_fold_counts(reading.runs)]:
        return _smoothest(counted_well, "fold counts, and 12-bit codes", Evidence.RANGE)
    return None


def as_full_words(data: bytes) -> Finding | None:
    """Any word is then possible, so only their smoothness tells them from noise."""
    readings = []
    for order in ORDERS:
        signs = filter(None, (_read(data, byte_order=order, code_range=limits) for limits in FULL_RANGES))
        # Read with the wrong sign, a signal leaps from one end of the range to the other.
        if not (found := min(signs, key=lambda sign: abs(np.diff(sign.values)).sum(), default=None)):
            continue
        if _is_signal(values := found.values) and not byte_order_looks_wrong(values):
            readings.append(
                found._replace(settings=found.settings | range_settings(values.min(), values.max()))
            )
    if not readings:
        return None
    guess = 'only their smoothness shows that these are words: check "byte_order" and "code_range"'
    return replace(_smoothest(readings, "codes", Evidence.SMOOTHNESS), guesses=(guess,))


def as_single_bytes(data: bytes) -> Finding | None:
    """No decoder reads these, but in pairs they would pass for words."""
    values = np.frombuffer(data, np.uint8).astype(int)
    if len(values) < FEWEST_WORDS or not _is_varied(values):
        return None
    is_smooth = np.quantile(abs(np.diff(values, 2)), 0.25) < SMOOTH_BEND / 256
    return Finding("bare 8-bit samples", Evidence.SMOOTHNESS, quality=0) if is_smooth else None


def range_settings(low: int, high: int) -> dict[str, Any]:
    """For the narrowest ADC that has these codes, as if it spanned the same volts as the paper's."""
    is_signed = bool(low < 0)
    bits = max(int(max(high, ~low)).bit_length() + is_signed, 12)
    lowest, scale = -(2 ** (bits - 1)) * is_signed, Adc.scale * (TOP_CODE + 1) / 2**bits
    return {
        "code_range": (lowest, lowest + 2**bits - 1),
        "scale": scale,
        "bias": 0.0 if is_signed else Adc.bias,
    }


def _read(data: bytes, **settings: Any) -> Reading | None:
    runs = decoded(WordDecoder(**settings), data)
    values = np.concatenate([np.empty(0, np.int64), *(run.values for run in runs)])
    if len(values) < max(FEWEST_WORDS, (1 - MOST_LOST) * len(data) / 2 - FEWEST_WORDS):
        return None
    is_stuck = np.median(values) in (0, TOP_CODE) or not np.ptp(values)  # as a broken wire is
    return None if is_stuck else Reading(log_roughness(values), values, runs, settings)


def _has_fold_counts(runs: list[Run]) -> bool:
    """Counts move by small steps. So do a wider code's top bits, but its other bits then wrap round."""
    steps = np.concatenate([np.diff(run.counts.astype(int)) for run in runs if run.counts is not None])
    codes = np.concatenate([run.values for run in runs])
    wraps = all(
        ((margin > 0) & (margin < END_CODES)).mean() > AT_ENDS for margin in (codes, TOP_CODE - codes)
    )
    return bool(
        steps.any()
        and (abs(steps) > MOST_COUNT_STEP).mean() <= MOST_LEAPS
        and not wraps
        and _is_varied(codes)
    )


def _is_signal(values: Words) -> bool:
    """Smooth, and with no rare words far from the rest, as the headers of packets would be."""
    is_smooth = np.quantile(abs(np.diff(values, 2)), 0.25) < SMOOTH_BEND
    return bool(
        is_smooth and 4 * np.ptp(np.quantile(values, [0.05, 0.95])) > np.ptp(values) and _is_varied(values)
    )


def _is_varied(values: Words) -> bool:
    """Too high a baud rate gives bytes that are runs of ones and zeros, and there are few of those."""
    return any(len(np.unique(byte)) >= FEWEST_BYTES for byte in np.divmod(values, 256))


def _smoothest(readings: list[Reading], what: str, evidence: Evidence) -> Finding:
    best, *others = sorted(readings, key=lambda reading: reading.roughness)
    for step in 2, 3, 4:
        apart = np.mean([log_roughness(best.values[first::step]) for first in range(step)])
        if apart < best.roughness - MUCH_SMOOTHER:
            return Finding(
                f"16-bit words in groups of {step}: channels, or wider samples, with no sync", evidence
            )
    is_close = any(other.roughness < best.roughness + CLEARLY_SMOOTHER for other in others)
    guesses = {
        'either "byte_order" fits: check it against the firmware': is_close,
        "the words are often interrupted: by damage, or by headers that the decoder must be told of": (
            len(best.runs) > MOST_RUNS
        ),
    }
    return Finding(
        f"bare 16-bit words: {what} from {best.values.min()} to {best.values.max()}",
        evidence,
        "words",
        best.settings,
        that_hold(guesses),
        quality=quality_of(best.roughness),
    )
