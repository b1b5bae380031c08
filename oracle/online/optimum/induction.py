"""Backward induction over every state: (later tasks, last program, cache, side).

Offloading is best when the task's extra cost at the edge is below the *advantage* of an edge run:

    advantage = value after a local run - least value after an edge run

With the samples sorted by extra cost, the expectation over a task is therefore a partial sum.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from oracle.online.distributions.tasks import TaskSamples
from oracle.online.optimum.cache_space import CacheSpace, Successors

# A *split* divides the sorted samples into the offloaded ones and the rest. It holds the number and
# the share that are offloaded, the extra costs just below and above it, and the task's mean cost.
_NUMBER, _SHARE, _BELOW, _ABOVE, _COST = range(5)


class FullTable(NamedTuple):
    """A value function that stores every state."""

    expected: float  # It is the value before the first task.
    value: Floats  # The value after a task is value[later tasks, its program, cache, side].

    def look_up(self, space: CacheSpace, later: Ints, programs: Ints, caches: Ints) -> Floats:
        """Return the values of these states after a task, as [state, side]."""
        rows = (later * self.value.shape[1] + programs) * len(space.members) + caches
        return self.value.reshape(-1, 2).take(rows, axis=0)


def solve_full(
    samples: TaskSamples, start: Floats, transitions: Floats, space: CacheSpace, num_tasks: int
) -> FullTable:
    """Return the optimal value function. `start` is the distribution of the first program."""
    count, num_caches = len(start), len(space.members)
    value = np.zeros((num_tasks + 1, count, num_caches, 2))
    value[0, :, :, 1] = samples.download.mean()
    rows = np.where(space.members.T, count, np.arange(count)[:, None]).ravel()
    before, splits = np.empty((count, 2 * num_caches)), np.zeros((len(rows), 2, 5))
    by_task = value.reshape(-1, *before.shape)
    _induce(*_extra_costs(samples), rows, space.successors, transitions, splits, by_task, before)
    return FullTable(float(start @ before[:, 0]), value[:-1])


def _extra_costs(samples: TaskSamples) -> tuple[Floats, Floats]:
    """Tabulate the extra cost of offloading, by missing program and side. Row N is for a hit.

    The first array, (N + 1, 2, K + 2), has the sorted extra costs between -inf and inf. The second,
    (N + 1, 2, K + 1), has a task's expected cost if the first 0 to K samples are offloaded.
    """
    saving, count = samples.local - samples.edge, len(samples.local)
    miss = np.vstack([samples.miss, np.zeros_like(saving)])
    if_hit = np.stack([samples.upload - saving, -samples.download - saving])
    extra, cost = np.empty((len(miss), 2, count + 2)), np.zeros((len(miss), 2, count + 1))
    extra[..., 0], extra[..., -1] = -np.inf, np.inf
    np.add(miss[:, None], if_hit, out=extra[..., 1:-1]).sort(axis=2)
    np.cumsum(extra[..., 1:-1], axis=2, out=cost[..., 1:])
    cost /= count
    cost += samples.local.mean() + np.array([[0], [samples.download.mean()]])
    return extra, cost


@without_allocation
def _induce(
    extra: Floats,
    cost: Floats,
    rows: Ints,
    successors: Successors,
    transitions: Floats,
    splits: Floats,
    value: Floats,
    before: Floats,
) -> None:
    """Fill `value` from its first row, and leave the values before the first task in `before`.

    The last axis of both is 2 * cache + side. `rows` gives each entry's row of `extra`. An
    advantage changes little from task to task, so each state keeps its split until it is wrong.
    """
    members, first, targets = successors
    for later in range(len(value) - 1):
        for program in range(len(before)):
            after, costs = value[later, program], before[program]
            for cache in range(len(members)):
                entry, after_edge = np.uint32(program * len(members) + cache), np.inf
                for index in range(np.uint32(first[entry]), np.uint32(first[entry + 1])):
                    other = after[np.uint32(2 * targets[index] + 1)]
                    after_edge = other if other < after_edge else after_edge
                after_local = after[2 * cache]
                advantage = after_local - after_edge
                for side in range(2):
                    split = splits[entry, side]
                    if not split[_BELOW] < advantage <= split[_ABOVE]:
                        _move(split, extra[rows[entry], side], cost[rows[entry], side], advantage)
                    costs[2 * cache + side] = split[_COST] + after_local - split[_SHARE] * advantage
        add_expectation(transitions, before, value[later + 1])


@inlined
def _move(split: Floats, extra: Floats, cost: Floats, advantage: float) -> None:
    number = int(split[_NUMBER])
    while extra[number + 1] < advantage:
        number += 1
    while number > 0 and extra[number] >= advantage:
        number -= 1
    split[_NUMBER], split[_SHARE], split[_COST] = number, number / (len(cost) - 1), cost[number]
    split[_BELOW], split[_ABOVE] = extra[number], extra[number + 1]


@inlined
def add_expectation(transitions: Floats, before: Floats, value: Floats) -> None:
    """Compute value += transitions @ before."""
    for last in range(len(value)):
        for following in range(len(value)):
            probability = transitions[last, following]
            for cell in range(value.shape[1]):
                value[last, cell] += probability * before[following, cell]
