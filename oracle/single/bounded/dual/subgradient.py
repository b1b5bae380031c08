"""One subgradient step with momentum raises the multipliers of the constraints that are broken.

An agreement multiplier rises where its program's copy does what the other copies do not. A capacity
multiplier rises where the copies that make a move cache more than their share.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.compiling import compiled, inlined
from oracle.single.bounded.dual.paths import KEEP_BIT, Bits, Reals, ScaledProblem, TaskMultipliers

_MOMENTUM = 0.9
_DECAY = np.float32(_MOMENTUM)
_CAPACITY_STEP = 10.0  # Capacity multipliers move this much faster than agreement multipliers.
_NEEDED_STEP = 0.3  # The copy that pays the task's whole miss takes this * N extra steps.
_WEIGHT_UNIT = 256  # Sizes are rounded for the gradient alone, so that its sums vectorise.
_AT_EDGE, _SWITCHED = range(2)  # These are the two kinds of agreement.

Weights = NDArray[np.int32]
ByMove = tuple[Any, ...]  # The index is 2 * previous location + current location.


class Ascent(NamedTuple):
    """This holds the multipliers, and what a series of steps on them keeps."""

    multipliers: TaskMultipliers
    momentum: TaskMultipliers
    weights: Weights  # weights[j] = round(_WEIGHT_UNIT * sizes[j])
    flags: Bits  # Bit 0 of flags[j] says that copy j offloads, and bit 1 that it switches sides.
    bundle_load: Reals  # Entry [t, move] is the size that a bundle caches if it makes the move.
    max_overload: float  # A step counts an overload as at most this many capacities.


def new_ascent(problem: ScaledProblem, multipliers: TaskMultipliers, warm: bool) -> Ascent:
    """Start with no momentum. If copies may start cached (`warm`), the overload is clipped."""
    momentum, load = TaskMultipliers.zeros(problem), np.zeros_like(multipliers.capacity)
    weights = np.rint(np.maximum(problem.sizes, 0) * _WEIGHT_UNIT).astype(np.int32)
    flags = np.empty(len(weights), np.uint8)
    return Ascent(multipliers, momentum, weights, flags, load, 1.0 if warm else np.inf)


@compiled
def subgradient_step(
    problem: ScaledProblem, ascent: Ascent, choices: Bits, state: Bits, step: float
) -> None:
    """Follow every program's path from its `state`, and update each task's multipliers."""
    rate = np.float32(step * (1 - _MOMENTUM))
    for task in range(len(problem.program)):
        needed = problem.program[task]
        copies, loads = _follow(ascent, choices, task, needed, state)
        _update_capacity(ascent, task, copies, loads, problem.capacity, rate)
        for kind in (_AT_EDGE, _SWITCHED):
            flagged = copies[1] + copies[3 if kind == _AT_EDGE else 2]
            _update_agreement(ascent, (task, kind), flagged, needed, rate)


@inlined
def _follow(
    ascent: Ascent, choices: Bits, task: int, needed: int, state: Bits
) -> tuple[ByMove, ByMove]:
    """Take every copy over one task. Return how many made each move, and the size they cached."""
    weights, flags, choice = ascent.weights, ascent.flags, choices[task]
    was = now = both = load = load_was = load_now = load_both = np.int32(0)
    for j in range(len(weights)):
        before, held = np.int32(state[j] >> 1), np.int32(state[j] & 1)
        after = np.int32((np.int32(choice[j]) >> np.int32(state[j])) & 1)
        size = np.int32(held * weights[j])
        was, now = np.int32(was + before), np.int32(now + after)
        both = np.int32(both + (before & after))
        load, load_was = np.int32(load + size), np.int32(load_was + size * before)
        load_now = np.int32(load_now + size * after)
        load_both = np.int32(load_both + size * (before & after))
        flags[j] = after + 2 * (before ^ after)
        state[j] = 2 * after + held
    if state[needed] >= 2:
        state[needed] = 2 + (choice[needed] >> KEEP_BIT)
    return _by_move(len(weights), was, now, both), _by_move(load, load_was, load_now, load_both)


@inlined
def _by_move(total: Any, was: Any, now: Any, both: Any) -> ByMove:
    """Split a total by move, given the parts that were at the edge, are there now, and both."""
    return total - was - now + both, now - both, was - both, np.int64(both)


@inlined
def _update_capacity(
    ascent: Ascent, task: int, copies: ByMove, loads: ByMove, capacity: float, rate: np.float32
) -> None:
    """Raise the multiplier of each move whose copies cache more than their share."""
    mu, momentum, count = ascent.multipliers.capacity, ascent.momentum.capacity, len(ascent.weights)
    for move in range(4):
        load = loads[move] / _WEIGHT_UNIT + ascent.bundle_load[task, move]
        overload = (load - capacity * copies[move] / count) / max(capacity, 1.0)
        overload = min(overload, ascent.max_overload)
        momentum[task, move] = _DECAY * momentum[task, move] + _CAPACITY_STEP * rate * overload
        mu[task, move] = max(mu[task, move] + momentum[task, move], 0.0)


@inlined
def _update_agreement(
    ascent: Ascent, row: tuple[int, int], flagged: int, needed: int, rate: np.float32
) -> None:
    """Raise the multipliers of one (task, kind) for the flagged copies, and lower the others."""
    values, momentum = ascent.multipliers.agreement[row], ascent.momentum.agreement[row]
    flags, bit = ascent.flags, np.uint8(1 << row[1])
    extra, is_flagged = _NEEDED_STEP * len(flags), (flags[needed] & bit) > 0
    mean = (flagged + extra * is_flagged) / (len(flags) + extra)
    up, down = np.float32(rate * (1 - mean)), np.float32(-rate * mean)
    for j in range(len(flags)):
        momentum[j] = _DECAY * momentum[j] + (up if flags[j] & bit else down)
        values[j] += momentum[j]
    push = rate * extra * (is_flagged - mean)
    momentum[needed] += push
    values[needed] += push
