"""Doubts edges. Folding hides the whole part of a step, so any step that shows may be larger than it looks.

A cheap filter listens for steps on every sample. At each alarm, the window around it is explained in full.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Singles, Table, inline_kernel, step_kernel, table_of
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY, NOISE_FLOOR
from nodes.dsp.model.smoothness import SIGNAL_TO_NOISE, SPIKE, STEP, WINDOW, Smoothness, smoothness_for
from nodes.dsp.odds import PROOF_DEVIATIONS
from nodes.dsp.pipeline.tape import (
    AT_JUMP,
    DOUBT,
    FAR_OFF,
    GUARD,
    LARGE_ERROR,
    RUN,
    Tape,
    add_mark,
    doubt_around,
)
from nodes.dsp.trust import flaws
from nodes.dsp.trust.events import (
    CORNER,
    EDGE,
    GLITCH,
    MOST_EVENTS,
    PRICE,
    Event,
    Explanation,
    Window,
    explain,
    new_window,
)
from nodes.dsp.trust.limits import LARGE_FLAW

TAPS = WINDOW // 2
ALARM = 4.0  # deviations; noise sets it off once in 16,000 samples, which costs only time
LEAST_EDGE = 0.03  # fold steps; a board's own steps are this uneven
LARGE_EVENT = 0.15  # fold steps, or folds a sample: about the least that a quick edge of whole folds leaves


class Estimate:
    """Of the signal, as it has been lately."""

    model: int
    noise: float  # fold steps; 0 until it is known
    review_in: int  # samples until those two are checked
    examined: int  # samples of the next run that have been


class Edges(NamedTuple):
    models: Smoothness
    estimate: Table[Estimate]
    flaws: Floats
    window: Window
    events: Table[Event]  # the best explanation's, and room for one more
    rival_events: Table[Event]
    samples: Singles  # around a run
    loudness: Singles  # how much each sample of the run looks like a step


def new_edges(band: Band | None) -> Edges:
    events = table_of(Event, MOST_EVENTS + 1), table_of(Event, MOST_EVENTS)
    room = np.zeros(RUN + TAPS, np.float32), np.zeros(RUN, np.float32)
    return Edges(
        smoothness_for(band), table_of(Estimate), np.zeros(len(flaws.PLACES)), new_window(), *events, *room
    )


@inline_kernel
def doubt_edges(tape: Tape, first: int, end: int, decoded: int, board: Board, edges: Edges) -> None:
    """Of one run."""
    known, loudness = edges.estimate[0], edges.loudness
    n, floor = first + known.examined, max(2 * NOISE_FLOOR, 0.4 * board.resolution)
    known.review_in -= RUN
    for flaw in range(edges.flaws.size):
        edges.flaws[flaw] *= 1 - RUN / (8 * MEMORY)
    is_at_end = first < TAPS // 2 or first + RUN + TAPS // 2 > decoded  # which the filter does not reach
    if not is_at_end:
        _read(tape, first - TAPS // 2, edges.samples)
        power, alarms = _listen(
            edges.samples, edges.models.step_filter[known.model], ALARM * known.noise, loudness
        )
        if power + floor**2 < (known.noise / 2) ** 2:
            known.review_in = -1
        if not alarms and known.review_in >= 0:
            n = max(n, end)
    while n < end:
        if is_at_end or known.review_in < 0 or abs(loudness[n - first]) > ALARM * known.noise:
            n = _examine(tape, n, decoded, board, floor, edges)
        else:
            n += 1
    known.examined = n - end
    if known.noise > LARGE_ERROR:
        add_mark(tape.marks, DOUBT, first, end)


@inline_kernel
def _examine(tape: Tape, at: int, decoded: int, board: Board, floor: float, edges: Edges) -> int:
    """Doubts the events from about `at` on, and returns how far it has looked."""
    known, window, events, marks = edges.estimate[0], edges.window, edges.events, tape.marks
    first, end = max(min(at - WINDOW // 3, decoded - WINDOW), 0), min(at + TAPS + 1, decoded)
    lost = _set_aside(tape, first, window.slack) if first + WINDOW <= decoded else WINDOW
    if 2 * lost > WINDOW:
        return end
    _read(tape, first, window.signal)
    own = max(at - 2 - first, 0), end - first  # the part of the window that no other will mark
    found = plain = explain(window, edges.models, known.model, max(known.noise, floor), floor, events)
    edge = _large_edge(events, _keep_proven(events, plain.events, max(known.noise, plain.noise)))
    for _ in range(2):  # again, if that has shown the board's flaws to be larger
        if _is_surprising(found, known.noise, known, events, own):
            flaws.allow_for(edges.flaws, tape, first, board, window.slack)
            found = _explain_best(edges, floor, own)
        is_alike = found.noise / 1.6 < known.noise < 1.6 * found.noise
        count = _keep_proven(events, found.events, max(known.noise * is_alike, found.noise))
        if not flaws.learn(edges.flaws, tape, first, board, events, count):
            break
    # Where folds crowd, the allowance for flaws can swallow an edge that explains the window far better.
    if own[0] <= edge < own[1] and plain.cost + 2 * PRICE < found.cost:
        doubt_around(marks, first + edge, AT_JUMP, decoded)
    if found.noise > max(2 * known.noise, LARGE_FLAW) and known.noise:
        add_mark(marks, DOUBT, first + own[0], end)
    if is_alike or not lost or found.noise < known.noise:  # samples beside a loss may be anything
        known.noise += (found.noise - known.noise) / (5 if is_alike else 1)
    for index in range(count):
        event, n = events[index], first + events[index].at
        if own[0] <= event.at < own[1] and _may_hide_step(events, count, event):
            doubt_around(marks, n, AT_JUMP, decoded)
        elif own[0] <= event.at < own[1] and event.kind == GLITCH and abs(event.size) > LARGE_ERROR:
            marks[n] |= FAR_OFF
    return end


@inline_kernel
def _set_aside(tape: Tape, first: int, slack: Floats) -> int:
    """Lets the window's clipped samples have any error, and those among doubts, which it counts."""
    lost, was_unsure = 0, first > 0 and tape.marks[first - 1] & (DOUBT | FAR_OFF) != 0
    for n in range(WINDOW):
        is_unsure = tape.marks[first + n] & (DOUBT | FAR_OFF) != 0
        slack[SPIKE, n], slack[STEP, n] = tape.clipped[first + n] | (is_unsure & was_unsure), 0.0
        lost, was_unsure = lost + (is_unsure & was_unsure), is_unsure
    return lost


