"""Finds the folds of a board that is slow to settle, with a beam of Kalman filters.

Each filter follows the folded signal as it would be once settled, and learns the fold step and the decay on
the way. At every sample the beam branches: on how many folds came, and on whether the sample was caught
with the feedback on its way. A caught sample says nothing, so the filter coasts over it.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, Records, inline_kernel, kernel, step_kernel

ZERO = cast(int, np.int64(0))  # numba would compile a callee again for each plain constant that it is passed
SOUND, CAUGHT, EDGE = ZERO, ZERO + 1, ZERO + 2  # what a sample is. The last two can go together.

# A filter's state: the signal and its first three differences, the fold step, and the decay.
VALUE, SLOPE, STEP, DECAY, SIZE = 0, 1, 4, 5, 6
UNKNOWN = np.array([0.3, 0.4, 0.08, 0.02, 0.04, 0.15]) ** 2  # their variances at the start
AT_AN_EDGE = np.array([0.15, 0.25, 0.03, 0.005, 0.0, 0.0]) ** 2  # what an edge adds to them
DRIFT = 1e-4**2  # and what each sample adds to the last two
STEPS, DECAYS = (0.85, 1.15), (-0.1, 0.6)  # the least and most that are believed

UNEVENNESS = 0.015  # fold steps, of one level against the next
NEAR = 0.38  # fold steps from the centre; no board folds sooner
SLACK = 0.07  # fold steps, by which that is soft

# Costs, in nats
EDGE_COST = 9.0
BLIP_COST = 5.0  # a sample is caught with no fold to show for it
OVERSHOOT_COST = 8.0  # for each fold step by which the feedback is caught past its level
ORDINARY = -1.0  # a sample that costs less is no edge
HOPELESS = 12.0  # behind the best

_FILTER = np.dtype(
    [
        ("mean", float, SIZE),
        ("covariance", float, (SIZE, SIZE)),
        ("tail", float),  # the last sample's transient
        ("shared", float, SIZE),  # room to work in
    ]
)
_BRANCH = np.dtype(
    [("cost", float), ("parent", np.int16), ("folds", np.int16), ("kind", np.int16), ("recent", np.int16)]
)


class Model(NamedTuple):
    kick: float  # the deviation of the signal's fourth difference
    steepest: float  # folds a sample; a steeper slope is taken for an alias of a gentler one
    noise: float
    caught: float  # the share of folds that catch a sample; 0 on a board that settles at once
    step: float = 1.0  # these two are where a fresh filter starts from
    decay: float = 0.1
    centre: float = 0.0  # of the folded range


class Sample(NamedTuple):
    value: float
    is_clipped: bool


class Reading(NamedTuple):
    cost: float  # nats a sample
    spent: Floats  # nats, up to each sample
    folds: Integers  # from the sample before
    kinds: Integers
    step: float
    decay: float
    resume: Records  # the filter as it stood where the next block begins


def fresh_filter(sample: float, model: Model) -> Records:
    own = np.zeros(1, _FILTER)
    own["covariance"], own["mean"][0, [VALUE, STEP, DECAY]] = (
        np.diag(UNKNOWN),
        (sample, model.step, model.decay),
    )
    return own


@inline_kernel
def slight(model: Model) -> float:
    """The variance of the transients that are too small to stand out."""
    return 0.003 * model.caught


@kernel
def read(phase: Floats, clipped: Flags, model: Model, width: int, start: Records, overlap: int) -> Reading:
    """The likeliest reading that a beam of `width` finds. The next block shares `overlap` samples."""
    filters, beam = np.empty((2, width + 1), _FILTER), np.zeros((phase.size, width), _BRANCH)
    filters[0, 0] = start[0]
    at_seam, seam, alive = start, max(phase.size - overlap, 1), ZERO + 1
    for n in range(1, phase.size):
        alive = _advance(filters, beam, n, alive, Sample(phase[n], clipped[n]), model)
        if n == seam:
            at_seam = filters[n % 2].copy()

    spent, folds, kinds = np.zeros(phase.size), np.zeros(phase.size, np.int64), np.zeros(phase.size, np.int64)
    index, resume = 0, start
    for n in range(phase.size - 1, 0, -1):
        resume, branch = at_seam[index : index + 1] if n == seam else resume, beam[n, index]
        spent[n], folds[n], kinds[n], index = branch.cost, branch.folds, branch.kind, branch.parent
    last = filters[1 - phase.size % 2, 0].mean
    return Reading(spent[-1] / phase.size, spent, folds, kinds, last[STEP], last[DECAY], resume)


@step_kernel
def _advance(filters: Records, beam: Records, n: int, alive: int, sample: Sample, model: Model) -> int:
    """Takes the beam on to sample n, and returns how many filters live."""
    old, new, before, row = filters[1 - n % 2], filters[n % 2], beam[n - 1], beam[n]
    count = best = ZERO
    for parent in range(alive):
        _predict(old[parent], model)
        count = _branch(old[parent], sample, model, before, row, count, parent, SOUND)
    if not count or row[0].cost > before[0].cost + ORDINARY:
        old[-1] = old[0]
        old[-1].mean[SLOPE] /= 2
        for i in range(SIZE):
            old[-1].covariance[i, i] += AT_AN_EDGE[i]
        count = _branch(old[-1], sample, model, before, row, count, best, EDGE)
    if not count:  # a sample that nothing explains
        count = _offer(before, row, count, best, ZERO, EDGE | CAUGHT, HOPELESS)
    while row[count - 1].cost > row[0].cost + HOPELESS:
        count -= 1
    for index in range(count):
        branch = row[index]
        new[index] = old[-1 if branch.kind & EDGE else branch.parent]
        _update(new[index], branch.folds, branch.kind, sample, model)
    return count


@inline_kernel
def _predict(own: Any, model: Model) -> None:
    mean, covariance = own.mean, own.covariance
    # Whole folds in any difference fit as well, and would never go away.
    for i in range(SLOPE, STEP):
        if abs(mean[i]) > (model.steepest if i == SLOPE else 0.5):
            mean[i] -= np.rint(mean[i])
    for i in range(2, -1, -1):
        mean[i] += mean[i + 1]
        for j in range(SIZE):
            covariance[i, j] += covariance[i + 1, j]
    for i in range(SIZE):
        covariance[i, 3] += model.kick**2 * (i < STEP)
        for j in range(2, -1, -1):
            covariance[i, j] += covariance[i, j + 1]
    covariance[STEP, STEP] += DRIFT
    covariance[DECAY, DECAY] += DRIFT


@inline_kernel
def _scatter(model: Model, folds: int, tail: float) -> float:
    """The variance of a sound sample about the filter's own signal."""
    return model.noise**2 + slight(model) * ((folds != 0) + tail**2)


