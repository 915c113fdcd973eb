"""Finds the folds of a board that is slow to settle, with a beam of Kalman filters.

Each filter follows the folded signal as it would be once settled, and learns the fold step and the decay on
the way. At every sample the beam branches: on how many folds came, and on whether the sample was caught
with the feedback on its way. A caught sample says nothing, so the filter coasts over it.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers, inline_kernel, kernel

SOUND, CAUGHT, EDGE = range(3)  # what a sample is. At an edge the signal begins afresh.

# A filter's state: the signal and its first three differences, the fold step, and the decay.
VALUE, SLOPE, STEP, DECAY, SIZE = 0, 1, 4, 5, 6
AFRESH = np.array([0.02, 0.4, 0.08, 0.02]) ** 2  # variances of the first four
UNLEARNT = np.array([0.05, 0.08]) ** 2  # and of the last two

UNEVENNESS = 0.015  # fold steps, of one level against the next
FASTEST = 0.9  # folds a sample; a steeper slope is taken for an alias of a gentler one
NEAR = 0.38  # fold steps from the centre; no board folds sooner
SLACK = 0.07  # fold steps, by which that is soft

# Costs, in nats
EDGE_COST = 9.0
BLIP_COST = 5.0  # a sample is caught with no fold to show for it
OVERSHOOT_COST = 1.5  # a sample is caught with the feedback past its level
HOPELESS = 16.0  # behind the best

_BRANCH = np.dtype([("cost", float), *((name, np.int64) for name in ("parent", "folds", "kind", "recent"))])


class Model(NamedTuple):
    kick: float  # the deviation of the signal's fourth difference
    noise: float
    caught: float  # the share of folds that catch a sample; 0 on a board that settles at once
    step: float
    decay: float

    # A board that catches some samples badly catches more of them slightly.


class Reading(NamedTuple):
    cost: float  # nats a sample
    folds: Integers  # from the sample before
    kinds: Integers
    step: float
    decay: float


@inline_kernel
def slight(model: Model) -> float:
    """The variance of the transients that are too small to stand out."""
    return 0.003 * model.caught


@kernel
def read(phase: Floats, clipped: Flags, model: Model, width: int) -> Reading:
    """The likeliest of the readings that a beam of `width` keeps."""
    filters = np.zeros((2, width, SIZE + 1, SIZE + 1))  # see `_predict`
    filters[0, 0, SIZE, STEP], filters[0, 0, SIZE, DECAY] = model.step, model.decay
    filters[0, 0, STEP, STEP], filters[0, 0, DECAY, DECAY] = UNLEARNT[0], UNLEARNT[1]
    _begin(filters[0, 0], phase[0])
    beam, alive = np.zeros((phase.size, width), _BRANCH), 1
    centre = (phase.max() + phase.min()) / 2
    for n in range(1, phase.size):
        old, new, branches = filters[1 - n % 2], filters[n % 2], 0
        for parent in range(alive):
            _predict(old[parent], model.kick)
            branches = _branch(old[parent], phase[n], clipped[n], centre, model, beam, n, parent, branches)
        alive = _offer(beam, n, branches, 0, 0, EDGE, EDGE_COST)
        while beam[n, alive - 1].cost > beam[n, 0].cost + HOPELESS:
            alive -= 1
        for index in range(alive):
            branch = beam[n, index]
            _update(old[branch.parent], new[index], branch.folds, branch.kind, phase[n], clipped[n], model)

    folds, kinds, index = np.zeros(phase.size, np.int64), np.full(phase.size, EDGE), 0
    for n in range(phase.size - 1, 0, -1):
        folds[n], kinds[n], index = beam[n, index].folds, beam[n, index].kind, beam[n, index].parent
    last = filters[1 - phase.size % 2, 0, SIZE]
    return Reading(beam[-1, 0].cost / phase.size, folds, kinds, last[STEP], last[DECAY])


@inline_kernel
def _begin(own: Floats, sample: float) -> None:
    for i in range(STEP):
        for j in range(SIZE + 1):
            own[i, j] = own[j, i] = 0.0
        own[i, i] = AFRESH[i]
    own[SIZE, VALUE], own[SIZE, SIZE] = sample, 0.0


@inline_kernel
def _predict(own: Floats, kick: float) -> None:
    """A filter is its covariance, with the mean as one more row, and the last transient in the corner."""
    for i in (2, 1, 0):
        for j in range(SIZE):
            own[i, j] += own[i + 1, j]
    for i in range(SIZE + 1):
        for j in (2, 1, 0):
            own[i, j] += own[i, j + 1]
    for i in range(STEP):
        for j in range(STEP):
            own[i, j] += kick**2
    if abs(own[SIZE, SLOPE]) > FASTEST:
        own[SIZE, VALUE] -= np.rint(own[SIZE, SLOPE])
        own[SIZE, SLOPE] -= np.rint(own[SIZE, SLOPE])


@inline_kernel
def _scatter(model: Model, folds: int, tail: float) -> float:
    """The variance of a sound sample about the filter's own signal."""
    return model.noise**2 + slight(model) * ((folds != 0) + tail**2)


