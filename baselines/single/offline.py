"""The paper's two benchmark schemes (section VI). Both see the future."""

from typing import Any

import numpy as np

import oracle
from baselines.network.offline import oblivious_to_caches, popular_caches
from mec_gym import Instance, Network
from oracle.caching import pack_popular
from oracle.offloading import two_state_path


def popular_cache(instance: Instance | Network) -> Any:
    """Cache the most frequent programs that fit, then offload optimally.

    Each program enters the cache at its first task, which causality forces to be offloaded.
    In a network, each server goes by its own cell, and the places are good rather than optimal.
    """
    if isinstance(instance, Network):
        return popular_caches(instance)
    placement = pack_popular(instance, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_offloading(instance, placement).plan


def cache_oblivious(instance: Instance | Network, *, time_limit: float | None = None) -> Any:
    """Offload as if every program were cached, then cache optimally.

    In a network, both halves are searched for with a fixed effort.
    """
    if isinstance(instance, Network):
        return oblivious_to_caches(instance)
    _, offload = two_state_path(instance.costs.table, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_caching(instance, offload, time_limit=time_limit).plan
