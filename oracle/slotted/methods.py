"""Choosing a method for the slotted model."""

from mec_gym import SlottedInstance
from oracle.core.clock import Deadline
from oracle.core.solution import Solution
from oracle.slotted import dp
from oracle.slotted.assignments import useful_options
from oracle.slotted.bounded import solve_bounded
from oracle.slotted.ilp import solve_ilp

METHODS = ("auto", "dp", "bounded", "ilp")
AUTO_WORK = 1_000_000_000  # Past this, `auto` prefers a bound, unless `extra` would make that weak.


def solve_slotted(
    instance: SlottedInstance, method: str, deadline: Deadline, solver: str, _: object = None
) -> Solution:
    """Serve `oracle.solve` for the slotted model."""
    if method == "ilp":
        return solve_ilp(instance, deadline, solver)
    offered = useful_options(instance)
    if method != "bounded":
        work: float = (
            dp.MAX_WORK if method == "dp" or instance.extra or deadline.limited else AUTO_WORK
        )
        exact = deadline if method == "dp" else deadline.share(0.7)
        if method == "auto":
            work = min(work, exact.left_s * dp.WORK_PER_SECOND)
        if (space := dp.state_space(instance, offered, work)) is None and method == "dp":
            raise dp.refusal(instance, offered)
        if space and (best := dp.solve_exactly(instance, space, exact)):
            return best
    return solve_bounded(instance, offered, deadline)
