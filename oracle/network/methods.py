"""Choosing a method for a network."""

from mec_gym import Network
from mec_gym.base.checks import one_of
from oracle.clock import Deadline
from oracle.network.dp import solve_exactly
from oracle.network.ilp import all_local, solve_network_ilp
from oracle.solution import Solution, scored

NETWORK_METHODS = ("auto", "dp", "ilp")


def solve_network(network: Network, method: str, deadline: Deadline, solver: str) -> Solution:
    """`oracle.solve`, for a network."""
    if one_of("method for a network", method, NETWORK_METHODS) == "ilp":
        return solve_network_ilp(network, deadline, solver)
    return solve_exactly(network, deadline) or scored(network, all_local(network), 0.0, "dp")
