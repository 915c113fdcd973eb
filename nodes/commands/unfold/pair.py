"""`unfold --combine`: joins a capture's two channels, and tells whether the result can be unfolded."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from nodes.combine import Pairing, check_channels
from nodes.dsp import unfold
from nodes.formats.capture import Capture, usable
from nodes.formats.thresholds import COMBINED_ONLY, Threshold, how_unfolded, with_threshold
from stream import Chunk

TRIAL_SAMPLES = 1 << 15
LOCKED_SHARE = 0.5  # of the trial's samples trusted
RANGE_END = 0.99  # thresholds: a signal that folds soon has a sample beyond this


def checked(capture: Capture) -> Capture:
    """The same capture. Raises ValueError unless it has two channels."""
    first = next(capture.chunks)
    check_channels(first.samples[:1].size)
    return replace(capture, chunks=chain([first], capture.chunks))


def combined(capture: Capture, thresholds: Threshold) -> Capture:
    """Leaves the combiner's faults in the capture's warnings."""
    pairing = Pairing(thresholds)
    threshold = pairing.combiner.threshold

    def chunks() -> Iterator[Chunk]:
        for chunk in chain(capture.chunks, [None]):
            decided = pairing.flush() if chunk is None else pairing.push(chunk)
            if (fault := pairing.combiner.fault) and fault not in capture.warnings:
                capture.warnings.append(fault)
            yield from decided

    pair = " and ".join(f"{volts:g}" for volts in np.atleast_1d(thresholds))
    capture.findings.append(f"combined  thresholds of {pair} V into one of {threshold:g} V")
    return replace(capture, chunks=chunks(), meta=with_threshold({}, threshold))


def is_within_range(capture: Capture) -> bool:
    """Whether no sample nears the threshold, and `auto` finds no folds. It uses up the chunks."""
    threshold, head, count = capture.meta["threshold"], [], 0
    for chunk in capture.chunks:
        if _reaches_end(chunk, threshold):
            return False
        if count < TRIAL_SAMPLES:
            head.append(chunk.samples)
            count += len(chunk)
    # A signal with few distinct values, such as a tone locked to the clock, can fold and never near it.
    with warnings.catch_warnings(action="ignore"):
        trial = unfold(np.concatenate(head), threshold, capture.rate)
    return bool(trial.trusted.mean() < LOCKED_SHARE or not trial.folds[trial.trusted].any())


def as_it_is(capture: Capture, why: str) -> Capture:
    """With the tracks of an unfolded capture that had no folds."""
    threshold = capture.meta["threshold"]
    beyond = f"the samples reach ±{threshold:g} V, so the input may be larger: reduce it, or sample faster"

    def chunks() -> Iterator[Chunk]:
        for chunk in capture.chunks:
            if beyond not in capture.warnings and _reaches_end(chunk, threshold):
                capture.warnings.append(beyond)
            flags = dict.fromkeys(("breaks", "anchored", "over_range"), np.zeros(len(chunk), bool))
            yield chunk.replace(tracks={**chunk.tracks, **flags, "folds": np.zeros(len(chunk), int)})

    capture.notes.add(
        f"{why}, so the combined samples are given as they are: right if the input is within ±{threshold:g} V"
    )
    return replace(capture, chunks=chunks(), meta={**capture.meta, **how_unfolded(COMBINED_ONLY, False)})


def _reaches_end(chunk: Chunk, threshold: float) -> bool:
    return bool(np.abs(chunk.samples).max(initial=0, where=usable(chunk)) > RANGE_END * threshold)
