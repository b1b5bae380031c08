"""`solve` and `write_ilp`: one entry to every offline method, for both models."""

from collections.abc import Callable

import numpy as np

from mec_gym import InputError, Instance, Network, Plan
from mec_gym.base.checks import one_of
from mec_gym.base.files import FilePath
from oracle import dp
from oracle.altmin import alternate
from oracle.bounded import solve_bounded
from oracle.clock import Deadline
from oracle.ilp import joint
from oracle.ilp.export import check_suffix
from oracle.ilp.joint import ILP_METHODS, solve_ilp
from oracle.ilp.model import DEFAULT_SOLVER
from oracle.ilp.solvers import check_solver
from oracle.network.ilp import write_network_ilp
from oracle.network.methods import solve_network
from oracle.offloading import simple_bound
from oracle.solution import Solution, scored

METHODS = ("auto", "dp", "beam", *ILP_METHODS, "altmin", "altmin-paper")


def solve(
    instance: Instance | Network,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str = DEFAULT_SOLVER,
    progress: Callable[[int, int], None] | None = None,
) -> Solution:
    """Find the cheapest plan, knowing every task in advance.

    Args:
        method: `auto` runs `dp` where its estimated work allows, and `beam` otherwise.
            `dp` is exact, and refuses an instance with too many states.
            `beam` gives a plan no worse than `altmin`'s, with a proven bound.
            `ilp` and `ilp-paper` are the joint ILP, tightened and as published.
            `altmin` and `altmin-paper` are alternating minimization, over shortest paths and
            over the paper's two integer programs.
            A `Network` takes `auto`, `dp`, `ilp` and `bounded`, which stands in for `beam`:
            a plan no worse than all-local, with a proven bound.
        time_limit: Seconds, not counting those spent compiling. A method that runs out returns a
            feasible plan and its bound. `beam` and `bounded` use the time to narrow their gap.
        solver: The name of a PuLP solver, for the methods that solve integer programs.
        progress: Called with the tasks done and the number in all, while `beam` works through
            a long trace.

    Raises:
        InputError: For a bad argument, or an instance past the method's limit.
        SolverError: If the ILP solver is missing or fails.
        Interrupted: On Ctrl-C during `beam` or `bounded`; it carries the best solution so far.

    >>> import mec_gym
    >>> instance = mec_gym.generate(seed=0)
    >>> best = solve(instance)
    >>> best.optimal, best.tec < solve(instance, "altmin").tec
    (True, True)
    """
    if not isinstance(instance, Instance | Network):
        raise InputError(f"solve needs an Instance or a Network, not {type(instance).__name__}")
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function of (done, total), not {progress!r}")
    if solver != DEFAULT_SOLVER:
        check_solver(solver)
    deadline = Deadline.of(time_limit)
    if isinstance(instance, Network):
        return solve_network(instance, method, deadline, solver)
    if one_of("method", method, METHODS) in ILP_METHODS:
        return solve_ilp(instance, method, deadline, solver)
    if method in ("altmin", "altmin-paper"):
        return alternate(instance, deadline, as_published=method != "altmin", solver=solver)
    if method == "dp":
        return dp.solve_dp(instance, deadline) or scored(
            instance, Plan(np.zeros(instance.num_tasks)), simple_bound(instance), "dp"
        )
    if method == "auto":
        affordable = 0.8 * deadline.left_s * dp.WORK_PER_SECOND
        limit = instance.system.cache_limit
        space = dp.state_space(instance.program, instance.sizes, limit, affordable)
        if space and (exact := dp.solve_dp(instance, deadline.share(0.8), space)):
            return exact
    return solve_bounded(instance, deadline, solver, progress)


def write_ilp(instance: Instance | Network, path: FilePath, method: str = "ilp") -> None:
    """Export the model of `ilp` or `ilp-paper` to a .lp or .mps file. Its optimum is the TEC.

    A cost too large for any optimal plan to pay is lowered. A TEC too small or too large for
    solvers is scaled by a power of ten, with a warning that gives it.
    """
    if isinstance(instance, Network):
        check_suffix(path)
        one_of("ILP method for a network", method, ["ilp"])
        write_network_ilp(instance, path)
    else:
        joint.write_ilp(instance, path, method)
