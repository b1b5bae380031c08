"""A quick rule that gives an offloading good caches, and a search over offloading that uses it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import GraphInstance, Plan
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.checks import bits
from mec_gym.core.compiling import compiled
from mec_gym.graph.model.evaluation import score_hits
from mec_gym.graph.model.schedule import num_times
from oracle.core.clock import Deadline
from oracle.core.reuse import plan_from_hits

MOVE_WORK = 300_000_000  # Trying a move takes ten units for each task, and one for each edge.


def score_offloadings(instance: GraphInstance, offloads: ArrayLike) -> Floats:
    """Serve `oracle.score_offloadings` for task graphs."""
    flags = bits("offloads", offloads, (None, instance.num_tasks))
    hits = _hits(instance.program, instance.sizes, instance.system.cache_limit, flags, flags)
    return score_hits(instance.costs, flags, hits, num_times(instance.costs))


def improve_by_moves(instance: GraphInstance, offload: Bools, deadline: Deadline) -> Bools:
    """Move one task after another to its other side, as long as that lowers the score."""
    count, best = instance.num_tasks, score_offloadings(instance, offload[None])[0]
    tries = int(MOVE_WORK / (10 * count + len(instance.costs.parents)))
    offload, failed = offload.copy(), 0
    for attempt in range(tries):
        if failed == count or deadline.passed:
            break
        offload[attempt % count] ^= True
        if (tec := score_offloadings(instance, offload[None])[0]) < best:
            best, failed = tec, 0
        else:
            offload[attempt % count] ^= True
            failed += 1
    return offload


def caches_by_next_use(instance: Any, offload: Bools, wanted: Bools) -> Plan:
    """The plan that has those of the `wanted` hits for which the rule finds room."""
    limit = instance.system.cache_limit
    hits = _hits(instance.program, instance.sizes, limit, offload[None], wanted[None])
    return plan_from_hits(instance, offload, hits[0])


@compiled
def _hits(program: Ints, sizes: Floats, limit: float, offload: Bools, wanted: Bools) -> Bools:
    """Belady's rule: where room is short, the program whose next hit is furthest away leaves."""
    hits, count = np.zeros(offload.shape, np.bool_), len(program)
    next_hit = np.empty(count, np.int64)
    upcoming = np.empty(len(sizes), np.int64)
    awaited = np.empty(len(sizes), np.int64)
    for row in range(len(offload)):
        upcoming[:], held = -1, 0
        for task in range(count - 1, -1, -1):
            if offload[row, task]:
                next_hit[task] = upcoming[program[task]]
                upcoming[program[task]] = task if wanted[row, task] else -1
        # `awaited[:held]` has the next hit of each cached program, in rising order.
        for task in range(count):
            if held and awaited[0] == task:
                hits[row, task], held = True, held - 1
                for place in range(held):
                    awaited[place] = awaited[place + 1]
            if offload[row, task] and next_hit[task] >= 0 and sizes[program[task]] <= limit:
                place, held = held, held + 1
                while place and awaited[place - 1] > next_hit[task]:
                    awaited[place], place = awaited[place - 1], place - 1
                awaited[place], load = next_hit[task], 0.0
                for place in range(held):
                    load += sizes[program[awaited[place]]]
                    if load > limit:
                        held = place
                        break
    return hits
