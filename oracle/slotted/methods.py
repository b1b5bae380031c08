"""Choosing a method for the slotted model."""

import math
from functools import partial

from mec_gym import SlottedInstance
from oracle.core.clock import Deadline
from oracle.core.methods import Methods
from oracle.core.solution import Solution
from oracle.slotted import branching
from oracle.slotted.assignments import useful_options
from oracle.slotted.bounded import solve_bounded
from oracle.slotted.dp import solve_dp
from oracle.slotted.ilp import solve_ilp
from oracle.slotted.queues import bounded as queues_bounded

PATIENCE_S = 10  # Past this, `auto` prefers a bound, unless `extra` would make that weak.


def solve_slotted(
    instance: SlottedInstance, method: str, deadline: Deadline, solver: str, _: object = None
) -> Solution:
    """Serve `oracle.solve` for the slotted model."""
    if method == "ilp":
        return solve_ilp(instance, deadline, solver)
    offered = useful_options(instance)
    if instance.has_queues or instance.has_levels:
        bounded = queues_bounded.solve_bounded if instance.has_queues else solve_bounded
        return Methods(
            exact=partial(branching.solve_exactly, instance, offered),
            bounded=partial(bounded, instance, offered),
            patience_s=PATIENCE_S,
        ).solve(method, deadline)
    return Methods(
        exact=partial(solve_dp, instance, offered),
        bounded=partial(solve_bounded, instance, offered),
        patience_s=math.inf if instance.extra else PATIENCE_S,
    ).solve(method, deadline)
