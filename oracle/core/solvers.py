"""Running a solver through PuLP 3 or 4, whose wrappers each take their options differently."""

import copy
import math
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from oracle.core.solution import SolverError

Options = dict[str, Any]

_SURELY_IN_TIME = 0.95  # of the limit; some wrappers call a run optimal that was cut off


class Wrapper(NamedTuple):
    """How to ask one of PuLP's wrappers for a gap of zero and a time limit."""

    zero_gap: Options
    time_limit: Callable[[float], Options] = lambda seconds: {"timeLimit": seconds}
    whole_seconds: bool = False
    proves: bool = True  # whether its "optimal" is then known to mean that the gap is closed


_USUAL = Wrapper({"gapRel": 0})
_UNKNOWN = Wrapper({}, proves=False)
_COPT = Wrapper({"RelGap": 0.0}, lambda seconds: {"TimeLimit": seconds})
WRAPPERS = {
    **dict.fromkeys(["HiGHS", "HiGHS_CMD", "COIN_CMD", "PULP_CBC_CMD", "GUROBI_CMD"], _USUAL),
    **dict.fromkeys(["CPLEX_CMD", "CPLEX_PY", "SCIP_CMD", "FSCIP_CMD", "SCIP_PY"], _USUAL),
    # These drop a `gapRel` of zero or refuse it, but pass on the solver's own parameter.
    **dict.fromkeys(["COPT", "COPT_CMD", "COPT_DLL"], _COPT),
    "GUROBI": Wrapper({"OutputFlag": 0, "MIPGap": 0.0}),  # in this order, or it prints the gap
    "GLPK_CMD": Wrapper({"options": ["--mipgap", "0"]}, whole_seconds=True),
    "MOSEK": Wrapper({"options": {"MSK_DPAR_MIO_TOL_REL_GAP": 0.0}}),
    # PuLP 3 drops this parameter too, and gives `gapRel` to the LP solver alone.
    "CUOPT": Wrapper({"mip_relative_gap": 0.0}, proves=False),
    "XPRESS": _USUAL._replace(whole_seconds=True),
    # This one drops `timeLimit`. A negative limit holds even before a first solution.
    "XPRESS_PY": Wrapper(
        {"gapRel": 0}, lambda seconds: {"options": [("MAXTIME", -seconds)]}, whole_seconds=True
    ),
}


def check_solver(name: str) -> None:
    """Raise SolverError unless PuLP can run the named solver here."""
    import pulp

    try:
        available = _solver(name, {}).available()
    except Exception:
        available = False
    if not available:
        with warnings.catch_warnings(action="ignore"):
            installed = ", ".join(pulp.listSolvers(onlyAvailable=True)) or "none"
        raise SolverError(f"the solver {name!r} is not available; PuLP finds: {installed}")


def run_solver(problem: Any, name: str, limit_s: float) -> bool:
    """Solve a feasible PuLP problem; return whether its variables now hold a proven optimum."""
    wrapper = WRAPPERS.get(name, _UNKNOWN)
    options = copy.deepcopy(wrapper.zero_gap)  # MOSEK's wrapper writes to its options
    if limit_s < math.inf:
        limit_s = max(1, math.floor(limit_s)) if wrapper.whole_seconds else limit_s
        options |= wrapper.time_limit(limit_s)
    started = time.monotonic()
    try:
        with _interruptible(name) as callbacks:
            outcome = problem.solve(_solver(name, options | callbacks))
    except Exception as error:
        raise SolverError(f"the solver {name} failed: {error}") from error
    in_time = time.monotonic() - started < _SURELY_IN_TIME * limit_s
    found, claims_optimal = _status(problem, outcome)
    if not found and limit_s == math.inf:
        raise SolverError(f"the solver {name} found no solution, though one exists")
    return found and claims_optimal and wrapper.proves and in_time


def _status(problem: Any, outcome: Any) -> tuple[bool, bool]:
    """Whether the wrapper says that it has a solution, and that it finished."""
    if hasattr(outcome, "has_solution"):
        return outcome.has_solution, outcome.status.name in ("Optimal", "GapLimit")  # of zero
    # PuLP 3 calls a run optimal that was cut off; only its second status tells.
    return problem.sol_status > 0, problem.sol_status == 1


@contextmanager
def _interruptible(solver: str) -> Iterator[Options]:
    """Options under which Ctrl-C stops HiGHS, which would otherwise run on or swallow it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (solver == "HiGHS" and in_main_thread and usual):
        yield {}
        return
    import highspy

    pressed = threading.Event()

    def poll(_kind: Any, _message: str, _out: Any, control: Any, _data: Any) -> None:
        control.user_interrupt = pressed.is_set()

    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        when = [highspy.cb.HighsCallbackType.kCallbackMipInterrupt]
        yield {"callbackTuple": (poll, None), "callbacksToActivate": when}
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed.is_set():
            raise KeyboardInterrupt


def _solver(name: str, options: Options) -> Any:
    import pulp

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return pulp.getSolver(name, msg=False, **options)
