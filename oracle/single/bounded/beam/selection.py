"""The next states are chosen from the children: equal ones are merged, and the best are kept."""

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.compiling import inlined
from oracle.single.bounded.beam.states import KEPT, OFFLOADED, PARENT, BeamProblem, Children, States


@inlined
def merge_equal(children: Children, num_children: int) -> int:
    """Move the cheapest child for each state to the front, and return how many there are."""
    size, buckets, key = 2, children.buckets, children.key
    while size < 2 * num_children:
        size *= 2
    for bucket in range(size):
        buckets[bucket] = -1
    distinct = 0
    for child in range(num_children):
        low, high = key[child, 0], key[child, 1]
        bucket = low & (size - 1)
        while buckets[bucket] >= 0 and (
            key[buckets[bucket], 0] != low or key[buckets[bucket], 1] != high
        ):
            bucket = (bucket + 1) & (size - 1)
        equal = buckets[bucket]
        if equal < 0:
            equal = buckets[bucket] = distinct
            distinct += 1
        elif children.cost[equal] <= children.cost[child]:
            continue
        _move(children, child, equal)
    return distinct


@inlined
def keep_best(children: Children, num_children: int, width: int) -> tuple[int, float]:
    """Move the `width` best children to the front. Return how many, and the least rank dropped."""
    if num_children <= width:
        return num_children, np.inf
    rank, shuffled = children.rank, children.shuffled[:num_children]
    for child in range(num_children):
        shuffled[child] = rank[child]
    worst, ties, kept = _nth_least(shuffled, width), width, 0
    for child in range(num_children):
        ties -= rank[child] < worst
    for child in range(num_children):
        ties -= rank[child] == worst
        if rank[child] < worst or (rank[child] == worst and ties >= 0):
            _move(children, child, kept)
            kept += 1
    return kept, worst


@inlined
def write_states(
    problem: BeamProblem, task: int, parents: States, children: Children, count: int, states: States
) -> None:
    """Turn the first `count` children into states."""
    needed = problem.program[task]
    finished = needed if problem.next_use[task] == len(problem.program) else -1
    for child in range(count):
        step, evicted = children.step[child], children.evicted[child]
        parent, length = step // PARENT, 0
        for position in range(parents.length[parent]):
            j = parents.held[parent, position]
            states.held[child, length] = j
            length += j != finished and not evicted & 1
            evicted >>= 1
        if step & KEPT:
            states.held[child, length] = needed
            length += 1
        states.length[child], states.at_edge[child] = length, step & OFFLOADED
        states.cost[child] = children.cost[child]
        states.key[child, 0], states.key[child, 1] = children.key[child, 0], children.key[child, 1]


@inlined
def _move(children: Children, child: int, to: int) -> None:
    children.step[to], children.evicted[to] = children.step[child], children.evicted[child]
    children.cost[to], children.rank[to] = children.cost[child], children.rank[child]
    children.key[to, 0], children.key[to, 1] = children.key[child, 0], children.key[child, 1]


@inlined
def _nth_least(values: Floats, n: int) -> float:
    """Run quickselect in place. Numba's np.partition takes seconds to compile."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[n], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < n else low, right if left > n else high
    return values[n]
