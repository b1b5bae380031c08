"""The best offloading for a fixed caching is a shortest path over two states.

The state is where the data is: on the phone or on the server. The same path, with every possible
hit counted as a hit, gives the simple lower bound.

A tighter bound uses one multiplier for the capacity constraints of all tasks. A hit pays it for its
program's share of the capacity, at each task since the program's last use. docs/theory.md proves

    optimum >= shortest path with those payments - multiplier * number of tasks.
"""

import math

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.model.evaluation import cached_tasks
from oracle.core.reuse import cacheable

_LOG_RANGE = math.log(1e-5), math.log(3)  # The multiplier is sought here, in typical misses.
_ROUNDING = 1e-9  # This share of the subtracted term allows for rounding.


def best_offloading(instance: Instance, placement: Plan) -> tuple[Plan, float]:
    """Return the best offloading for the plan's cache contents, and its cost."""
    cached, forced = placement_terms(instance, placement)
    cost, offload = two_state_path(instance.costs.table, cached, forced)
    return Plan.from_stays(offload, placement.stays), cost


def placement_terms(instance: Instance, placement: Plan) -> tuple[Bools, Bools]:
    """Return which tasks find their program cached, and which must upload it (Lemma 1)."""
    forced = np.zeros(instance.num_tasks, np.bool_)
    forced[placement.stays[:, 1] - 1] = True
    return cached_tasks(instance, placement), forced


def could_hit(instance: Instance) -> Bools:
    """Return which tasks are not their program's first, and have a program that fits."""
    tasks, first = np.arange(instance.num_tasks), np.full(instance.num_programs, instance.num_tasks)
    np.minimum.at(first, instance.program, tasks)
    return (first[instance.program] < tasks) & cacheable(instance)[instance.program]


def simple_bound(instance: Instance) -> float:
    """Return a quick lower bound, in which every task that could hit does hit."""
    return two_state_path(instance.costs.table, could_hit(instance))[0]


def two_state_path(
    costs: Floats, cached: Bools, forced: Bools | None = None
) -> tuple[float, Bools]:
    """Return the least cost and its offloading, if `cached` tasks hit and `forced` ones offload."""
    offload = np.zeros(len(cached), np.bool_)
    forced = np.zeros_like(offload) if forced is None else forced
    return _path(costs, cached, forced, np.zeros((len(cached), 2), np.bool_), offload), offload


@compiled
def _path(costs: Floats, cached: Bools, forced: Bools, decision: Bools, offload: Bools) -> float:
    on_phone, on_server = 0.0, costs[-1, DOWNLOAD]
    for task in range(len(cached) - 1, -1, -1):
        local = np.inf if forced[task] else costs[task, LOCAL] + on_phone
        edge = costs[task, EDGE] + (0.0 if cached[task] else costs[task, MISS]) + on_server
        on_phone = min(local, costs[task, UPLOAD] + edge)
        on_server = min(costs[task, DOWNLOAD] + local, edge)
        decision[task, 0] = on_phone < local
        decision[task, 1] = edge < costs[task, DOWNLOAD] + local
    at_edge = False
    for task in range(len(cached)):
        at_edge = decision[task, 1] if at_edge else decision[task, 0]
        offload[task] = at_edge
    return on_phone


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
        earned = (1 + _ROUNDING) * multiplier * len(usage)
        return _path_with_payments(costs, usage, multiplier) - earned

    best = minimize_scalar(
        lambda log: -bound(typical * math.exp(log)), bounds=_LOG_RANGE, options={"xatol": 0.2}
    )
    return max(bound(0.0), -float(best.fun))


@compiled
def _path_with_payments(costs: Floats, usage: Floats, multiplier: float) -> float:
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
