"""Caching for fixed offloading as the multidimensional knapsack (P4-Eq) of section IV."""

from collections.abc import Callable, Sequence

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools, Floats
from mec_gym.model.costs import TaskCosts
from oracle.core.clock import Deadline
from oracle.core.ilp import IlpModel
from oracle.core.reuse import cacheable
from oracle.ilp import Objective
from oracle.single import caching
from oracle.single.caching import CachingResult, Intervals, pack_greedily, reuse_intervals

DEFAULT_LIMIT_S = 10.0  # unequal sizes make the knapsack NP-hard, and callers need an answer
MAX_EXPLICIT_TERMS = 100_000


def knapsack_model(
    instance: Instance, offload: Bools, deadline: Deadline, costs: TaskCosts | None = None
) -> IlpModel:
    """One variable per possible hit, in task order. The objective is the plan's TEC."""
    intervals, system = reuse_intervals(instance, offload), instance.system
    costs = costs or instance.costs
    all_missing = caching.cost_without_misses(costs, offload) + costs.miss[offload].sum()
    model = IlpModel(all_missing, deadline)
    hits = [model.variable(f"x_{task}", -costs.miss[task]) for task in intervals.task]
    require_capacity(model, intervals, hits, system.cache_limit, system.cache_capacity)
    return model


def caching_by_knapsack(
    instance: Instance, offload: Bools, deadline: Deadline, solver: str
) -> CachingResult:
    """The knapsack's optimum; past its size or time limit, the best placement found."""
    if _count_intervals(instance, offload) > caching.MAX_INTERVALS or deadline.passed:
        return caching.caching_by_search(instance, offload, deadline)  # It then packs greedily.
    intervals = reuse_intervals(instance, offload)
    objective, tasks = _avoidable_misses(instance, offload, intervals), intervals.task
    limit = deadline if deadline.limited else Deadline(DEFAULT_LIMIT_S)

    def read(values: Floats) -> Plan:
        chosen = np.zeros_like(offload)
        chosen[tasks] = values[: len(tasks)] > 0.5
        return pack_greedily(instance, offload, chosen)

    def formulate(costs: TaskCosts) -> tuple[IlpModel, Callable[[Floats], Plan]]:
        return knapsack_model(instance, offload, limit, costs), read

    plan = pack_greedily(instance, offload)
    plan, bound, _ = objective.minimize(instance, formulate, plan, solver)
    return CachingResult(plan, bound, "knapsack")


def _count_intervals(instance: Instance, offload: Bools) -> int:
    """The length of `reuse_intervals`, without its sorting."""
    uses = np.bincount(instance.program[offload], minlength=instance.num_programs)
    return int(np.maximum(uses[cacheable(instance)] - 1, 0).sum())


def _avoidable_misses(instance: Instance, offload: Bools, intervals: Intervals) -> Objective:
    """All but the misses that these intervals could save is constant."""
    free, miss = np.zeros((2, instance.num_tasks))
    miss[intervals.task] = intervals.saving
    costs = TaskCosts(free, free, free, miss, np.zeros_like(instance.costs.download))
    return Objective(caching.unavoidable_cost(instance, offload, intervals), costs)


def require_capacity(
    model: IlpModel, intervals: Intervals, variables: Sequence[int], limit: float, capacity: float
) -> None:
    """Add one row per crowded task (section IV-B), with sizes as shares of the capacity.

    Where writing every row out would be slow, each row instead updates the previous row's load.
    """
    tasks = caching.crowded_tasks(intervals, limit)
    if len(tasks) == 0:
        return
    first = np.searchsorted(tasks, intervals.start)
    stop = np.searchsorted(tasks, intervals.task, side="right")
    explicit = (stop - first).sum() <= MAX_EXPLICIT_TERMS
    rows: list[list[tuple[int, float]]] = [[] for _ in range(len(tasks) + 1)]
    shares = (intervals.size / capacity).tolist()
    for variable, share, enters, leaves in zip(variables, shares, first, stop, strict=True):
        if explicit:
            for row in rows[enters:leaves]:
                row.append((variable, share))
        elif enters < leaves:
            rows[enters].append((variable, share))
            rows[leaves].append((variable, -share))
    for index, task in enumerate(tasks):
        if explicit:
            model.require(rows[index], 1)
        else:
            load = model.variable(f"load_{task}", integer=False)
            model.require([*rows[index], (load, -1)], equal=True)
            rows[index + 1].append((load, 1))
