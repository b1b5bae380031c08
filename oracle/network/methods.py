"""Choosing a method for a network."""

from mec_gym import Network
from mec_gym.base.checks import one_of
from oracle.clock import Deadline
from oracle.network.bounded import quick_solution, solve_bounded
from oracle.network.dp import solve_exactly
from oracle.network.ilp import solve_network_ilp
from oracle.network.states import WORK_PER_SECOND, state_space
from oracle.solution import Solution

NETWORK_METHODS = ("auto", "dp", "bounded", "ilp")


def solve_network(network: Network, method: str, deadline: Deadline, solver: str) -> Solution:
    """`oracle.solve`, for a network."""
    if one_of("method for a network", method, NETWORK_METHODS) == "ilp":
        return solve_network_ilp(network, deadline, solver)
    if method == "dp":
        return solve_exactly(network, deadline) or quick_solution(network, "dp")
    if method == "auto":
        space = state_space(network, 0.8 * deadline.left_s * WORK_PER_SECOND)
        if space and (exact := solve_exactly(network, deadline.share(0.8), space)):
            return exact
    return solve_bounded(network, deadline)
