"""Caching for fixed offloading as the multidimensional knapsack (P4-Eq) of section IV."""

import numpy as np

from mec_gym import Instance
from mec_gym.base.arrays import Bools
from oracle.caching import better_plan, cost_without_misses, pack_greedily, reuse_intervals
from oracle.clock import Deadline
from oracle.ilp.capacity import require_capacity
from oracle.ilp.model import ILP_TOLERANCE, NO_ANSWER, Model
from oracle.solution import Solution, scored

MAX_VARIABLES = 50_000
DEFAULT_LIMIT_S = 10.0  # unequal sizes make the knapsack NP-hard, and callers need an answer


def knapsack_model(instance: Instance, offload: Bools, deadline: Deadline) -> Model:
    """One variable per possible hit, in task order. The objective is the plan's TEC."""
    intervals, system = reuse_intervals(instance, offload), instance.system
    model = Model(
        cost_without_misses(instance, offload) + instance.costs.miss[offload].sum(), deadline
    )
    hits = [
        model.variable(f"x_{task}", -saving)
        for task, saving in zip(intervals.task, intervals.saving, strict=True)
    ]
    require_capacity(model, intervals, hits, system.cache_limit, system.cache_capacity)
    return model


def caching_by_knapsack(
    instance: Instance, offload: Bools, deadline: Deadline, solver: str
) -> Solution:
    """The knapsack's optimum; past its size or time limit, the best placement found."""
    tasks = reuse_intervals(instance, offload).task
    always_misses = offload.copy()
    always_misses[tasks] = False
    bound = cost_without_misses(instance, offload) + instance.costs.miss[always_misses].sum()
    plan = pack_greedily(instance, offload)
    if len(tasks) <= MAX_VARIABLES and not deadline.passed:
        limit = deadline if deadline.limited else Deadline(DEFAULT_LIMIT_S)
        try:
            answer = knapsack_model(instance, offload, limit).solve(bound, solver)
        except TimeoutError:
            answer = NO_ANSWER
        bound = max(bound, answer.bound)
        if answer.values is not None:
            chosen = np.zeros_like(offload)
            chosen[tasks] = answer.values[: len(tasks)] > 0.5
            plan = better_plan(instance, pack_greedily(instance, offload, chosen), plan)
    return scored(instance, plan, bound, "knapsack", tolerance=ILP_TOLERANCE)