@inline_kernel
def _explain_best(edges: Edges, floor: float, own: tuple[int, int]) -> Explanation:
    """Before it believes in a surprise, it tries the nearby models, and then all."""
    known, events, rivals, rungs = edges.estimate[0], edges.events, edges.rival_events, len(SIGNAL_TO_NOISE)
    noise, before, vagueness = max(known.noise, floor), known.model, edges.models.vagueness
    best, tried = explain(edges.window, edges.models, before, noise, floor, events), 1 << before
    for reach in (1, vagueness.size):
        if not _is_surprising(best, max(noise, best.noise * (reach > 1)), known, events, own):
            break
        model = 0
        while model < vagueness.size:
            distance = abs(model // rungs - known.model // rungs) + abs(model % rungs - known.model % rungs)
            if distance <= reach and not tried >> model & 1:
                found = explain(edges.window, edges.models, model, noise, floor, rivals)
                tried |= 1 << model
                # A vaguer model may explain an edge away, so between reviews it pays for being chosen.
                must_pay = vagueness[model] > vagueness[known.model] and known.review_in >= 0
                if found.cost + must_pay * np.log(vagueness.size) < best.cost:
                    for index in range(found.events):
                        events[index] = rivals[index]
                    best, known.model, model = found, model, -1
            model += 1
        known.review_in = MEMORY * (4 if known.model == before else 1)
    return best


@step_kernel
def _is_surprising(
    found: Explanation, noise: float, known: Estimate, events: Table[Event], own: tuple[int, int]
) -> bool:
    """Whether it has an edge, many events or more noise, or else the model is due for review."""
    count = _keep_proven(events, found.events, noise)
    for index in range(count):
        if own[0] <= events[index].at < own[1] and _may_hide_step(events, count, events[index]):
            return True
    return found.events > 2 or found.noise > 2 * known.noise or known.review_in < 0


@step_kernel
def _keep_proven(events: Table[Event], count: int, noise: float) -> int:
    """Moves to the front those that noise cannot account for, and returns how many they are."""
    kept = 0
    for index in range(count):
        if events[index].energy > (PROOF_DEVIATIONS * noise) ** 2:
            events[MOST_EVENTS] = events[kept]
            events[kept] = events[index]
            events[index] = events[MOST_EVENTS]
            kept += 1
    return kept


@inline_kernel
def _large_edge(events: Table[Event], count: int) -> int:
    """Where there is one, or -1."""
    for index in range(count):
        if events[index].kind == EDGE and abs(events[index].size) > LARGE_ERROR:
            return events[index].at
    return -1


@step_kernel
def _may_hide_step(events: Table[Event], count: int, event: Event) -> bool:
    """Whether it is an edge, or is large and does not come alone.

    A quick edge of whole folds leaves only a few such events. Corners that turn one way are one rounded one.
    A corner that turns by nearly a fold a sample may be no corner at all, but the start of a false ramp.
    """
    for index in range(count if abs(event.size) > LARGE_EVENT else 0):
        other = events[index]
        is_near = (other.at != event.at or other.kind != event.kind) and abs(other.at - event.at) < 2 * GUARD
        is_rounded = (
            event.kind == other.kind == CORNER and other.size * event.size > 0 and abs(event.size) < 0.7
        )
        if is_near and abs(other.size) > 0.2 * abs(event.size) and not is_rounded:
            return True
    return event.kind != GLITCH and abs(event.size) > (LEAST_EDGE if event.kind == EDGE else 0.87)


@inline_kernel
def _read(tape: Tape, first: int, signal: Floats | Singles) -> None:
    """The unfolded samples, on the level of the first, so that a loud signal loses no precision."""
    wrapped, folds = tape.wrapped[first:], tape.folds[first:]
    for n in range(signal.size):
        signal[n] = wrapped[n] + np.int32(folds[n] - folds[0])  # which vectorises, unlike 64 bits


@inline_kernel
def _listen(signal: Singles, taps: Singles, limit: float, loudness: Singles) -> tuple[float, int]:
    """Fills in `loudness`. Returns its mean square, and how many samples are past the limit."""
    power = alarms = np.float32(0)
    for n in range(RUN):
        total = np.float32(0)
        for tap in range(TAPS):
            total += taps[tap] * signal[n + tap]
        loudness[n], power = total, power + total * total
        alarms += np.float32(abs(total) > np.float32(limit))
    return float(power / RUN), int(alarms)
