"""Building, solving and exporting an integer program. Every model's ILP is solved by `minimize`.

A solver's error is a share of the program's largest cost. So what every plan pays is set aside as a
constant, and the rest of a plan's TEC is its *excess*. Each cost is capped at twice the excess of a
known plan. No plan that pays a capped cost can then be optimal, and since costs only fall, a bound
on the program is a bound on the problem.
"""

import math
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats
from mec_gym.core.files import FilePath, replacing
from oracle.core.clock import Deadline
from oracle.core.solvers import check_solver, run_solver

DEFAULT_SOLVER = "HiGHS"
TOLERANCE = 1e-7  # A solver may be wrong by this share of the largest cost.
_IN_RANGE = 4  # A proof needs the largest cost to be at most this many times the plan's excess.
_MOST_EXCESS = 100  # It also needs that excess to be at most this many times the size of the TEC.
_HANDOVER = 3  # Handing a problem to a solver takes this many times as long as building it.
_SCALED_COST = 1e4  # Solvers' tolerances are absolute, from 1e-7 to 1e-5.
_LEAST_TEC, _MOST_TEC = 1e-3, 1e15  # Below, solvers' tolerances decide. Above, they see infinity.


class Answer(NamedTuple):
    """What a solver established."""

    values: Floats | None  # of the variables, if it ran; they may be infeasible if it was cut off
    bound: float  # on the objective; minus infinity if it gave none


@dataclass
class IlpModel:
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

    def to_pulp(self, scale: float = 1.0, title: str = "mec_gym") -> tuple[Any, list[Any]]:
        """The PuLP problem and its variables. The offset is the cost of a variable fixed at 1."""
        import pulp

        problem = pulp.LpProblem(title, pulp.LpMinimize)
        variables: list[Any] = []
        for name, upper, integer in zip(self.names, self.upper, self.integer, strict=True):
            self._check_time(len(variables))
            kind = "Integer" if integer else "Continuous"
            variables.append(problem.add_variable(name, 0, upper, kind))
        one = problem.add_variable("one", 1, 1)
        objective = zip([*variables, one], [*self.costs, self.offset], strict=True)
        problem += pulp.lpSum([variable * (cost * scale) for variable, cost in objective])
        for number, (terms, most, equal) in enumerate(self.rows):
            self._check_time(number)
            total = pulp.lpSum([variables[index] * float(weight) for index, weight in terms])
            problem += total == most if equal else total <= most
        if not self.rows:  # GLPK refuses a problem without any
            problem += one == 1
        return problem, variables

    def solve(self, largest_cost: float, solver: str) -> Answer:
        """Solve to a gap of zero, in units that suit costs up to `largest_cost`."""
        check_solver(solver)
        if not (self.names and largest_cost):
            return Answer(None, self.offset)
        scale = _SCALED_COST / max(largest_cost, 1e-300)
        started = time.monotonic()
        try:
            problem, variables = self.to_pulp(scale)
        except TimeoutError:
            return Answer(None, -math.inf)
        # The handover cannot be interrupted, so its time is set aside.
        limit_s = self.deadline.left_s - _HANDOVER * (time.monotonic() - started)
        if limit_s <= 0:
            return Answer(None, -math.inf)
        proven = run_solver(problem, solver, limit_s)
        values = np.array([variable.varValue or 0.0 for variable in variables])
        if solver == DEFAULT_SOLVER:
            bound = problem.solverModel.getInfo().mip_dual_bound
            return Answer(values, bound / scale if math.isfinite(bound) else -math.inf)
        return Answer(values, self.offset + float(values @ self.costs) if proven else -math.inf)

    def relaxed_bound(self, largest_cost: float) -> float:
        """A bound from the linear relaxation's duals. It is valid however inexact those are."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array

        terms, most, equal = zip(*self.rows, strict=True)
        columns, weights = np.array([term for row in terms for term in row]).T
        starts = np.cumsum([0, *map(len, terms)])
        rows = csr_array((weights, columns.astype(np.int64), starts), (len(terms), len(self.costs)))
        scale = max(largest_cost, 1e-300) / _SCALED_COST
        limits = np.array(most, float)
        same = np.array(equal)
        costs, bounds = np.divide(self.costs, scale), [(0, upper) for upper in self.upper]
        constraints = rows[~same], limits[~same], rows[same], limits[same]
        found = linprog(costs, *constraints, bounds, options={"time_limit": self.deadline.left_s})
        duals = np.zeros(len(terms))
        if found.success:
            duals[~same] = np.minimum(found.ineqlin.marginals, 0)
            duals[same] = found.eqlin.marginals
        bound = duals @ limits + np.minimum(costs - duals @ rows, 0) @ self.upper
        return self.offset + scale * float(bound)

    def _check_time(self, step: int) -> None:
        if step % 1024 == 1023 and self.deadline.passed:
            raise TimeoutError


class Formulation(NamedTuple):
    """A program whose objective is a plan's excess."""

    model: IlpModel
    read: Callable[[Floats], Any]  # gives a feasible plan, from any values of the variables
    largest_cost: float


class Result(NamedTuple):
    """What `minimize` established."""

    plan: Any
    bound: float  # on the TEC
    size: dict[str, int]  # of the last program; empty if time ran out before the first


def minimize(
    formulate: Callable[[float], Formulation],
    excess_of: Callable[[Any], float],
    plan: Any,
    solver: str,
    constant: float = 0.0,
    tolerance: float = TOLERANCE,
) -> Result:
    """Improve on a feasible plan. After a far cheaper one, solve again with a lower cap.

    Args:
        formulate: Given a known plan's excess, it builds the program with capped costs. It may
            raise TimeoutError.
        excess_of: It gives a plan's TEC less the `constant`, which is never negative.
    """
    excess, bound, size = excess_of(plan), 0.0, {}
    while True:
        try:
            model, read, largest = formulate(excess)
        except TimeoutError:
            break
        size = {"variables": len(model.names), "constraints": len(model.rows)}
        answer = model.solve(largest, solver)
        if answer.values is not None:
            found = read(answer.values)
            if (cost := excess_of(found)) <= excess:
                plan, excess = found, cost
        in_range = largest <= _IN_RANGE * excess
        # A reward makes the constant negative. The solver's error can then exceed the whole TEC.
        is_precise = in_range and excess <= _MOST_EXCESS * abs(constant + excess)
        if is_precise and abs(excess - answer.bound) <= tolerance * excess:
            bound = max(bound, excess)
        else:
            bound = max(bound, answer.bound - tolerance * max(answer.bound, largest))
        if in_range or model.deadline.passed:
            break
    # A bound above a plan in hand shows that the solver erred.
    return Result(plan, constant + (bound if bound <= excess else 0.0), size)


def write_model(model: IlpModel, tec: float, path: FilePath) -> None:
    """Write .lp or .mps. If `tec`, a good plan's cost, is out of range, scale the objective."""
    in_range = tec == 0 or _LEAST_TEC <= tec <= _MOST_TEC
    power = 0 if in_range else min(3 - math.floor(math.log10(tec)), 300)
    title = "mec_gym"
    if power:
        title += f"_TEC_{'times' if power > 0 else 'over'}_1e{abs(power)}"
        message = f"{path}: solvers cannot resolve a TEC near {tec:.0e}, so the objective is"
        warnings.warn(f"{message} the TEC times 1e{power}", stacklevel=3)
    problem, _ = model.to_pulp(10.0**power, title)
    with replacing(path) as temporary:
        write = problem.writeLP if Path(path).suffix.lower() == ".lp" else problem.writeMPS
        write(str(temporary))
