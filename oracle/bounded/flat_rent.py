"""A quick bound for when time is short: one rent on all the cache's room, at all times.

A hit pays rent for its program's size since that program's last task, and the rent on the whole
capacity is handed back. No feasible plan pays more than it gets, so the cheapest path is a bound.
"""

import math

import numpy as np

from mec_gym import Instance
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.reuse import cacheable

_LOG_RENTS = math.log(1e-5), math.log(3)  # of the whole cache for one task, in typical misses
_ROUNDING = 1e-9  # of the rent handed back


def flat_rent_bound(instance: Instance, tasks: slice, previous: Ints) -> float:
    """A bound on what any plan pays for these tasks, whatever it holds before them.

    `previous` is every task's previous use.
    """
    from scipy.optimize import minimize_scalar

    costs, program = instance.costs.table[tasks.start : tasks.stop + 1], instance.program[tasks]
    limit, last = instance.system.cache_limit, previous[tasks]
    waits = np.arange(tasks.start, tasks.stop) - np.maximum(last, tasks.start - 1)
    could_hit = (last >= 0) & cacheable(instance)[program]
    room = np.where(could_hit, instance.sizes[program] / (limit or 1) * waits, -1)
    typical = float(np.median(costs[: -1 : len(costs) // 100 + 1, MISS]))

    def bound(rent: float) -> float:
        return _cheapest(costs, room, rent) - (1 + _ROUNDING) * rent * len(room)

    best = minimize_scalar(
        lambda log: -bound(typical * math.exp(log)), bounds=_LOG_RENTS, options={"xatol": 0.2}
    )
    return max(bound(0.0), -float(best.fun))


@compiled
def _cheapest(costs: Floats, room: Floats, rent: float) -> float:
    """The shortest path on which data enters and leaves for free. A room of -1 always misses."""
    on_phone = on_server = 0.0
    for task in range(len(room) - 1, -1, -1):
        miss = costs[task, MISS]
        stay = costs[task, LOCAL] + on_phone
        leave = costs[task, EDGE] + (miss if room[task] < 0 else min(miss, rent * room[task]))
        leave += on_server
        on_phone = min(stay, costs[task, UPLOAD] + leave)
        on_server = min(costs[task, DOWNLOAD] + stay, leave)
    return min(on_phone, on_server)
