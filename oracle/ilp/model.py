"""A 0-1 program as plain lists, and the only code that talks to PuLP (3 or 4)."""

import math
import signal
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats
from oracle.clock import Deadline
from oracle.solution import SolverError

DEFAULT_SOLVER = "HiGHS"
ILP_TOLERANCE = 1e-7  # solvers round far more coarsely than the dynamic program


class Answer(NamedTuple):
    """What a solver established."""

    values: Floats | None  # of the variables, if it found a solution
    bound: float  # on the objective; minus infinity if it gave none


NO_ANSWER = Answer(None, -math.inf)
_HANDOVER = 3


@dataclass
class Model:
    """Minimise offset + costs . x, with each x between 0 and its upper bound."""

    offset: float = 0.0
    deadline: Deadline = field(default_factory=Deadline)  # building past it raises TimeoutError
    names: list[str] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[tuple[list[tuple[int, float]], float, bool]] = field(default_factory=list)

    def variable(self, name: str, cost: float = 0, upper: float = 1, integer: bool = True) -> int:
        """Add a variable and return its index."""
        self._check_time(len(self.names))
        self.names.append(name)
        self.costs.append(float(cost))
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.names) - 1

    def require(
        self, terms: Iterable[tuple[int, float]], most: float = 0, equal: bool = False
    ) -> None:
        """Add the row sum(coefficient * variable) <= most, or == most."""
        self.rows.append((list(terms), most, equal))

    def product(self, name: str, cost: float, first: int, second: int, averaged: bool) -> None:
        """Add cost * first * second for a cost of at most 0, linearised one of two ways."""
        both = self.variable(name, cost, integer=averaged)
        if averaged:
            self.require([(both, 1), (first, -0.5), (second, -0.5)])
        else:
            self.require([(both, 1), (first, -1)])
            self.require([(both, 1), (second, -1)])

    def to_pulp(self, scale: float = 1.0) -> tuple[Any, list[Any]]:
        """The PuLP problem and its variables. The offset is the cost of a variable fixed at 1."""
        import pulp

        problem = pulp.LpProblem("mec_gym", pulp.LpMinimize)
        variables: list[Any] = []
        for name, upper, integer in zip(self.names, self.upper, self.integer, strict=True):
            self._check_time(len(variables))
            variables.append(
                problem.add_variable(name, 0, upper, "Integer" if integer else "Continuous")
            )
        one = problem.add_variable("one", 1, 1)
        objective = zip([*variables, one], [*self.costs, self.offset], strict=True)
        problem += pulp.lpSum([variable * (cost * scale) for variable, cost in objective])
        for number, (terms, most, equal) in enumerate(self.rows):
            self._check_time(number)
            total = pulp.lpSum([variables[index] * float(weight) for index, weight in terms])
            problem += total == most if equal else total <= most
        return problem, variables

    def solve(self, typical_total: float, solver: str) -> Answer:
        """Solve to a gap of zero. The objective is scaled up, since tolerances are absolute."""
        check_solver(solver)
        if not self.names:
            return Answer(np.zeros(0), self.offset)
        largest = max(map(abs, [*self.costs, self.offset, 1e-200]))
        scale = min(1e4 / max(typical_total, 1e-200), 1e12 / largest)
        started = time.monotonic()
        try:
            problem, variables = self.to_pulp(scale)
        except TimeoutError:
            return NO_ANSWER
        # Handing the model over cannot be interrupted, and takes a few times as long as that did.
        handover_s = _HANDOVER * (time.monotonic() - started)
        limit_s = self.deadline.left_s - handover_s if self.deadline.limited else None
        if limit_s is not None and limit_s <= 0:
            return NO_ANSWER
        started = time.monotonic()
        try:
            with _interruptible(solver) as options:
                outcome = problem.solve(_solver(solver, timeLimit=limit_s, gapRel=0, **options))
        except Exception as error:
            raise SolverError(f"the solver {solver} failed: {error}") from error
        in_time = limit_s is None or time.monotonic() - started < limit_s

        if hasattr(outcome, "has_solution"):
            found, claims_optimal = outcome.has_solution, int(outcome.status) == 1
        else:  # PuLP 3 calls a run optimal that was cut off; only its second status tells
            found, claims_optimal = problem.sol_status > 0, problem.sol_status == 1
        if not found and limit_s is None:
            raise SolverError(f"the solver {solver} found no solution, though one exists")
        values = np.array([variable.varValue or 0.0 for variable in variables]) if found else None
        bound = -math.inf
        if solver == DEFAULT_SOLVER and any(self.integer):
            bound = problem.solverModel.getInfo().mip_dual_bound / scale
        elif values is not None and claims_optimal and in_time:
            bound = self.offset + float(values @ self.costs)
        return Answer(values, bound if math.isfinite(bound) else -math.inf)

    def _check_time(self, step: int) -> None:
        if step % 1024 == 1023 and self.deadline.passed:
            raise TimeoutError


def check_solver(name: str) -> None:
    """Raise SolverError unless PuLP can run the named solver here."""
    import pulp

    try:
        available = _solver(name).available()
    except Exception:
        available = False
    if not available:
        with warnings.catch_warnings(action="ignore"):
            installed = ", ".join(pulp.listSolvers(onlyAvailable=True)) or "none"
        raise SolverError(f"the solver {name!r} is not available; PuLP finds: {installed}")


@contextmanager
def _interruptible(solver: str) -> Iterator[dict[str, Any]]:
    """Options under which Ctrl-C stops HiGHS, which would otherwise run on or swallow it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (solver == DEFAULT_SOLVER and in_main_thread and usual):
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


def _solver(name: str, **options: Any) -> Any:
    import pulp

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return pulp.getSolver(name, msg=False, **options)
