"""Choosing a method for a single user."""

from collections.abc import Callable

from mec_gym import Instance
from mec_gym.model.episodes import all_local
from oracle.altmin import alternate
from oracle.core.clock import Deadline
from oracle.core.solution import Solution, scored
from oracle.ilp.joint import ILP_METHODS, solve_ilp
from oracle.single import dp
from oracle.single.bounded import solve_bounded
from oracle.single.offloading import simple_bound

METHODS = ("auto", "dp", "beam", *ILP_METHODS, "altmin", "altmin-paper")


def solve_single(
    instance: Instance,
    method: str,
    deadline: Deadline,
    solver: str,
    progress: Callable[[int, int], None] | None,
) -> Solution:
    """`oracle.solve`, for a single user."""
    if method in ILP_METHODS:
        return solve_ilp(instance, method, deadline, solver)
    if method in ("altmin", "altmin-paper"):
        return alternate(instance, deadline, as_published=method != "altmin", solver=solver)
    if method == "dp":
        exact = dp.solve_dp(instance, deadline)
        return exact or scored(instance, all_local(instance), simple_bound(instance), "dp")
    if method == "auto":
        affordable = 0.8 * deadline.left_s * dp.WORK_PER_SECOND
        limit = instance.system.cache_limit
        space = dp.state_space(instance.program, instance.sizes, limit, affordable)
        if space and (exact := dp.solve_dp(instance, deadline.share(0.8), space)):
            return exact
    return solve_bounded(instance, deadline, solver, progress)
