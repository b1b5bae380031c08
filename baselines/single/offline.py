"""The paper's two benchmark schemes (section VI), for a single user. Both see the future."""

import numpy as np

import oracle
from mec_gym import Instance, Plan
from oracle.core.reuse import pack_popular
from oracle.single.offloading import two_state_path


def popular_programs(instance: Instance) -> Plan:
    """Cache the most frequent programs that fit, then offload optimally."""
    placement = pack_popular(instance, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_offloading(instance, placement).plan


def oblivious_to_cache(instance: Instance, time_limit: float | None) -> Plan:
    """Offload as if every program were cached, then cache optimally."""
    _, offload = two_state_path(instance.costs.table, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_caching(instance, offload, time_limit=time_limit).plan
