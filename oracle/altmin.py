"""Alternating minimization solves the caching and the offloading in turn (section V-C)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import InputError, Instance, Plan
from mec_gym.core.arrays import Bools
from mec_gym.model.evaluation import cached_tasks, check_feasible
from mec_gym.model.plan import offload_flags
from oracle.core.clock import Deadline
from oracle.core.ilp import DEFAULT_SOLVER
from oracle.core.reuse import pack_popular
from oracle.core.solution import Solution, scored
from oracle.ilp.knapsack import caching_by_knapsack
from oracle.ilp.segments import offloading_by_segments
from oracle.single import caching
from oracle.single.caching import CachingResult, caching_by_dp, caching_by_search
from oracle.single.offloading import best_offloading, simple_bound

MARGINAL = 1e-9  # The rounds stop when one gains less than this share of the cost.
MAX_ITERATIONS = 100
# Under a time limit: sorting and scoring cannot be interrupted, so a round starts only if it fits.
ROUND_S_PER_TASK = 2e-6  # This is a cautious guess.
GRACE_S = 0.5  # A round may be expected to pass the limit by this much.
SEARCH_SHARE = 0.7  # The rest of the time is for making the plan and scoring it.


class _Subproblems(NamedTuple):
    """Each subproblem is solved by the paper's integer program, or by our own method."""

    as_published: bool
    deadline: Deadline
    solver: str

    def has_time(self, instance: Instance) -> bool:
        return ROUND_S_PER_TASK * instance.num_tasks <= self.deadline.left_s + GRACE_S

    def caching(self, instance: Instance, offload: Bools) -> CachingResult:
        if not self.has_time(instance):
            bound = caching.cost_without_misses(instance.costs, offload)
            return CachingResult(pack_popular(instance, offload), bound, "knapsack")
        if self.as_published:
            return caching_by_knapsack(instance, offload, self.deadline, self.solver)
        deadline = self.deadline.share(SEARCH_SHARE)
        exact = caching_by_dp(instance, offload, deadline)
        return exact or caching_by_search(instance, offload, deadline)

    def offloading(self, instance: Instance, placement: Plan) -> tuple[Plan, float]:
        if not (self.as_published and self.has_time(instance)):
            return best_offloading(instance, placement)
        found = offloading_by_segments(instance, placement, self.deadline, self.solver)
        return found.plan, found.tec


def solve_caching(
    instance: Instance, offload: ArrayLike, method: str, deadline: Deadline, solver: str
) -> Solution:
    """Serve `oracle.solve_caching` for a single user."""
    flags = offload_flags(offload)
    if len(flags) != instance.num_tasks:
        raise InputError(f"offload has {len(flags)} tasks; the instance has {instance.num_tasks}")
    subproblems = _Subproblems(method == "knapsack", deadline, solver)
    return scored(instance, *subproblems.caching(instance, flags))


def solve_offloading(
    instance: Instance, placement: Plan, method: str, deadline: Deadline, solver: str
) -> Solution:
    """Serve `oracle.solve_offloading` for a single user."""
    check_feasible(instance, Plan.from_stays(np.ones_like(placement.offload), placement.stays))
    if method == "segments":
        return offloading_by_segments(instance, placement, deadline, solver)
    return scored(instance, *best_offloading(instance, placement), "dp")


def alternate(
    instance: Instance, deadline: Deadline, method: str = "altmin", solver: str = DEFAULT_SOLVER
) -> Solution:
    """Optimise caching and offloading in turn, starting with every task offloaded.

    `iterations` includes the last round, which gains nothing. `segments` (K) and
    `cached_tasks` (|A_1|) are means over the rounds.
    """
    subproblems = _Subproblems(method == "altmin-paper", deadline, solver)
    offload = np.ones(instance.num_tasks, np.bool_)
    best, least = None, math.inf
    counts: list[tuple[int, int]] = []
    while len(counts) < MAX_ITERATIONS:
        placement = subproblems.caching(instance, offload).plan
        cached = cached_tasks(instance, placement)
        counts.append((1 + int((cached[1:] & ~cached[:-1]).sum()), int(cached.sum())))
        plan, cost = subproblems.offloading(instance, placement)
        if cost >= least * (1 - MARGINAL):
            break
        best, least = plan, cost
        if deadline.passed or not subproblems.has_time(instance):
            break
        if np.array_equal(plan.offload, offload):  # The next round would repeat this one.
            counts.append(counts[-1])
            break
        offload = plan.offload
    segments, cached_count = np.mean(counts, axis=0).tolist()
    statistics = {"iterations": len(counts), "segments": segments, "cached_tasks": cached_count}
    return scored(instance, best, simple_bound(instance), method, statistics)
