"""Edges. Folding hides the whole part of a step, so any step that shows may be larger than it looks.

At each alarm, the window around it is explained in full.
"""

from typing import Any

import numpy as np

from nodes.dsp.jit import Records, inline_kernel, step_kernel
from nodes.dsp.tape import (
    AT_JUMP,
    AT_RAIL,
    BREAK,
    DOUBT,
    GUARD,
    SUSPECT,
    UNKNOWN_COUNT,
    Tape,
    add_break,
    marks_in,
    next_marked,
)
from nodes.dsp.trust.alarms import ALARM, BLOCK, HALF, listen, next_above, read
from nodes.dsp.trust.events import EDGE, GLITCH, LARGE_GLITCH, LEAST_SIZE, is_break, is_heard, is_proven
from nodes.dsp.trust.models import NOISE_FLOOR, TAPS, WINDOW, are_neighbours
from nodes.dsp.trust.overrange import mark_if_sudden, mark_if_unanswered
from nodes.dsp.trust.rails import find_on_rail
from nodes.dsp.trust.smoothness import Explanation, estimate, explain, surprise

LEAD = 16  # samples of a window that come before the alarm
REVIEW_AFTER = (4096, 16384)  # samples, if the last review changed the model and if it did not
NOISE_RATIO = 1.6  # within which two windows' noise is the same
SUSPECT_CORNER = 0.1  # folds a sample
RECENT_KINKS = 16
EDGY = 0.1  # the share of edges among recent kinks, past which any kink is taken for one
MOST_SURPRISE = 0.12  # fold steps; a window less predictable than this cannot tie the level across a doubt,
GARBAGE = 3.0  # and nor can one with so many times the usual noise
DEEPEST_CLIP = 0.4  # fold steps; a sample clipped by more is nearly a fold off

STATE = [
    ("model", np.int64),
    ("noise", float),  # fold steps; 0 until it is known
    ("review_in", np.int64),  # samples until the two above are checked
    ("model_is_stale", bool),  # it was chosen at a break, so the next review must try every one
    ("examined", np.int64),  # samples of the next block that have been
    ("kinks", np.int64),  # up to RECENT_KINKS
    ("edginess", float),
    ("window", float, WINDOW),  # room to work in
    ("unknown", np.uint8, WINDOW),
]


@inline_kernel
def mark_edges(
    tape: Tape, first: int, end: int, decoded: int, state: Any, folding: Any, models: Records, events: Records
) -> None:
    """Of one block. `events` is room to work in."""
    loudness = state.loudness[: end - first]
    n, state.review_in = first + state.examined, state.review_in - (end - first)
    if first < HALF or first + BLOCK + HALF > decoded:  # the filter does not reach a record's ends
        loudness[:] = np.inf
    else:
        power, alarms = listen(tape, first, state, folding, models[state.model].filters)
        has_quietened = power + NOISE_FLOOR**2 < (state.noise / 2) ** 2
        if state.review_in < 0 or has_quietened:  # look at one window, alarm or not
            loudness[min(state.examined, loudness.size - 1)], state.review_in = np.inf, -1
        elif not alarms:
            n = max(n, end)
    while n < end:
        n = first + next_above(loudness, ALARM * state.noise, n - first)
        n = _examine(tape, n, decoded, state, folding, models, events) if n < end else end
    state.examined = n - end


