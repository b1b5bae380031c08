"""The method `auto` takes the exact program where it fits, and otherwise the method `bounded`."""

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import Network, NetworkPlan
from mec_gym.core.checks import one_of, whole
from mec_gym.core.files import FilePath
from mec_gym.network.model.feasibility import check_plan
from oracle.core.clock import Deadline
from oracle.core.solution import Solution, scored
from oracle.ilp.export import check_suffix
from oracle.network.bounded import quick_solution, solve_bounded
from oracle.network.dp import solve_exactly
from oracle.network.ilp import solve_network_ilp, write_network_ilp
from oracle.network.search.working_plan import WorkingPlan
from oracle.network.state_space import WORK_PER_SECOND, state_space
from oracle.network.subproblems import caches_for_places

METHODS = ("auto", "dp", "bounded", "ilp")
# A task takes about as much memory as 100 cells of a plan, which has a cell per round, server and
# program. The limit keeps a solve within 4 GB.
CELLS_PER_TASK, MAX_CELLS = 100, 1_200_000_000


def solve_network(
    network: Network, method: str, deadline: Deadline, solver: str, _: object
) -> Solution:
    """Do the work of `oracle.solve` for a network."""
    per_round = network.num_servers * network.num_programs + CELLS_PER_TASK * network.num_users
    name = f"for a solver, rounds times (servers times programs + {CELLS_PER_TASK} times users)"
    whole(name, network.num_rounds * per_round, 1, MAX_CELLS)
    if method == "ilp":
        return solve_network_ilp(network, deadline, solver)
    if method == "dp":
        return solve_exactly(network, deadline) or quick_solution(network, "dp")
    if method == "auto":
        space = state_space(network, 0.8 * deadline.left_s * WORK_PER_SECOND)
        if space and (exact := solve_exactly(network, deadline.share(0.8), space)):
            return exact
    return solve_bounded(network, deadline)


def solve_caching(
    network: Network, places: ArrayLike, method: str, time_limit: float | None, solver: str
) -> Solution:
    """Serve `oracle.solve_caching`. The bound is the cost of these places if every task hits."""
    one_of("method for a network", method, ["auto"])
    place = check_plan(network, NetworkPlan(places)).place
    plan = caches_for_places(network, place, Deadline.of(time_limit))
    tables = network.costs._replace(installed=np.ones_like(network.costs.installed))
    bound = WorkingPlan.of(network, place)._replace(tables=tables).measure()[0]
    return scored(network, plan, bound, "search")


def write_ilp(network: Network, path: FilePath, method: str) -> None:
    """Do the work of `oracle.write_ilp` for a network."""
    check_suffix(path)
    one_of("ILP method for a network", method, ["ilp"])
    write_network_ilp(network, path)
