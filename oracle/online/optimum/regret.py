"""The regret of each decision in a plan, measured by the optimal value function.

regret = (the decision's cost + the value after it) - (the least such sum from that state)
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Floats, Ints
from oracle.online.optimum.cache_space import CacheSpace
from oracle.online.optimum.compact import CompactTable
from oracle.online.optimum.induction import FullTable

ValueTable = FullTable | CompactTable


class Regret(NamedTuple):
    """Over episodes, the mean sum of all regrets is a policy's excess over the online optimum.

    Attributes:
        offloading: (M,) The TEC lost by each task's side, with the best cache for that side.
        caching: (M,) The further TEC lost by the cache that the task left.
        expected: The optimum's expected TEC, given this episode's programs.
    """

    offloading: Floats
    caching: Floats
    expected: float


def regret_of(instance: Instance, plan: Plan, space: CacheSpace, table: ValueTable) -> Regret:
    """Compare each decision of a feasible plan with the best one from the same state."""
    costs, offload, caches = instance.costs, plan.offload, _caches_held(plan, space)
    compared, starts, counts = _caches_to_compare(instance.program, caches, space)
    later = np.arange(instance.num_tasks)[::-1]
    value = table.look_up(space, later.repeat(counts), instance.program.repeat(counts), compared)
    taken, after_local = value[starts + 1, offload.astype(np.int64)], value[starts, 0]
    on_server = value[:, 1]
    on_server[starts] = on_server[starts + 1] = np.inf  # Only the successors enter the minimum.
    after_edge = np.minimum.reduceat(on_server, starts)

    at_edge, miss = np.append(False, offload[:-1]), ~space.members[caches[:-1], instance.program]
    if_local = after_local + (costs.local + at_edge * costs.download[:-1])
    if_edge = after_edge + (costs.edge + ~at_edge * costs.upload + miss * costs.miss)
    offloading = np.where(offload, if_edge, if_local) - np.minimum(if_local, if_edge)
    caching = taken - np.where(offload, after_edge, after_local)
    return Regret(offloading, np.maximum(caching, 0), table.expected)  # Rounding can go below 0.


def _caches_held(plan: Plan, space: CacheSpace) -> Ints:
    """Return the cache before each task, and then the empty cache."""
    program, start, stop = plan.stays.T
    changes = np.zeros((len(space.grown), len(plan.offload) + 1), np.bool_)
    changes[program, start] = changes[program, stop] = True
    caches = np.zeros(len(plan.offload) + 1, np.int64)
    for grown, held in zip(space.grown, np.logical_xor.accumulate(changes, axis=1), strict=True):
        np.copyto(caches, grown.take(caches), where=held)
    return caches


def _caches_to_compare(programs: Ints, caches: Ints, space: CacheSpace) -> tuple[Ints, Ints, Ints]:
    """List for each task the cache before it, the cache after it, and all the successors.

    Return the lists joined together, the start of each list, and the length of each.
    """
    entries = programs * len(space.members) + caches[:-1]
    counts = 2 + space.first[entries + 1] - space.first[entries]
    starts = np.cumsum(counts) - counts
    offsets = np.repeat(space.first[entries] - starts - 2, counts)
    compared = space.targets.take(offsets + np.arange(len(offsets)), mode="clip")
    compared[starts], compared[starts + 1] = caches[:-1], caches[1:]
    return compared, starts, counts
