"""`solve` and `write_ilp`: one entry to every offline method of every model."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mec_gym import InputError
from mec_gym.base.checks import one_of
from mec_gym.base.files import FilePath
from mec_gym.base.models import model_of_instance
from oracle import single
from oracle.clock import Deadline
from oracle.ilp import joint
from oracle.ilp.model import DEFAULT_SOLVER
from oracle.ilp.solvers import check_solver
from oracle.network import methods as network
from oracle.online.bounds import OnlineBound
from oracle.online.optimum import OnlineOptimum
from oracle.solution import Solution


class Solvers(NamedTuple):
    """What the oracle offers for one model."""

    methods: tuple[str, ...]
    solve: Callable[..., Solution]  # of (instance, method, deadline, solver, progress)
    write_ilp: Callable[[Any, FilePath, str], None] | None = None
    online_bound: Callable[[Any], Any] | None = None  # from a scenario, like `OnlineBound`
    online_optimum: Callable[[Any], Any] | None = None  # from a scenario, like `OnlineOptimum`


SOLVERS = {  # by the model's name
    "single": Solvers(
        single.METHODS, single.solve_single, joint.write_ilp, OnlineBound, OnlineOptimum
    ),
    "network": Solvers(network.METHODS, network.solve_network, network.write_ilp),
}


def solve(
    instance: Any,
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
    model = model_of_instance(instance)
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function of (done, total), not {progress!r}")
    if solver != DEFAULT_SOLVER:
        check_solver(solver)
    solvers = SOLVERS[model.name]
    one_of(f"method for {model.title}", method, solvers.methods)
    return solvers.solve(instance, method, Deadline.of(time_limit), solver, progress)


def write_ilp(instance: Any, path: FilePath, method: str = "ilp") -> None:
    """Export the model of `ilp` or `ilp-paper` to a .lp or .mps file. Its optimum is the TEC.

    A cost too large for any optimal plan to pay is lowered. A TEC too small or too large for
    solvers is scaled by a power of ten, with a warning that gives it.
    """
    model = model_of_instance(instance)
    if (write := SOLVERS[model.name].write_ilp) is None:
        raise InputError(f"there is no ILP for {model.title}")
    write(instance, path, method)
