"""Caching for fixed offloading as the multidimensional knapsack (P4-Eq) of section IV."""

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.model.costs import TaskCosts
from oracle.caching import cost_without_misses, pack_greedily, reuse_intervals
from oracle.clock import Deadline
from oracle.ilp.capacity import require_capacity
from oracle.ilp.model import Model
from oracle.ilp.objective import Objective
from oracle.ilp.rounds import Formulation, minimize
from oracle.solution import Solution, scored

MAX_VARIABLES = 50_000
DEFAULT_LIMIT_S = 10.0  # unequal sizes make the knapsack NP-hard, and callers need an answer


def knapsack_model(
    instance: Instance, offload: Bools, deadline: Deadline, costs: TaskCosts | None = None
) -> Model:
    """One variable per possible hit, in task order. The objective is the plan's TEC."""
    intervals, system = reuse_intervals(instance, offload), instance.system
    costs = costs or instance.costs
    model = Model(cost_without_misses(costs, offload) + costs.miss[offload].sum(), deadline)
    hits = [model.variable(f"x_{task}", -costs.miss[task]) for task in intervals.task]
    require_capacity(model, intervals, hits, system.cache_limit, system.cache_capacity)
    return model


def caching_by_knapsack(
    instance: Instance, offload: Bools, deadline: Deadline, solver: str
) -> Solution:
    """The knapsack's optimum; past its size or time limit, the best placement found."""
    tasks = reuse_intervals(instance, offload).task
    objective, plan = _avoidable_misses(instance, offload, tasks), pack_greedily(instance, offload)
    if len(tasks) > MAX_VARIABLES or deadline.passed:
        return scored(instance, plan, objective.constant, "knapsack")
    limit = deadline if deadline.limited else Deadline(DEFAULT_LIMIT_S)

    def read(values: Floats) -> Plan:
        chosen = np.zeros_like(offload)
        chosen[tasks] = values[: len(tasks)] > 0.5
        return pack_greedily(instance, offload, chosen)

    def formulate(costs: TaskCosts) -> Formulation:
        return Formulation(knapsack_model(instance, offload, limit, costs), read)

    plan, bound, _ = minimize(instance, objective, formulate, plan, solver)
    return scored(instance, plan, bound, "knapsack")


def _avoidable_misses(instance: Instance, offload: Bools, tasks: Ints) -> Objective:
    """All but the misses of `tasks`, which could hit, is constant."""
    costs, always_misses = instance.costs, offload.copy()
    always_misses[tasks] = False
    constant = cost_without_misses(costs, offload) + float(costs.miss[always_misses].sum())
    free, miss = np.zeros((2, instance.num_tasks))
    miss[tasks] = costs.miss[tasks]
    return Objective(constant, TaskCosts(free, free, free, miss, np.zeros_like(costs.download)))
