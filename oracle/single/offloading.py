"""The best offloading for a fixed caching is a shortest path over two states.

The state is where the data is: on the phone or on the server. The same path, with every possible
hit counted as a hit, gives the simple lower bound.
"""

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.model.evaluation import cached_tasks
from oracle.core.reuse import cacheable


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
