"""Scoring many plans at once, for searches such as genetic algorithms."""

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.checks import bits
from mec_gym.core.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, UPLOAD
from mec_gym.model.instance import Instance


def evaluate_many(instance: Instance, offload: ArrayLike, cache: ArrayLike | None = None) -> Floats:
    """Serve `mec_gym.evaluate_many` for a single user."""
    flags = bits("offload", offload, (None, instance.num_tasks))
    hit, is_feasible = hits_of(instance, flags, cache)
    totals = moving_costs(instance.costs.table, flags) + (flags > hit) @ instance.costs.miss
    return np.where(is_feasible, totals, np.inf)


def hits_of(instance: Instance, offload: Bools, cache: ArrayLike | None) -> tuple[Bools, Bools]:
    """(P, M) which tasks are hits under (P, M, N) caches, and (P,) whether those are feasible."""
    hit, is_feasible = np.zeros_like(offload), np.ones(len(offload), np.bool_)
    if cache is not None:
        held = bits("cache", cache, (*offload.shape, instance.num_programs))
        limit = instance.system.cache_limit
        _follow_caches(instance.program, instance.sizes, limit, offload, held, hit, is_feasible)
    return hit, is_feasible


def moving_costs(costs: Floats, offload: Bools) -> Floats:
    """(P,) the part of each offloading's cost that no caching changes."""
    at_edge = np.pad(offload, ((0, 0), (1, 1)))
    before, now = at_edge[:, :-1], at_edge[:, 1:]
    causes = {LOCAL: ~now, EDGE: now, UPLOAD: now > before, DOWNLOAD: before > now}
    return np.sum([when @ costs[:, cause] for cause, when in causes.items()], axis=0)


@compiled
def _follow_caches(
    program: Ints,
    sizes: Floats,
    limit: float,
    offload: Bools,
    held: Bools,
    hit: Bools,
    is_feasible: Bools,
) -> None:
    for plan in range(len(offload)):
        for task in range(len(program)):
            load, is_causal = 0.0, True
            for j in range(held.shape[2]):
                if held[plan, task, j]:
                    load += sizes[j]
                    uploaded = task > 0 and offload[plan, task - 1] and program[task - 1] == j
                    is_causal &= uploaded or (task > 0 and held[plan, task - 1, j])
            if load > limit or not is_causal:
                is_feasible[plan] = False
                break
            hit[plan, task] = offload[plan, task] and held[plan, task, program[task]]
