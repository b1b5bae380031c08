"""The online optimum's decisions, from a value table and the costs that an observation shows."""

import math

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.base.compiling import inlined, without_allocation
from mec_gym.envs.observation import AT_EDGE, CACHED, ENDING, IS_CURRENT, NUM_TASK_FIELDS
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.caches import CacheTable


@without_allocation
def decide(
    observation: Singles,
    value: Floats,
    unit: float,
    members: Bools,
    first: Ints,
    targets: Ints,
    grown: CacheTable,
) -> tuple[bool, int, int]:
    """Whether to offload, the cache to hold next, and the discrete action for that."""
    count, program, cache = len(grown), 0, 0
    for j in range(count):
        if observation[NUM_TASK_FIELDS + IS_CURRENT * count + j]:
            program = j
        if observation[NUM_TASK_FIELDS + CACHED * count + j]:
            cache = max(grown[j, cache], 0)
    later = min(round(1 / max(observation[ENDING], 1e-9)), len(value)) - 1
    extra = _surcharge(observation, observation[AT_EDGE] > 0, members[cache, program])
    entry = program * len(members) + cache
    choices = targets[first[entry] : first[entry + 1]]
    offload, target = _choose(extra, value[later, program], unit, cache, choices)
    action = int(offload)
    for j in range(count):
        if members[cache, j] and not members[target, j]:
            action = 2 + j
    return offload, target, action


@without_allocation
def decide_all(
    features: Singles,
    programs: Ints,
    value: Floats,
    unit: float,
    members: Bools,
    first: Ints,
    targets: Ints,
    offload: Bools,
    caches: Ints,
) -> None:
    """`decide` for each task in turn, from its five observed costs. `caches` are those before."""
    at_edge, cache = False, 0
    for task in range(len(programs)):
        program, caches[task] = programs[task], cache
        extra = _surcharge(features[task], at_edge, members[cache, program])
        entry, after = program * len(members) + cache, value[len(programs) - 1 - task, program]
        choices = targets[first[entry] : first[entry + 1]]
        at_edge, cache = _choose(extra, after, unit, cache, choices)
        offload[task] = at_edge


@inlined
def _surcharge(costs: Singles, at_edge: bool, hit: bool) -> float:
    """What an edge run of this task costs over a local one, in observed cost units."""
    extra = math.expm1(costs[EDGE]) - math.expm1(costs[LOCAL])
    extra += -math.expm1(costs[DOWNLOAD]) if at_edge else math.expm1(costs[UPLOAD])
    return extra + (0.0 if hit else math.expm1(costs[MISS]))


@inlined
def _choose(
    extra: float, after: Floats, unit: float, cache: int, choices: Ints
) -> tuple[bool, int]:
    """Whether to offload, and the cache that follows: the best of `choices`, if so."""
    best, least = cache, np.inf
    for target in choices:
        if after[target, 1] / unit < least:
            best, least = target, after[target, 1] / unit
    offload = extra < after[cache, 0] / unit - least
    return offload, best if offload else cache
