"""Choosing a method for task graphs, and the problems in which a part of the plan is fixed."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import GraphInstance, InputError, Plan
from mec_gym.core.checks import one_of
from mec_gym.model.episodes import all_local
from mec_gym.model.plan import offload_flags
from oracle.core.clock import Deadline
from oracle.core.solution import Solution, scored
from oracle.graph import ilp
from oracle.graph.caching import caches_by_next_use, improve_by_moves
from oracle.graph.outlook import FREE, Rules, least_cost
from oracle.graph.search import MAX_WORK, Found, Search
from oracle.single.caching import pack_popular
from oracle.single.reuse import plan_from_hits

METHODS = ("auto", "dp", "bounded", "ilp")


def solve_graphs(
    instance: GraphInstance, method: str, deadline: Deadline, solver: str, _: object = None
) -> Solution:
    """Serve `oracle.solve` for task graphs."""
    if method == "ilp":
        return ilp.improve(instance, all_local(instance), deadline, solver)
    search, work = Search(instance, Rules()), math.inf if deadline.limited else MAX_WORK
    if method == "dp":
        if found := search.exact(deadline, math.inf):
            return _scored(instance, found)
        if deadline.passed:
            return scored(instance, all_local(instance), least_cost(instance), "dp")
        raise InputError(
            "the exact method would need too many labels here; use the method auto or bounded"
        )
    first = _scored(instance, search.best(deadline.share(0.35), work))
    return first if first.optimal else _with_bound(instance, first, deadline, solver)


def search_briefly(instance: GraphInstance) -> Solution:
    """The optimum or a good plan, within about a second and with no clock."""
    return _scored(instance, Search(instance, Rules()).best(Deadline(), MAX_WORK / 30))


def _with_bound(
    instance: GraphInstance, first: Solution, deadline: Deadline, solver: str
) -> Solution:
    """Improve the search's plan and the all-edge one, and take the highest of the bounds."""
    plans = [first.plan, all_local(instance)]
    for start in (first.plan.offload, np.ones(instance.num_tasks, np.bool_)):
        offload = improve_by_moves(instance, start, deadline.share(0.1))
        plans.append(caches_by_next_use(instance, offload, offload))
    candidates = [scored(instance, plan, 0.0, "bounded") for plan in plans]
    best = min(candidates, key=lambda each: each.tec)
    free = Search(instance, Rules(always_hits=True)).exact(deadline.share(0.1), MAX_WORK / 10)
    bound = max(least_cost(instance), free.cost if free else 0.0)
    if ilp.size_of(instance) <= ilp.MAX_SIZE:
        bound = max(bound, ilp.relaxed_bound(instance, best.tec, deadline.share(0.5)))
        if deadline.limited and not deadline.passed:
            best = ilp.improve(instance, best.plan, deadline.share(0.95), solver)
    bound = min(max(bound, best.lower_bound), best.tec)
    return scored(instance, best.plan, bound, "bounded", first.statistics)


def solve_caching(
    instance: GraphInstance,
    offload: ArrayLike,
    method: str,
    *,
    time_limit: float | None,
    solver: str,
) -> Solution:
    """Serve `oracle.solve_caching` for task graphs."""
    one_of("method for task graphs", method, ["auto"])
    if len(side := offload_flags(offload)) != instance.num_tasks:
        raise InputError(f"offload has {len(side)} tasks but the instance has {instance.num_tasks}")
    search = Search(instance, Rules(side.astype(np.int64)))
    found = _scored(instance, search.best(Deadline.of(time_limit)))
    quick = scored(instance, caches_by_next_use(instance, side, side), 0.0, "bounded")
    return found if found.optimal or found.tec <= quick.tec else quick


def popular_programs(instance: Any, time_limit: float | None) -> Plan:
    """Cache the most frequent programs from their first tasks on, and offload optimally."""
    stays = pack_popular(instance, np.ones(instance.num_tasks, np.bool_)).stays
    side = np.full(instance.num_tasks, FREE)
    side[stays[:, 1] - 1] = 1  # The task before a stay uploads its program.
    keepable = np.isin(np.arange(instance.num_programs), stays[:, 0])
    found = Search(instance, Rules(side, keepable)).best(Deadline.of(time_limit))
    return Plan.from_stays(found.offload, stays)


def oblivious_to_cache(instance: GraphInstance, time_limit: float | None) -> Plan:
    """Offload as if every program were cached, then cache optimally."""
    half = time_limit and time_limit / 2
    offload = Search(instance, Rules(always_hits=True)).best(Deadline.of(half)).offload
    return solve_caching(instance, offload, "auto", time_limit=half, solver="").plan


def _scored(instance: Any, found: Found) -> Solution:
    plan = plan_from_hits(instance, found.offload, found.hit)
    bound, method = (found.cost, "dp") if found.is_exact else (0.0, "bounded")
    return scored(instance, plan, bound, method, {"labels": found.most_labels})
