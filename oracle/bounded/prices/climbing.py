"""One subgradient step: move the prices against disagreement and crowding."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.arrays import Floats
from mec_gym.base.compiling import compiled, inlined
from oracle.bounded.prices.paths import KEEP_BIT, Choices, Reals, Relaxation, Tariff

_MOMENTUM = 0.9
_DECAY = np.float32(_MOMENTUM)
_RENT_STEP = 10.0  # relative to the other prices
_OWN_STEP = 0.3  # times N, extra for the task's own program, whose prices must offset a whole miss
_WEIGHT_UNIT = 256  # sizes are rounded for the gradient alone, so that its sums vectorise
_AT_EDGE, _SWITCHED = range(2)  # the kinds of agreement

Weights = NDArray[np.int32]
ByPair = tuple[Any, ...]  # indexed by 2 * previous location + current location


class Ascent(NamedTuple):
    """The prices, and what a run of steps on them keeps."""

    tariff: Tariff
    momentum: Tariff
    weights: Weights  # (N,) the rounded sizes
    moves: Choices  # (N,) at the present task, a bit for each kind of agreement
    bundled: Reals  # (M, 4) the load of a bundle, if there is one, under the pair that it takes
    most_crowding: float  # that one step answers, in capacities


def new_ascent(tariff: Tariff, sizes: Floats, warm: bool) -> Ascent:
    """An ascent from rest. A `warm` cache starts out with everything, and rents would overshoot."""
    momentum = Tariff(np.zeros_like(tariff.agreement), np.zeros_like(tariff.rent))
    weights = np.rint(np.maximum(sizes, 0) * _WEIGHT_UNIT).astype(np.int32)
    moves = np.empty(len(sizes), np.uint8)
    bundled = np.zeros_like(tariff.rent)
    return Ascent(tariff, momentum, weights, moves, bundled, 1.0 if warm else np.inf)


@compiled
def climb(
    problem: Relaxation, ascent: Ascent, choices: Choices, state: Choices, step: float
) -> None:
    """Follow every program's path from its `state`, and move each task's prices on the way."""
    rate = np.float32(step * (1 - _MOMENTUM))
    for task in range(len(problem.program)):
        own = problem.program[task]
        users, loads = _follow(ascent, choices, task, own, state)
        _charge_rent(ascent, task, users, loads, problem.room, rate)
        for kind in (_AT_EDGE, _SWITCHED):
            movers = users[1] + users[3 if kind == _AT_EDGE else 2]
            _reconcile(ascent, (task, kind), movers, own, rate)


@inlined
def _follow(
    ascent: Ascent, choices: Choices, task: int, own: int, state: Choices
) -> tuple[ByPair, ByPair]:
    """Take every program over one task; return how many took each pair, and the load they held."""
    weights, moves, choice = ascent.weights, ascent.moves, choices[task]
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
        moves[j] = after + 2 * (before ^ after)
        state[j] = 2 * after + held
    if state[own] >= 2:
        state[own] = 2 + (choice[own] >> KEEP_BIT)
    return _by_pair(len(weights), was, now, both), _by_pair(load, load_was, load_now, load_both)


@inlined
def _by_pair(total: Any, was: Any, now: Any, both: Any) -> ByPair:
    """Split a total, given its parts that were at the edge, are now, and both."""
    return total - was - now + both, now - both, was - both, np.int64(both)


@inlined
def _charge_rent(
    ascent: Ascent, task: int, users: ByPair, loads: ByPair, room: float, rate: np.float32
) -> None:
    """Raise the rent of each pair whose users hold more than their share of the room."""
    rent, momentum, count = ascent.tariff.rent, ascent.momentum.rent, len(ascent.weights)
    for pair in range(4):
        load = loads[pair] / _WEIGHT_UNIT + ascent.bundled[task, pair]
        crowding = (load - room * users[pair] / count) / max(room, 1.0)
        crowding = min(crowding, ascent.most_crowding)
        momentum[task, pair] = _DECAY * momentum[task, pair] + _RENT_STEP * rate * crowding
        rent[task, pair] = max(rent[task, pair] + momentum[task, pair], 0.0)


@inlined
def _reconcile(
    ascent: Ascent, row: tuple[int, int], movers: int, own: int, rate: np.float32
) -> None:
    """Raise the prices of one (task, kind) for the programs that moved so, and lower the rest."""
    prices, momentum = ascent.tariff.agreement[row], ascent.momentum.agreement[row]
    moves, bit = ascent.moves, np.uint8(1 << row[1])
    extra, own_move = _OWN_STEP * len(moves), (moves[own] & bit) > 0
    mean = (movers + extra * own_move) / (len(moves) + extra)
    up, down = np.float32(rate * (1 - mean)), np.float32(-rate * mean)
    for j in range(len(moves)):
        momentum[j] = _DECAY * momentum[j] + (up if moves[j] & bit else down)
        prices[j] += momentum[j]
    push = rate * extra * (own_move - mean)
    momentum[own] += push
    prices[own] += push