@inline_kernel
def _branch(
    own: Any, sample: Sample, model: Model, before: Records, row: Records, count: int, parent: int, kind: int
) -> int:
    """Offers the beam each way in which this filter can meet the sample."""
    mean, covariance, tail = own.mean, own.covariance, own.tail
    expected, place = mean[VALUE] + mean[DECAY] * tail, mean[VALUE] - model.centre
    fewest = int(np.floor((expected - sample.value) / mean[STEP]))
    for folds in range(fewest, fewest + 2):
        miss = sample.value - expected + folds * mean[STEP]
        variance = (
            covariance[VALUE, VALUE]
            + folds * (folds * covariance[STEP, STEP] - 2 * covariance[VALUE, STEP])
            + tail * (tail * covariance[DECAY, DECAY])
            + 2 * tail * (covariance[VALUE, DECAY] - folds * covariance[STEP, DECAY])
            + abs(folds) * UNEVENNESS**2
            + _scatter(model, folds, tail)
        )
        # A board folds as the signal nears the threshold on its way out, and within a sample of it.
        backwards = max(-np.sign(folds) * mean[SLOPE] - 3 * model.noise, 0.0)
        early = max(NEAR + abs(folds) - 1 - np.sign(folds) * place, 0.0)
        late = max(abs(place - folds * mean[STEP]) - (1 - NEAR) - abs(mean[SLOPE]), 0.0)
        untimely = (early + late + 4 * backwards) ** 2 / (2 * (SLACK**2 + variance))
        if sample.is_clipped:
            inside = max(miss * np.sign(sample.value - model.centre), 0.0) * (not folds)
            cost = untimely + (inside / SLACK) ** 2 / 2
            count = _offer(before, row, count, parent, folds, kind | CAUGHT, cost)
            continue
        if miss**2 < 3 * HOPELESS * variance:
            cost = (miss**2 / variance + np.log(2 * np.pi * variance)) / 2
            cost += model.caught * (folds != 0) + min(untimely, EDGE_COST) * (model.caught > 0)
            count = _offer(before, row, count, parent, folds, kind, cost)
        if model.caught and untimely < HOPELESS:
            if folds:
                cost = OVERSHOOT_COST * max(-miss * np.sign(folds), 0.0) - np.log(model.caught)
            else:
                cost = BLIP_COST + (max(NEAR - abs(place) - abs(tail), 0.0) / SLACK) ** 2 / 2
            count = _offer(before, row, count, parent, folds, kind | CAUGHT, cost + untimely)
    return count


