"""Caching for fixed offloading: problem (P4)."""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Plan, evaluate
from mec_gym.base.arrays import Bools, Floats, Ints, frozen
from mec_gym.base.compiling import compiled
from mec_gym.model.costs import LOCAL, MISS, TaskCosts
from oracle import dp
from oracle.clock import Deadline
from oracle.reuse import cacheable, plan_from_hits, previous_use
from oracle.solution import Solution, scored

MAX_DP_WORK = 50_000_000  # past this the knapsack is usually quicker
MAX_DP_CACHES = 200_000


class Intervals(NamedTuple):
    """The hits that an offloading allows. Hit k needs room before tasks start[k] to task[k]."""

    start: Ints
    task: Ints
    size: Floats
    saving: Floats


def reuse_intervals(instance: Instance, offload: Bools) -> Intervals:
    """The independent variables of Proposition 2."""
    previous = previous_use(instance.program, offload)
    task = np.flatnonzero((previous >= 0) & cacheable(instance)[instance.program])
    size = instance.sizes[instance.program[task]]
    return Intervals(previous[task] + 1, task, size, instance.costs.miss[task])


def caching_by_dp(instance: Instance, offload: Bools, deadline: Deadline) -> Solution | None:
    """The dynamic program on the offloaded tasks alone; None if it is too large or too slow."""
    tasks = np.flatnonzero(offload)
    max_work = min(MAX_DP_WORK, MAX_DP_CACHES * len(tasks)) + 1_000 * (len(tasks) + 1)
    space = dp.state_space(
        instance.program[tasks], instance.sizes, instance.system.cache_limit, max_work
    )
    costs = np.zeros((len(tasks) + 1, 5))
    costs[:-1, LOCAL], costs[:-1, MISS] = np.inf, instance.costs.miss[tasks]
    path = None if space is None else dp.shortest_path(frozen(costs), space, deadline)
    if path is None:
        return None
    hit = np.zeros_like(offload)
    hit[tasks] = path[2]
    plan = plan_from_hits(instance, offload, hit)
    return scored(instance, plan, cost_without_misses(instance.costs, offload) + path[0], "dp")


def cost_without_misses(costs: TaskCosts, offload: Bools) -> float:
    """The part of an offloading's cost that no caching changes."""
    was_at_edge, at_edge = np.append(False, offload), np.append(offload, False)
    return float(
        np.where(offload, costs.edge, costs.local).sum()
        + costs.upload[offload & ~was_at_edge[:-1]].sum()
        + costs.download[was_at_edge & ~at_edge].sum()
    )


def pack_greedily(instance: Instance, offload: Bools, preferred: Bools | None = None) -> Plan:
    """A feasible placement: take hits by saving per room and time, the `preferred` tasks first.

    This checks an ILP solver's answer against our own rule for what fits, since solvers allow
    a looser one, and stands in where a solver has no answer.
    """
    intervals = reuse_intervals(instance, offload)
    room = intervals.size * (intervals.task - intervals.start + 1)
    wanted = np.zeros_like(offload) if preferred is None else preferred
    order = np.lexsort((room / (intervals.saving + 1e-100), ~wanted[intervals.task]))
    hit = np.zeros_like(offload)
    blocks = instance.num_tasks // _BLOCK + 1
    _pack(
        intervals.start[order],
        intervals.task[order],
        intervals.size[order],
        instance.system.cache_limit,
        np.zeros(instance.num_tasks),
        np.zeros((blocks, 2)),
        hit,
    )
    return plan_from_hits(instance, offload, hit)


def better_plan(instance: Instance, *plans: Plan) -> Plan:
    """The cheapest of the plans, and the first of equals."""
    return min(plans, key=lambda plan: evaluate(instance, plan).tec)


_BLOCK = 256


@compiled
def _pack(
    start: Ints, end: Ints, size: Floats, limit: float, load: Floats, blocks: Floats, hit: Bools
) -> None:
    """`blocks` holds, per run of tasks, the load added to all of them and the largest other."""
    for k in range(len(start)):
        for placing in (False, True):
            task, fits = start[k], True
            while fits and task <= end[k]:
                block = task // _BLOCK
                whole = task % _BLOCK == 0 and task + _BLOCK <= end[k] + 1
                if not placing:
                    peak = blocks[block, 0] + (blocks[block, 1] if whole else load[task])
                    fits = peak + size[k] <= limit
                elif whole:
                    blocks[block, 0] += size[k]
                else:
                    load[task] += size[k]
                    blocks[block, 1] = max(blocks[block, 1], load[task])
                task += _BLOCK if whole else 1
            if not fits:
                break
            hit[end[k]] = True
