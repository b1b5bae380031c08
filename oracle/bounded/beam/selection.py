"""From children to the next states: merge twins, and keep the best."""

import numpy as np

from mec_gym.base.arrays import Floats
from mec_gym.base.compiling import inlined
from oracle.bounded.beam.types import KEPT, OFFLOADED, PARENT, Children, States, Tasks


@inlined
def merge(children: Children, born: int) -> int:
    """Keep the cheapest way into each state, at the front of the arrays; return how many."""
    size, buckets, key = 2, children.buckets, children.key
    while size < 2 * born:
        size *= 2
    for bucket in range(size):
        buckets[bucket] = -1
    distinct = 0
    for child in range(born):
        low, high = key[child, 0], key[child, 1]
        bucket = low & (size - 1)
        while buckets[bucket] >= 0 and (
            key[buckets[bucket], 0] != low or key[buckets[bucket], 1] != high
        ):
            bucket = (bucket + 1) & (size - 1)
        twin = buckets[bucket]
        if twin < 0:
            twin = buckets[bucket] = distinct
            distinct += 1
        elif children.cost[twin] <= children.cost[child]:
            continue
        _move(children, child, twin)
    return distinct


@inlined
def shortlist(children: Children, born: int, width: int) -> tuple[int, float]:
    """Move the `width` best children to the front; return how many, and the least rank dropped."""
    if born <= width:
        return born, np.inf
    rank, shuffled = children.rank, children.shuffled[:born]
    for child in range(born):
        shuffled[child] = rank[child]
    worst, ties, kept = _nth_least(shuffled, width), width, 0
    for child in range(born):
        ties -= rank[child] < worst
    for child in range(born):
        ties -= rank[child] == worst
        if rank[child] < worst or (rank[child] == worst and ties >= 0):
            _move(children, child, kept)
            kept += 1
    return kept, worst


@inlined
def settle(
    tasks: Tasks, task: int, parents: States, children: Children, alive: int, states: States
) -> None:
    """Turn the first `alive` children into states."""
    own = tasks.program[task]
    finished = own if tasks.next_use[task] == len(tasks.program) else -1
    for child in range(alive):
        step, evicted = children.step[child], children.evicted[child]
        parent, count = step // PARENT, 0
        for position in range(parents.length[parent]):
            j = parents.held[parent, position]
            states.held[child, count] = j
            count += j != finished and not evicted & 1
            evicted >>= 1
        if step & KEPT:
            states.held[child, count] = own
            count += 1
        states.length[child], states.at_edge[child] = count, step & OFFLOADED
        states.cost[child] = children.cost[child]
        states.key[child, 0], states.key[child, 1] = children.key[child, 0], children.key[child, 1]


@inlined
def _move(children: Children, child: int, to: int) -> None:
    children.step[to], children.evicted[to] = children.step[child], children.evicted[child]
    children.cost[to], children.rank[to] = children.cost[child], children.rank[child]
    children.key[to, 0], children.key[to, 1] = children.key[child, 0], children.key[child, 1]


@inlined
def _nth_least(values: Floats, n: int) -> float:
    """Quickselect, in place. Numba's np.partition takes seconds to compile."""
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