@inline_kernel
def _offer(before: Records, row: Records, count: int, parent: int, folds: int, kind: int, cost: float) -> int:
    """Keeps `row` in order of cost. Of branches that agree on the last three samples, one is enough."""
    cost += before[parent].cost + EDGE_COST * (kind & EDGE != 0)
    if count and cost > row[0].cost + HOPELESS:
        return count
    recent, place = (before[parent].recent << 5 | (folds & 7) << 2 | kind) & 0x7FFF, count
    for index in range(count):
        if row[index].recent == recent:
            place = index
    if place == count < row.size:
        count += 1
    else:
        place = min(place, count - 1)
        if cost >= row[place].cost:
            return count
    while place and row[place - 1].cost > cost:
        row[place] = row[place - 1]
        place -= 1
    branch = row[place]
    branch.cost, branch.parent, branch.folds, branch.kind, branch.recent = cost, parent, folds, kind, recent
    return count


@inline_kernel
def _update(own: Any, folds: int, kind: int, sample: Sample, model: Model) -> None:
    mean, covariance, tail, shared = own.mean, own.covariance, own.tail, own.shared
    if folds:
        mean[VALUE] -= folds * mean[STEP]
        for j in range(SIZE):
            covariance[VALUE, j] -= folds * covariance[STEP, j]
        for i in range(SIZE):
            covariance[i, VALUE] -= folds * covariance[i, STEP]
        covariance[VALUE, VALUE] += abs(folds) * UNEVENNESS**2
    if kind & CAUGHT:
        own.tail = 0.0 if sample.is_clipped else sample.value - mean[VALUE]
        return
    for i in range(SIZE):  # each state's covariance with the sample
        shared[i] = covariance[VALUE, i] + tail * covariance[DECAY, i]
    weight = 1 / (shared[VALUE] + tail * shared[DECAY] + _scatter(model, folds, tail))
    miss = sample.value - mean[VALUE] - tail * mean[DECAY]
    for i in range(SIZE):
        mean[i] += shared[i] * weight * miss
        for j in range(i + 1):  # both halves alike, or rounding errors grow without bound
            covariance[i, j] = covariance[j, i] = covariance[i, j] - shared[i] * weight * shared[j]
    mean[STEP] = min(max(mean[STEP], STEPS[0]), STEPS[1])
    mean[DECAY] = min(max(mean[DECAY], DECAYS[0]), DECAYS[1])
    own.tail = tail * mean[DECAY]
