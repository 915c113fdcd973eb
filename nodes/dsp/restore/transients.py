"""Finds the folds of a board that is slow to settle, with a beam of Kalman filters.

Each filter follows the folded signal as it would be once settled, and learns the fold step and the decay on
the way. At every sample the beam branches: on how many folds came, and on whether the sample was caught
with the feedback on its way. A caught sample says nothing, so the filter coasts over it.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, inline_kernel, kernel

SOUND, CAUGHT, EDGE = 0, 1, 2  # what a sample is. The last two can go together.

# A filter's state: the signal and its first three differences, the fold step, and the decay.
VALUE, SLOPE, STEP, DECAY, SIZE = 0, 1, 4, 5, 6
UNKNOWN = np.array([0.3, 0.4, 0.08, 0.02, 0.05, 0.08]) ** 2  # their variances at the start
AT_AN_EDGE = np.array([0.15, 0.25, 0.03, 0.005, 0.0, 0.0]) ** 2  # what an edge adds to them
DRIFT = 1e-4**2  # and what each sample adds to the last two
STEPS, DECAYS = (0.85, 1.15), (-0.1, 0.6)  # the least and most that are believed

UNEVENNESS = 0.015  # fold steps, of one level against the next
FASTEST = 0.9  # folds a sample; a steeper slope is taken for an alias of a gentler one
NEAR = 0.38  # fold steps from the centre; no board folds sooner
SLACK = 0.07  # fold steps, by which that is soft

# Costs, in nats
EDGE_COST = 9.0
BLIP_COST = 5.0  # a sample is caught with no fold to show for it
OVERSHOOT_COST = 8.0  # for each fold step by which the feedback is caught past its level
SURPRISE = -1.0  # a sample that costs less than this is no edge
HOPELESS = 16.0  # behind the best

_BRANCH = np.dtype([("cost", float), *((name, np.int64) for name in ("parent", "folds", "kind", "recent"))])


class Model(NamedTuple):
    kick: float  # the deviation of the signal's fourth difference
    noise: float
    caught: float  # the share of folds that catch a sample; 0 on a board that settles at once


class Reading(NamedTuple):
    cost: float  # nats a sample
    spent: Floats  # nats, up to each sample
    folds: Integers  # from the sample before
    kinds: Integers
    step: float
    decay: float
    resume: Floats  # the filter as it stood where the next block begins


@inline_kernel
def slight(model: Model) -> float:
    """The variance of the transients that are too small to stand out."""
    return 0.003 * model.caught


@kernel
def fresh_filter(sample: float) -> Floats:
    """A filter is its covariance, with the mean as one more row, and the last transient in the corner."""
    own = np.diag(np.append(UNKNOWN, 0.0))
    own[SIZE, VALUE], own[SIZE, STEP] = sample, 1.0
    return own


@kernel
def read(phase: Floats, clipped: Flags, model: Model, width: int, start: Floats, overlap: int) -> Reading:
    """The likeliest reading that a beam of `width` finds. The next block shares `overlap` samples."""
    filters = np.zeros((2, width + 1, SIZE + 1, SIZE + 1))
    filters[0, 0], at_seam, seam = start, filters[0], max(phase.size - overlap, 1)
    beam, alive = np.zeros((phase.size, width), _BRANCH), 1
    centre = (phase.max() + phase.min()) / 2
    for n in range(1, phase.size):
        old, new, count = filters[1 - n % 2], filters[n % 2], 0
        for parent in range(alive):
            _predict(old[parent], model.kick)
            count = _branch(old[parent], phase[n], clipped[n], centre, model, beam, n, parent, SOUND, count)
        if not count or beam[n, 0].cost > beam[n - 1, 0].cost + SURPRISE:
            _copy(old[0], old[width])
            old[width, SIZE, SLOPE] /= 2
            for i in range(SIZE):
                old[width, i, i] += AT_AN_EDGE[i]
            count = _branch(old[width], phase[n], clipped[n], centre, model, beam, n, 0, EDGE, count)
        alive = count
        while beam[n, alive - 1].cost > beam[n, 0].cost + HOPELESS:
            alive -= 1
        for index in range(alive):
            branch = beam[n, index]
            _copy(old[width if branch.kind & EDGE else branch.parent], new[index])
            _update(new[index], branch.folds, branch.kind, phase[n], clipped[n], model)
        if n == seam:
            at_seam = new.copy()

    folds, kinds, index, resume = np.zeros(phase.size, np.int64), np.zeros(phase.size, np.int64), 0, start
    spent = np.zeros(phase.size)
    for n in range(phase.size - 1, 0, -1):
        spent[n] = beam[n, index].cost
        resume = at_seam[index] if n == seam else resume
        folds[n], kinds[n], index = beam[n, index].folds, beam[n, index].kind, beam[n, index].parent
    last = filters[1 - phase.size % 2, 0, SIZE]
    return Reading(beam[-1, 0].cost / phase.size, spent, folds, kinds, last[STEP], last[DECAY], resume)


@inline_kernel
def _copy(old: Floats, new: Floats) -> None:
    for i in range(SIZE + 1):
        for j in range(SIZE + 1):
            new[i, j] = old[i, j]


@inline_kernel
def _predict(own: Floats, kick: float) -> None:
    for i in range(SLOPE, STEP):  # whole folds in any difference fit as well, and would never go away
        if abs(own[SIZE, i]) > (FASTEST + 16 * kick if i == SLOPE else 0.5):
            own[SIZE, i] -= np.rint(own[SIZE, i])
    for i in (2, 1, 0):
        for j in range(SIZE):
            own[i, j] += own[i + 1, j]
    for i in range(SIZE + 1):
        for j in (2, 1, 0):
            own[i, j] += own[i, j + 1]
    for i in range(STEP):
        for j in range(STEP):
            own[i, j] += kick**2
    own[STEP, STEP] += DRIFT
    own[DECAY, DECAY] += DRIFT


@inline_kernel
def _scatter(model: Model, folds: int, tail: float) -> float:
    """The variance of a sound sample about the filter's own signal."""
    return model.noise**2 + slight(model) * ((folds != 0) + tail**2)