@inline_kernel
def _examine(
    tape: Tape, at: int, decoded: int, state: Any, folding: Any, models: Records, events: Records
) -> int:
    """Marks the events from about `at` on, and returns how far it has looked."""
    since = at if marks_in(tape.marks, at - WINDOW, at + 1) & BREAK else 0
    while since and not tape.marks[since] & BREAK:
        since -= 1
    until = next_marked(tape.marks, BREAK, at + 1, min(at + WINDOW, decoded))
    first, end = max(min(at - LEAD, until - WINDOW), since), min(at + TAPS + 1, until)
    if first + WINDOW > until:
        return end
    window, unknown = state.window, state.unknown[:]
    read(tape, first, window)
    is_clipped = find_on_rail(tape, first, state, folding, unknown)
    rows = max(at - 2 - first, 0), end - first  # of the window: those that no other will mark

    found = _explain_best(state, models, events, rows)
    _excuse_levels(tape, first, events[0, : found.events], max(0.0, 1.5 * folding.resolution))
    is_wild = surprise(found) > MOST_SURPRISE or found.noise > GARBAGE * state.noise > 0
    is_alike = found.noise / NOISE_RATIO < state.noise < NOISE_RATIO * found.noise
    noise = max(state.noise, found.noise) if is_alike else found.noise
    state.noise += (found.noise - state.noise) / (5 if is_alike else 1)
    is_eventful = _mark_events(tape, first, rows, events[0, : found.events], noise, state)
    doubt = next_marked(tape.marks, DOUBT, first + rows[0], end)
    if doubt < end and not tape.clipped[doubt] and is_wild:
        add_break(tape.marks, doubt, 0)

    if is_clipped:
        estimate(window, unknown, models[state.model])
    for n in range(first + rows[0], end if is_clipped else first):
        if unknown[n - first]:
            depth = abs(window[n - first] - tape.phase[n] - (tape.folds[n] - tape.folds[first]))
            tape.marks[n] |= (DOUBT | AT_RAIL) * (depth > DEEPEST_CLIP)
            if is_eventful:  # which the estimate knows nothing of
                mark_if_unanswered(tape, n, decoded, folding)
            else:
                mark_if_sudden(tape, n, depth, decoded, folding, noise)
    return end


@step_kernel
def _explain_best(state: Any, models: Records, events: Records, rows: tuple[int, int]) -> Explanation:
    """Before it believes in a break, many events or more noise, it tries nearby models, and then all."""
    window = state.window[:]
    best = explain(window, state.unknown, models[state.model], state.noise, events[0], state)
    tried, before = 1 << state.model, state.model
    for is_thorough in (False, True):
        noise = max(state.noise, best.noise) if is_thorough else state.noise
        is_surprising = best.events > 2 or best.noise > 2 * state.noise
        listed = events[0, : best.events]
        for index in range(listed.size):
            is_surprising |= rows[0] <= listed[index].at < rows[1] and is_break(listed, index, noise)
        if not (is_surprising or state.review_in < 0 or state.model_is_stale):
            break
        model = 0
        while model < models.size:
            if not tried >> model & 1 and (is_thorough or are_neighbours(model, state.model)):
                found = explain(window, state.unknown, models[model], state.noise, events[1], state)
                tried |= 1 << model
                if found.cost < best.cost:
                    for index in range(found.events):
                        events[0, index] = events[1, index]
                    best, state.model, model = found, model, -1
            model += 1
        state.review_in = REVIEW_AFTER[int(state.model == before)]
    state.model_is_stale = False
    return best


@inline_kernel
def _excuse_levels(tape: Tape, first: int, events: Records, unevenness: float) -> None:
    """Makes nothing of the small kinks beside folds, which uneven levels leave."""
    for event in events:
        before, after = max(first + event.at - 2, first), min(first + event.at + 1, first + WINDOW - 1)
        if abs(event.size) < unevenness:
            event.size = 0.0


@inline_kernel
def _mark_events(
    tape: Tape, first: int, rows: tuple[int, int], events: Records, noise: float, state: Any
) -> bool:
    """Returns whether any is proven, even outside `rows`."""
    marks, is_eventful = tape.marks, False
    for index in range(events.size):
        event = events[index]
        is_eventful |= is_proven(event, noise)
        if not rows[0] <= event.at < rows[1]:
            continue
        n, breaks = first + event.at, is_break(events, index, noise)
        if event.kind != GLITCH and is_heard(event, noise):
            breaks |= state.edginess > EDGY
            if abs(event.size) > LEAST_SIZE:
                state.kinks = min(state.kinks + 1, RECENT_KINKS)
                state.edginess += ((event.kind == EDGE) - state.edginess) / state.kinks
        if breaks:
            add_break(marks, n, AT_JUMP)
            for other in events:  # which may be the edge itself
                marks[first + other.at] |= (DOUBT | AT_JUMP) * (abs(other.at - event.at) < 2 * GUARD)
        elif is_proven(event, noise) and event.kind == GLITCH:
            marks[n] |= DOUBT * (abs(event.size) > LARGE_GLITCH)
        elif is_proven(event, noise) and tape.counts[n] == UNKNOWN_COUNT:
            marks[n] |= SUSPECT * (abs(event.size) > SUSPECT_CORNER)
    return is_eventful
