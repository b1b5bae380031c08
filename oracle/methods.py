"""`solve` and its relatives: one entry to every offline method of every model."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from mec_gym import InputError
from mec_gym.core.checks import one_of
from mec_gym.core.files import FilePath
from mec_gym.core.models import model_of_instance
from oracle import altmin
from oracle.core.clock import Deadline
from oracle.core.solution import Solution
from oracle.core.solvers import check_solver
from oracle.graph import caching as graph_caching
from oracle.graph import ilp as graph_ilp
from oracle.graph import methods as graph
from oracle.ilp import joint
from oracle.ilp.model import DEFAULT_SOLVER
from oracle.network import methods as network
from oracle.online.bounds import OnlineBound
from oracle.online.optimum import OnlineOptimum
from oracle.single import methods as single
from oracle.slotted import ilp as slotted_ilp
from oracle.slotted import methods as slotted
from oracle.slotted import subproblems


class Solvers(NamedTuple):
    """What the oracle offers for one model."""

    methods: tuple[str, ...]
    solve: Callable[..., Solution]  # of (instance, method, deadline, solver, progress)
    write_ilp: Callable[[Any, FilePath, str], None] | None = None
    solve_caching: Callable[..., Solution] | None = None
    solve_offloading: Callable[..., Solution] | None = None
    online_bound: Callable[[Any], Any] | None = None  # from a scenario, like `OnlineBound`
    online_optimum: Callable[[Any], Any] | None = None  # from a scenario, like `OnlineOptimum`
    option_loss: Callable[[Any], Any] | None = None  # from an instance, like `OptionLoss`
    score_offloadings: Callable[[Any, Any], Any] | None = None  # if quicker than `solve_caching`


SOLVERS = {  # by the model's name
    "single": Solvers(
        single.METHODS,
        single.solve_single,
        joint.write_ilp,
        altmin.solve_caching,
        altmin.solve_offloading,
        OnlineBound,
        OnlineOptimum,
    ),
    "network": Solvers(
        network.METHODS,
        network.solve_network,
        network.write_ilp,
        network.solve_caching,
        online_bound=OnlineBound,
    ),
    "slotted": Solvers(
        slotted.METHODS,
        slotted.solve_slotted,
        slotted_ilp.write_ilp,
        subproblems.solve_caching,
        subproblems.solve_offloading,
        option_loss=subproblems.OptionLoss,
    ),
    "graph": Solvers(
        graph.METHODS,
        graph.solve_graphs,
        graph_ilp.write_ilp,
        graph.solve_caching,
        score_offloadings=graph_caching.score_offloadings,
    ),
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
            The other models take `auto`, `dp`, `ilp` and `bounded`, which stands in for `beam`:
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
    _offered(instance, "write_ilp", "ILP")(instance, path, method)


def solve_caching(
    instance: Any,
    offload: ArrayLike,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str = DEFAULT_SOLVER,
) -> Solution:
    """Find the best caching for a fixed offloading, to which `optimal` and the bound refer.

    Args:
        offload: For a single user or task graphs, 0 or 1 per task. In a network, a place per round
            and user; a search then finds good caches. In the slotted model, an option per slot
            and user; their programs must fit the caches together.
        method: For a single user, `knapsack` is the ILP of section IV; and `auto` is the dynamic
            program, and past its limits a search with a fixed amount of work.
    """
    solve_for = _offered(instance, "solve_caching", "solve_caching")
    return solve_for(instance, offload, method, time_limit=time_limit, solver=solver)


def solve_offloading(
    instance: Any,
    placement: Any,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str = DEFAULT_SOLVER,
) -> Solution:
    """Find the best offloading for a fixed caching, to which `optimal` and the bound refer.

    Args:
        placement: A plan whose cache contents are kept; its offloading or options are ignored.
        method: For a single user, `segments` (section V), or `auto`, a two-state shortest path.
    """
    solve_for = _offered(instance, "solve_offloading", "solve_offloading")
    return solve_for(instance, placement, method, time_limit=time_limit, solver=solver)


def _offered(instance: Any, field: str, what: str) -> Any:
    model = model_of_instance(instance)
    if (function := getattr(SOLVERS[model.name], field)) is None:
        raise InputError(f"there is no {what} for {model.title}")
    return function
