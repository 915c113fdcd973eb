"""Edges. Folding hides the whole part of a step, so any step that shows may be larger than it looks.

At each alarm, the window around it is explained in full.
"""

from typing import Any

import numpy as np

from nodes.dsp.jit import Records, inline_kernel, step_kernel
from nodes.dsp.pipeline.tape import (
    AT_JUMP,
    AT_RAIL,
    BREAK,
    DOUBT,
    GUARD,
    LARGE_GLITCH,
    SPOILT,
    SUSPECT,
    UNKNOWN_COUNT,
    Tape,
    add_break,
    marks_in,
    next_marked,
)
from nodes.dsp.trust import flaws
from nodes.dsp.trust.alarms import ALARM, BLOCK, HALF, listen, next_above, read
from nodes.dsp.trust.events import EDGE, GLITCH, LEAST_SIZE, is_break, is_heard, is_proven
from nodes.dsp.trust.models import NOISE_FLOOR, SPIKE, TAPS, WINDOW, are_neighbours
from nodes.dsp.trust.overrange import mark_if_sudden, mark_if_unanswered
from nodes.dsp.trust.rails import find_on_rail
from nodes.dsp.trust.smoothness import Explanation, estimate, explain

LEAD = 16  # samples of a window that come before the alarm
REVIEW_AFTER = (4096, 16384)  # samples, if the last review changed the model and if it did not
NOISE_RATIO = 1.6  # within which two windows' noise is the same
SUSPECT_CORNER = 0.1  # folds a sample
RECENT_KINKS = 16
EDGY = 0.1  # the share of edges among recent kinks, past which any kink is taken for one
ROUNDING = 0.4  # codes of noise, at which a step of one code is not heard
GARBAGE = 3.0  # times the usual noise, at which a window cannot tie the level across a doubt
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
    flaws.forget(end - first, state)
    if first < HALF or first + BLOCK + HALF > decoded:  # the filter does not reach a record's ends
        loudness[:] = np.inf
    else:
        power, alarms = listen(tape, first, state, folding, models[state.model].filters)
        has_quietened = power + state.floor**2 < (state.noise / 2) ** 2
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

    state.floor = max(NOISE_FLOOR, ROUNDING * folding.resolution)
    flaws.allow_for(tape, first, folding, state)
    found = _explain_best(state, models, events, rows)
    if flaws.learn(tape, first, folding, events[0, : found.events], found.noise, state):
        flaws.allow_for(tape, first, folding, state)
        found = _explain_best(state, models, events, rows)
    is_garbage = found.noise > GARBAGE * state.noise > 0
    is_alike = found.noise / NOISE_RATIO < state.noise < NOISE_RATIO * found.noise
    noise = max(state.noise, found.noise) if is_alike else found.noise
    state.noise += (found.noise - state.noise) / (5 if is_alike else 1)
    is_eventful = _mark_events(tape, first, rows, events[0, : found.events], noise, state)
    for n in range(first + rows[0], end if is_clipped or state.has_slack else first):
        tape.marks[n] |= SPOILT * (tape.clipped[n] or state.slack[SPIKE, n - first] > flaws.ROUGH)
    for n in range(first + rows[0], end if is_garbage else first):
        if tape.marks[n] & (DOUBT | SPOILT) == DOUBT:
            add_break(tape.marks, n, 0)
            break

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
        is_at_fold = tape.folds[max(n - 2, first)] != tape.folds[min(n + 2, first + WINDOW - 1)]
        if is_heard(event, noise) and not (event.kind == GLITCH and is_at_fold):
            breaks |= state.edginess > EDGY
            if event.kind != GLITCH and abs(event.size) > LEAST_SIZE:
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
