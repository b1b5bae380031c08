"""Backward induction over (tasks left, last program, cache, where the data is)."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import inlined, without_allocation
from oracle.online.choices import Choices


class Samples(NamedTuple):
    """K equally likely tasks, as TEC; the result's download is distributed like any other."""

    local: Floats  # (K,)
    edge: Floats  # (K,)
    upload: Floats  # (K,)
    miss: Floats  # (N, K), for each program
    download: Floats  # (K,)


# A state's cut, between the samples for which offloading last won and the rest: how many won,
# their share, the dearest of them, the cheapest of the rest, and the task's own expected cost.
_NUMBER, _SHARE, _BELOW, _ABOVE, _COST = range(5)


def expected_costs(
    samples: Samples, start: Floats, transitions: Floats, choices: Choices, num_tasks: int
) -> tuple[float, Floats]:
    """The least expected cost of an episode, and of what remains after each task.

    The second is indexed [later tasks, this task's program, cache, at_edge].
    """
    count, num_caches = len(start), len(choices.members)
    value = np.zeros((num_tasks + 1, count, num_caches, 2))
    value[0, :, :, 1] = samples.download.mean()
    rows = np.where(choices.members.T, count, np.arange(count)[:, None]).ravel()
    before, cuts = np.empty((count, 2 * num_caches)), np.zeros((len(rows), 2, 5))
    by_task = value.reshape(-1, *before.shape)
    _induce(*_surcharges(samples), rows, *choices[1:3], transitions, cuts, by_task, before)
    return float(start @ before[:, 0]), value[:-1]


def _surcharges(samples: Samples) -> tuple[Floats, Floats]:
    """What offloading costs over staying local, by program (the last row is a hit) and side.

    Returns:
        (N + 1, 2, K + 2) the samples, sorted, between the two infinities.
        (N + 1, 2, K + 1) a task's expected cost if the first 0 to K of them are offloaded.
    """
    saving, count = samples.local - samples.edge, len(samples.local)
    penalty = np.vstack([samples.miss, np.zeros_like(saving)])
    moving = np.stack([samples.upload - saving, -samples.download - saving])
    extra, cost = np.empty((len(penalty), 2, count + 2)), np.zeros((len(penalty), 2, count + 1))
    extra[..., 0], extra[..., -1] = -np.inf, np.inf
    np.add(penalty[:, None], moving, out=extra[..., 1:-1]).sort(axis=2)
    np.cumsum(extra[..., 1:-1], axis=2, out=cost[..., 1:])
    cost /= count
    cost += samples.local.mean() + np.array([[0], [samples.download.mean()]])
    return extra, cost


@without_allocation
def _induce(
    extra: Floats,
    cost: Floats,
    rows: Ints,
    first: Ints,
    targets: Ints,
    transitions: Floats,
    cuts: Floats,
    value: Floats,
    before: Floats,
) -> None:
    """Fill `value` from its first row, leaving in `before` the cost from the first task on.

    Offloading wins for the surcharges below the future's advantage, so the expectation is a
    partial sum. That cut hardly moves from task to task: each state remembers the samples on
    either side of it, and walks to a new one only when the advantage leaves them.

    The last axis of `value` and `before` is 2 * cache + side. `rows` has each (program, cache)'s
    row of the surcharges.
    """
    num_caches = before.shape[1] // 2
    for later in range(len(value) - 1):
        for program in range(len(before)):
            after, costs = value[later, program], before[program]
            for cache in range(num_caches):
                entry, best = np.uint32(program * num_caches + cache), np.inf
                for index in range(np.uint32(first[entry]), np.uint32(first[entry + 1])):
                    leave = after[np.uint32(2 * targets[index] + 1)]
                    best = leave if leave < best else best
                stay = after[2 * cache]
                advantage = stay - best
                for side in range(2):
                    cut = cuts[entry, side]
                    if not cut[_BELOW] < advantage <= cut[_ABOVE]:
                        _move_cut(extra[rows[entry], side], cost[rows[entry], side], cut, advantage)
                    costs[2 * cache + side] = cut[_COST] + stay - cut[_SHARE] * advantage
        mix(transitions, before, value[later + 1])


@inlined
def _move_cut(extra: Floats, cost: Floats, cut: Floats, advantage: float) -> None:
    number = int(cut[_NUMBER])
    while extra[number + 1] < advantage:
        number += 1
    while number > 0 and extra[number] >= advantage:
        number -= 1
    cut[_NUMBER], cut[_SHARE], cut[_COST] = number, number / (len(cost) - 1), cost[number]
    cut[_BELOW], cut[_ABOVE] = extra[number], extra[number + 1]


@inlined
def mix(transitions: Floats, before: Floats, value: Floats) -> None:
    """Add to each row of `value` the expectation over the rows of `before` that may follow it."""
    for last in range(len(value)):
        for following in range(len(value)):
            chance = transitions[last, following]
            for cell in range(value.shape[1]):
                value[last, cell] += chance * before[following, cell]
