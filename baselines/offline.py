"""The paper's two benchmark schemes (section VI). Both see the future."""

import numpy as np

import oracle
from mec_gym import Instance, Plan
from oracle.offloading import two_state_path


def popular_cache(instance: Instance) -> Plan:
    """Cache the most frequent programs that fit, then offload optimally.

    Each program enters the cache at its first task, which causality forces to be offloaded.
    """
    used, first_task, counts = np.unique(instance.program, return_index=True, return_counts=True)
    load, stays = 0.0, []
    for rank in np.argsort(-counts, kind="stable"):
        size, start = instance.sizes[used[rank]], first_task[rank] + 1
        if load + size <= instance.system.cache_limit and start < instance.num_tasks:
            load += size
            stays.append((used[rank], start, instance.num_tasks))
    placement = Plan.from_stays(np.ones(instance.num_tasks), stays)
    return oracle.solve_offloading(instance, placement).plan


def cache_oblivious(instance: Instance, *, time_limit: float | None = None) -> Plan:
    """Offload as if every program were cached, then cache optimally."""
    _, offload = two_state_path(instance.costs.table, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_caching(instance, offload, time_limit=time_limit).plan
