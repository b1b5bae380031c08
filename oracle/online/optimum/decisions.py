"""The online optimum's decisions, from a value table and an observation.

It offloads when the task's extra cost at the edge is less than the value that an edge run saves.
"""

import math

from mec_gym.core.arrays import Floats, Ints, Singles
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.envs.observation import AT_EDGE, CACHED, ENDING, IS_CURRENT, NUM_TASK_FIELDS
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.core.caches import CacheTable
from oracle.online.optimum.cache_space import Successors, best_successor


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