@inline_kernel
def _branch(
    own: Floats, sample: float, is_clipped: bool, centre: float, model: Model, beam, n: int, parent: int, kind: int, count: int
) -> int:
    """Offers the beam each way in which this filter can meet the sample."""
    value, step, tail = own[SIZE, VALUE], own[SIZE, STEP], own[SIZE, SIZE]
    expected, slope = value + own[SIZE, DECAY] * tail, abs(own[SIZE, SLOPE])
    fewest = int(np.floor((expected - sample) / step))
    for folds in (fewest, fewest + 1):
        miss = sample - expected + folds * step
        if is_clipped:  # the signal lies further out
            cost = abs(miss) + (max(miss * np.sign(sample - centre), 0.0) / SLACK) ** 2 / 2
            count = _offer(beam, n, count, parent, folds, kind | CAUGHT, cost)
            continue
        variance = (
            own[VALUE, VALUE]
            + folds * (folds * own[STEP, STEP] - 2 * own[VALUE, STEP])
            + tail * (tail * own[DECAY, DECAY] + 2 * (own[VALUE, DECAY] - folds * own[STEP, DECAY]))
            + abs(folds) * UNEVENNESS**2
            + _scatter(model, folds, tail)
        )
        if miss**2 < 2 * HOPELESS * variance:
            cost = (miss**2 / variance + np.log(2 * np.pi * variance)) / 2
            count = _offer(beam, n, count, parent, folds, kind, cost + model.caught * (folds != 0))
        if not model.caught:
            continue
        # A board folds when the signal nears the threshold, and no later than a sample after it.
        late = max(abs(value - folds * step - centre) - (1 - NEAR) - slope, 0.0)
        if folds:
            early = max(NEAR + abs(folds) - 1 - np.sign(folds) * (value - centre), 0.0)
            cost = -np.log(model.caught) + OVERSHOOT_COST * max(-miss * np.sign(folds), 0.0)
        else:
            early, cost = max(NEAR - abs(value - centre) - abs(tail), 0.0), BLIP_COST
        count = _offer(beam, n, count, parent, folds, kind | CAUGHT, cost + ((early + late) / SLACK) ** 2 / 2)
    return count


@inline_kernel
def _offer(beam, n: int, count: int, parent: int, folds: int, kind: int, cost: float) -> int:
    """Keeps row `n` in order of cost. Of branches that agree on the last three samples, one is enough."""
    cost += beam[n - 1, parent].cost + EDGE_COST * (kind & EDGE != 0)
    recent = (beam[n - 1, parent].recent << 5 | (folds & 7) << 2 | kind) & 0x7FFF
    place = count
    for index in range(count):
        if beam[n, index].recent == recent:
            place = index
    if place == count < beam.shape[1]:
        count += 1
    else:
        place = min(place, count - 1)
        if cost >= beam[n, place].cost:
            return count
    while place and beam[n, place - 1].cost > cost:
        beam[n, place] = beam[n, place - 1]
        place -= 1
    branch = beam[n, place]
    branch.cost, branch.parent, branch.folds, branch.kind, branch.recent = cost, parent, folds, kind, recent
    return count


@inline_kernel
def _update(own: Floats, folds: int, kind: int, sample: float, is_clipped: bool, model: Model) -> None:
    if folds:
        for j in range(SIZE):
            own[VALUE, j] -= folds * own[STEP, j]
        for i in range(SIZE + 1):
            own[i, VALUE] -= folds * own[i, STEP]
        own[VALUE, VALUE] += abs(folds) * UNEVENNESS**2
    tail = own[SIZE, SIZE]
    if kind & CAUGHT:
        own[SIZE, SIZE] = 0.0 if is_clipped else sample - own[SIZE, VALUE]
        return
    for i in range(SIZE):  # the spare column: each state's covariance with the sample
        own[i, SIZE] = own[i, VALUE] + tail * own[i, DECAY]
    weight = 1 / (own[VALUE, SIZE] + tail * own[DECAY, SIZE] + _scatter(model, folds, tail))
    miss = sample - own[SIZE, VALUE] - tail * own[SIZE, DECAY]
    for i in range(SIZE):
        gain = own[i, SIZE] * weight
        own[SIZE, i] += gain * miss
        for j in range(i + 1):  # both halves alike, or rounding errors grow without bound
            own[i, j] = own[j, i] = own[i, j] - gain * own[j, SIZE]
    own[SIZE, STEP] = min(max(own[SIZE, STEP], STEPS[0]), STEPS[1])
    own[SIZE, DECAY] = min(max(own[SIZE, DECAY], DECAYS[0]), DECAYS[1])
    own[SIZE, SIZE] = tail * own[SIZE, DECAY]
