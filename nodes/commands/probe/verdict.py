"""Decodes the bytes by each likely reading, and picks the one that the signal bears out."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nodes import decoders
from nodes.board.adc import Adc
from nodes.board.protocols.samples import SampleFormat
from nodes.board.protocols.words import byte_order_looks_wrong
from nodes.board.recognition.reading import CHANNEL_BITS, Reading, likeliest, whole_steps
from nodes.commands.probe import pace
from nodes.commands.probe.check import (
    CLEAR_BITS,
    ODD_ENDS,
    Unfolding,
    Values,
    flaw_in,
    joins_are_broken,
    rearranged,
    unfolding,
)
from nodes.commands.probe.listening import Pieces
from nodes.decoders.base import Decoding

MOST_SAMPLES, MOST_STRETCHES = 8_192, 12  # that are unfolded
MOST_UNREAD = 0.05  # of the bytes
CUT_PACKETS = 4  # may be unread as well, at the two ends and around some damage
CLOSE_BITS = 0.05  # a sample, within which two readings cannot be told apart
BURST_BITS = 0.25  # on top, or a reading that drops a sample of each packet could pass for one of bursts


class Verdict(NamedTuple):
    """`flaw` says why the reading is not right, and `bits` is its description length for a byte."""

    reading: Reading
    flaw: str | None
    bits: float = math.inf
    values: Values = np.zeros(0)
    channels: tuple[Unfolding, ...] = ()
    burst: int | None = None


def node_for(reading: Reading) -> Decoding:
    """One that takes any code, since the range is not yet known."""
    settings = dict(reading.settings)
    if reading.decoder == "words" and "sample_type" in settings:
        settings["code_range"] = SampleFormat(settings["sample_type"], mask=settings.get("mask")).code_range
    node: Decoding = getattr(decoders, reading.decoder.title())(rate=1, **settings)
    return node


def verdicts(readings: Iterable[Reading], pieces: Pieces, threshold: float) -> list[Verdict]:
    """The best first. If that one has no flaw, it is right."""
    found = [_judge(reading, pieces, threshold) for reading in likeliest(readings)]
    # A flawed reading that explains the bytes clearly better speaks against all the others.
    found.sort(key=lambda each: each.bits + CLEAR_BITS * each.reading.density * bool(each.flaw))
    if not found or (best := found[0]).flaw:
        return found
    limit = best.bits + CLOSE_BITS * best.reading.density
    close = (each for each in found if not each.flaw and each.bits < limit)
    best = min(close, key=lambda each: each.reading.spare_bits)
    if any(_is_mirror(best, each) for each in found):
        best = best._replace(flaw="the other byte order fits as well")
    return [best, *(each for each in found if each.reading is not best.reading)]


def _is_mirror(best: Verdict, other: Verdict) -> bool:
    """Whether the other byte order fits as well.

    Where a whole byte of each sample is noise, it may be any byte. About a third of the spare bits are only
    there to break ties, and are then no evidence.
    """
    ours, theirs = best.reading, other.reading
    is_noisy = any(each.bits > 8 for each in best.channels)
    margin = CLOSE_BITS * ours.density + is_noisy * max(theirs.spare_bits - ours.spare_bits, 0) / 3
    is_other_order = ours.settings.get("byte_order") != theirs.settings.get("byte_order")
    return is_other_order and not other.flaw and other.bits < best.bits + margin


def _judge(reading: Reading, pieces: Pieces, threshold: float) -> Verdict:
    node = node_for(reading)
    decoder = node.decoder()
    stretches = _enough(values[:MOST_SAMPLES] for values in pace.stretches(decoder, pieces))
    unread = decoder.tally.skipped_bytes / sum(len(data) for _, data in pieces)
    is_proven = reading.decoder == "frames"  # by its CRC, and its layout is fixed
    packets = decoder.tally.skipped_bytes / decoder.bytes_per_sample / decoder.timeline.length
    if unread > MOST_UNREAD and packets > CUT_PACKETS and not is_proven:
        return Verdict(reading, "many of the bytes do not fit")
    if not stretches:
        return Verdict(reading, None if is_proven else "too few samples come in a row")
    values, bursts = np.concatenate(stretches), _bursts(node, pieces, threshold)
    stretches, channels = bursts or (stretches, _unfolded(stretches, threshold))
    burst, flaw = len(stretches[0]) if bursts else None, None
    if reading.decoder in ("words", "packets"):
        flaw = _flaw(reading, np.concatenate(stretches), channels)
        if flaw == ODD_ENDS:  # its cost leaves the ends out, so it cannot speak against the others
            return Verdict(reading, flaw)
        if better := rearranged(channels):
            channels, flaw = _unfolded([max(stretches, key=len).ravel()[better[0]]], threshold), better[1]
    if not (flaw or is_proven or all(each.holds for each in channels)):
        flaw = "the signal does not unfold"
    bits = float(np.mean([each.bits for each in channels])) + BURST_BITS * bool(burst)
    bits += CHANNEL_BITS * math.log2(len(channels) / values.shape[1])
    bits = bits * reading.density + reading.spare_bits + 8 * unread
    return Verdict(reading, flaw, bits, values, channels, burst)


def _bursts(
    node: Decoding, pieces: Pieces, threshold: float
) -> tuple[list[Values], tuple[Unfolding, ...]] | None:
    """The blocks that the samples come in, and their channels, if each unfolds but they do not join up."""
    for blocks in map(_enough, pace.blocks(node, pieces)):
        apart = _unfolded(blocks, threshold)
        if all(each.holds for each in apart) and any(map(joins_are_broken, apart)):
            return blocks, apart
    return None


def _flaw(reading: Reading, values: Values, channels: tuple[Unfolding, ...]) -> str | None:
    """Of binary samples."""
    if not any(each.has_signal for each in channels):
        return "there is no signal that stands out from the noise"
    if reading.decoder == "words" and reading.density == 1 / 2 and byte_order_looks_wrong(values.ravel()):
        return "each word has its neighbour's low byte"
    codes = whole_steps(values)
    return next(filter(None, (flaw_in(codes[:, at], each) for at, each in enumerate(channels))), None)


def _unfolded(stretches: list[Values], threshold: float) -> tuple[Unfolding, ...]:
    """Each channel."""
    step = 2 * threshold / (1 if stretches[0].dtype.kind == "f" else Adc.scale)
    stretches = [np.nan_to_num(values.astype(float), posinf=0, neginf=0) for values in stretches]
    whole = np.concatenate(stretches)
    resolution = float(np.ptp(whole) / (np.ptp(whole_steps(whole)) or 1)) or 1.0
    columns = ([values[:, at] for values in stretches] for at in range(whole.shape[1]))
    return tuple(unfolding(column, step, resolution) for column in columns)


def _enough(stretches: Iterable[Values]) -> list[Values]:
    """The first that are long enough to unfold, shaped (n, channels)."""
    kept = [values.reshape(len(values), -1) for values in stretches if len(values) >= pace.SHORTEST_BLOCK]
    enough = int(np.searchsorted(np.cumsum(list(map(len, kept))), MOST_SAMPLES)) + 1
    return kept[: min(max(enough, pace.FEWEST_BLOCKS), MOST_STRETCHES)]
