"""Choosing a method for the slotted model."""

import numpy as np

from mec_gym import SlottedInstance
from mec_gym.slotted.model.plan import all_local
from oracle.clock import Deadline
from oracle.slotted import dp
from oracle.slotted.assignments import useful_options
from oracle.slotted.ilp import solve_ilp
from oracle.solution import Solution, scored

METHODS = ("auto", "dp", "ilp")


def solve_slotted(
    instance: SlottedInstance, method: str, deadline: Deadline, solver: str, _: object
) -> Solution:
    """Serve `oracle.solve` for the slotted model."""
    if method == "ilp":
        return solve_ilp(instance, deadline, solver)
    offered = useful_options(instance)
    if (space := dp.state_space(instance, offered, dp.MAX_WORK)) is None:
        raise dp.refusal(instance, offered)
    exact = dp.solve_exactly(instance, space, deadline)
    return exact or scored(instance, all_local(instance), -np.inf, "dp", floor=-np.inf)
