"""The online optimum's decisions from a value table, and the regret of any other decisions.

It offloads when the task's extra cost at the edge is less than the value that an edge run saves.

    regret = (a decision's cost + the value after it) - (the least such sum from that state)
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Floats, Ints, Singles
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.envs.observation import AT_EDGE, CACHED, ENDING, IS_CURRENT, NUM_TASK_FIELDS
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.core.caches import CacheTable
from oracle.online.optimum.cache_space import CacheSpace, Successors, best_successor
from oracle.online.optimum.compact import CompactTable
from oracle.online.optimum.induction import FullTable

ValueTable = FullTable | CompactTable


@without_allocation
def decide(
    observation: Singles, value: Floats, unit: float, successors: Successors, grown: CacheTable
) -> tuple[bool, int, int]:
    """Return whether to offload, the cache to hold next, and the discrete action that does so."""
    members, program, cache, count = successors[0], 0, 0, len(grown)
    for j in range(count):
        if observation[NUM_TASK_FIELDS + IS_CURRENT * count + j]:
            program = j
        if observation[NUM_TASK_FIELDS + CACHED * count + j]:
            cache = max(grown[j, cache], 0)
    later = min(round(1 / max(observation[ENDING], 1e-9)), len(value)) - 1
    state = program, cache, observation[AT_EDGE] > 0
    offload, target = _choose(observation, value[later, program], unit, successors, state)
    action = int(offload)
    for j in range(count):
        if members[cache, j] and not members[target, j]:
            action = 2 + j
    return offload, target, action


@without_allocation
def decide_all(
    costs: Singles, programs: Ints, value: Floats, unit: float, successors: Successors, plan: Ints
) -> None:
    """Decide every task. Write its side to plan[0], and the cache before it to plan[1]."""
    at_edge, cache = False, 0
    for task, program in enumerate(programs):
        after, state = value[len(programs) - 1 - task, program], (program, cache, at_edge)
        at_edge, target = _choose(costs[task], after, unit, successors, state)
        plan[0, task], plan[1, task], cache = at_edge, cache, target


@inlined
def _choose(
    costs: Singles, after: Floats, unit: float, successors: Successors, state: tuple[int, int, bool]
) -> tuple[bool, int]:
    """Return whether to offload, and the next cache. Observed costs are log(1 + cost / unit)."""
    members, (program, cache, at_edge) = successors[0], state
    extra = math.expm1(costs[EDGE]) - math.expm1(costs[LOCAL])
    extra += -math.expm1(costs[DOWNLOAD]) if at_edge else math.expm1(costs[UPLOAD])
    extra += 0.0 if members[cache, program] else math.expm1(costs[MISS])
    best, after_edge = best_successor(successors, program, cache, after, unit)
    offload = extra < after[cache, 0] / unit - after_edge
    return offload, best if offload else cache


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