@inline_kernel
def _branch(
    own: Floats, sample: float, is_clipped: bool, centre: float, model: Model, beam, n: int, parent: int, count: int
) -> int:
    """Offers the beam each way in which this filter can meet the sample."""
    value, step, tail = own[SIZE, VALUE], own[SIZE, STEP], own[SIZE, SIZE]
    expected, slope = value + own[SIZE, DECAY] * tail, abs(own[SIZE, SLOPE])
    fewest = int(np.floor((expected - sample) / step))
    for folds in (fewest, fewest + 1):
        miss = sample - expected + folds * step
        if is_clipped:  # the signal lies further out
            if miss * (sample - centre) < SLACK:
                count = _offer(beam, n, count, parent, folds, CAUGHT, abs(miss))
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
            count = _offer(beam, n, count, parent, folds, SOUND, cost + model.caught * (folds != 0))
        if not model.caught:
            continue
        # A board folds when the signal nears the threshold, and no later than a sample after it.
        late = max(abs(value - folds * step - centre) - (1 - NEAR) - slope, 0.0)
        if folds:
            early = max(NEAR - np.sign(folds) * (value - centre), 0.0)
            cost = -np.log(model.caught) + OVERSHOOT_COST * (miss * folds < 0)
        else:
            early, cost = max(NEAR - abs(value - centre) - abs(tail), 0.0), BLIP_COST
        count = _offer(beam, n, count, parent, folds, CAUGHT, cost + ((early + late) / SLACK) ** 2 / 2)
    return count


@inline_kernel
def _offer(beam, n: int, count: int, parent: int, folds: int, kind: int, cost: float) -> int:
    """Keeps row `n` in order of cost. Of branches that agree on the last three samples, one is enough."""
    cost += beam[n - 1, parent].cost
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
def _update(old: Floats, own: Floats, folds: int, kind: int, sample: float, is_clipped: bool, model: Model) -> None:
    for i in range(SIZE + 1):
        for j in range(SIZE + 1):
            own[i, j] = old[i, j]
    if kind == EDGE:
        _begin(own, sample)
        return
    if folds:
        for j in range(SIZE):
            own[VALUE, j] -= folds * own[STEP, j]
        for i in range(SIZE + 1):
            own[i, VALUE] -= folds * own[i, STEP]
        own[VALUE, VALUE] += abs(folds) * UNEVENNESS**2
    tail = own[SIZE, SIZE]
    if kind == CAUGHT:
        own[SIZE, SIZE] = 0.0 if is_clipped else sample - own[SIZE, VALUE]
        return
    for i in range(SIZE):  # the spare column: each state's covariance with the sample
        own[i, SIZE] = own[i, VALUE] + tail * own[i, DECAY]
    weight = 1 / (own[VALUE, SIZE] + tail * own[DECAY, SIZE] + _scatter(model, folds, tail))
    miss = sample - own[SIZE, VALUE] - tail * own[SIZE, DECAY]
    for i in range(SIZE):
        gain = own[i, SIZE] * weight
        own[SIZE, i] += gain * miss
        for j in range(SIZE):
            own[i, j] -= gain * own[j, SIZE]
    own[SIZE, SIZE] = tail * own[SIZE, DECAY]
