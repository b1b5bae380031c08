"""Offloading for a fixed cache: a shortest path over two states."""

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Bools, Floats
from mec_gym.base.compiling import compiled
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.model.evaluation import cached_tasks
from oracle.reuse import cacheable
from oracle.solution import Solution, scored


def offloading_by_path(instance: Instance, placement: Plan) -> Solution:
    """The best offloading for the plan's cache contents."""
    return scored(instance, *best_offloading(instance, placement), "dp")


def best_offloading(instance: Instance, placement: Plan) -> tuple[Plan, float]:
    """The plan of `offloading_by_path` and its cost, without the time that scoring it takes."""
    cached, forced = placement_terms(instance, placement)
    cost, offload = two_state_path(instance.costs.table, cached, forced)
    return Plan.from_stays(offload, placement.stays), cost


def placement_terms(instance: Instance, placement: Plan) -> tuple[Bools, Bools]:
    """Which tasks find their program cached, and which must upload it (Lemma 1)."""
    forced = np.zeros(instance.num_tasks, np.bool_)
    forced[placement.stays[:, 1] - 1] = True
    return cached_tasks(instance, placement), forced


def could_hit(instance: Instance) -> Bools:
    """(M,) the tasks that are not their program's first, and whose program fits."""
    tasks, first = np.arange(instance.num_tasks), np.full(instance.num_programs, instance.num_tasks)
    np.minimum.at(first, instance.program, tasks)
    return (first[instance.program] < tasks) & cacheable(instance)[instance.program]


def simple_bound(instance: Instance) -> float:
    """A quick lower bound: every task that could hit, does."""
    return two_state_path(instance.costs.table, could_hit(instance))[0]


def two_state_path(
    costs: Floats, cached: Bools, forced: Bools | None = None
) -> tuple[float, Bools]:
    """The least cost and its offloading, when `cached` tasks hit and `forced` ones offload."""
    offload = np.zeros(len(cached), np.bool_)
    forced = np.zeros_like(offload) if forced is None else forced
    return _path(costs, cached, forced, np.zeros((len(cached), 2), np.bool_), offload), offload


@compiled
def _path(costs: Floats, cached: Bools, forced: Bools, decision: Bools, offload: Bools) -> float:
    on_phone, on_server = 0.0, costs[-1, DOWNLOAD]
    for task in range(len(cached) - 1, -1, -1):
        stay = np.inf if forced[task] else costs[task, LOCAL] + on_phone
        leave = costs[task, EDGE] + (0.0 if cached[task] else costs[task, MISS]) + on_server
        on_phone = min(stay, costs[task, UPLOAD] + leave)
        on_server = min(costs[task, DOWNLOAD] + stay, leave)
        decision[task, 0] = on_phone < stay
        decision[task, 1] = leave < costs[task, DOWNLOAD] + stay
    at_edge = False
    for task in range(len(cached)):
        at_edge = decision[task, 1] if at_edge else decision[task, 0]
        offload[task] = at_edge
    return on_phone
