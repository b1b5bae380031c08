"""A search over offloading alone can use these to give each candidate its best caching."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import Instance, evaluate
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.checks import as_array, bits
from mec_gym.core.compiling import compiled
from mec_gym.core.models import model_of_instance
from mec_gym.model.evaluation import moving_costs
from oracle.core.caches import HELD, CacheTable, cache_table
from oracle.methods import SOLVERS, solve_caching
from oracle.single import dp
from oracle.single.caching import pack_greedily

MAX_WORK = 5_000_000  # This limits caches times tasks, for each candidate.


def complete_plan(instance: Any, offload: ArrayLike) -> Any:
    """Return the plan with this offloading and its best caching; see `solve_caching`."""
    return solve_caching(instance, offload).plan


def score_offloadings(instance: Any, offloads: ArrayLike) -> Floats:
    """Return the TEC that `complete_plan` gives each row of a (P, M) array of 0 and 1.

    Where the cache can be filled in too many ways, it is packed greedily instead. The score is
    then that of a feasible plan, which `complete_plan` may improve on. With several users, each
    of the P candidates is what `complete_plan` takes. For task graphs the cache always follows
    Belady's rule, so `complete_plan` may improve on the score there too.

    >>> import mec_gym
    >>> instance = mec_gym.generate()
    >>> everywhere, nowhere = score_offloadings(instance, [[1] * 400, [0] * 400])
    >>> bool(everywhere < nowhere)
    True
    """
    if not isinstance(instance, Instance):
        if quick := SOLVERS[model_of_instance(instance).name].score_offloadings:
            return quick(instance, offloads)
        return np.array([solve_caching(instance, each).tec for each in as_array(offloads)])
    flags = bits("offloads", offloads, (None, instance.num_tasks))
    space = dp.state_space(instance.program, instance.sizes, instance.system.cache_limit, MAX_WORK)
    if space is None:
        return np.array([evaluate(instance, pack_greedily(instance, row)).tec for row in flags])
    table = cache_table(space.num_slots, space.caches)
    misses = [
        _least_misses(instance.costs.miss, space.slot, space.is_last, table, row) for row in flags
    ]
    return moving_costs(instance.costs.table, flags) + misses


@compiled
def _least_misses(
    miss: Floats, slot: Ints, is_last: Bools, table: CacheTable, offload: Bools
) -> float:
    """Run the dynamic program of `dp` for a fixed offloading, without recovering a plan."""
    value, always = np.zeros(table.shape[1]), 0.0
    for task in range(len(slot) - 1, -1, -1):
        item, last = slot[task], is_last[task]
        if item < 0:
            always += offload[task] * miss[task]
        elif offload[task] or last:
            for without in range(len(value)):
                holding, after = table[item, without], value[without]
                if holding >= 0:
                    after = value[holding] = after if last else min(after, value[holding])
                if holding != HELD:
                    value[without] = after + offload[task] * miss[task]
    return always + value[0]
