"""A quick lower bound uses one multiplier for the capacity constraints of all tasks.

A hit pays the multiplier for its program's size at each task since the program's last use. So

    optimum >= shortest path with those payments - multiplier * number of tasks,

where sizes are shares of the capacity. docs/theory.md has the proof.
"""

import math

import numpy as np

from mec_gym import Instance
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.core.reuse import cacheable

_LOG_RANGE = math.log(1e-5), math.log(3)  # The multiplier is sought here, in typical misses.
_ROUNDING = 1e-9  # This share of the subtracted term allows for rounding.


def constant_multiplier_bound(instance: Instance, tasks: slice, previous: Ints) -> float:
    """Bound what any plan pays for these tasks, whatever it has cached before them.

    `previous` is the trace's `previous_use`.
    """
    from scipy.optimize import minimize_scalar

    costs, program = instance.costs.table[tasks.start : tasks.stop + 1], instance.program[tasks]
    limit, last = instance.system.cache_limit, previous[tasks]
    waits = np.arange(tasks.start, tasks.stop) - np.maximum(last, tasks.start - 1)
    could_hit = (last >= 0) & cacheable(instance)[program]
    usage = np.where(could_hit, instance.sizes[program] / (limit or 1) * waits, -1)
    typical = float(np.median(costs[: -1 : len(costs) // 100 + 1, MISS]))

    def bound(multiplier: float) -> float:
        return _shortest_path(costs, usage, multiplier) - (1 + _ROUNDING) * multiplier * len(usage)

    best = minimize_scalar(
        lambda log: -bound(typical * math.exp(log)), bounds=_LOG_RANGE, options={"xatol": 0.2}
    )
    return max(bound(0.0), -float(best.fun))


@compiled
def _shortest_path(costs: Floats, usage: Floats, multiplier: float) -> float:
    """The data may start and end on either side. A task whose usage is -1 always misses."""
    on_phone = on_server = 0.0
    for task in range(len(usage) - 1, -1, -1):
        local, miss = costs[task, LOCAL] + on_phone, costs[task, MISS]
        if usage[task] >= 0:
            miss = min(miss, multiplier * usage[task])
        edge = costs[task, EDGE] + miss + on_server
        on_phone = min(local, costs[task, UPLOAD] + edge)
        on_server = min(costs[task, DOWNLOAD] + local, edge)
    return min(on_phone, on_server)
