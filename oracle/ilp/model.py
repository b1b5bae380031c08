"""A 0-1 program as plain lists."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats
from oracle.core.clock import Deadline
from oracle.core.solvers import check_solver, run_solver

DEFAULT_SOLVER = "HiGHS"


class Answer(NamedTuple):
    """What a solver established."""

    values: Floats | None  # of the variables, if it ran; they may be infeasible if it was cut off
    bound: float  # on the objective; minus infinity if it gave none


NO_ANSWER = Answer(None, -math.inf)
_HANDOVER = 3  # handing a problem to a solver takes a few times as long as building it
_SCALED_COST = 1e4  # solvers' tolerances are absolute, from 1e-7 to 1e-5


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
            return NO_ANSWER
        limit_s = self._time_to_solve(time.monotonic() - started)
        if limit_s <= 0:
            return NO_ANSWER
        proven = run_solver(problem, solver, limit_s)
        values = np.array([variable.varValue or 0.0 for variable in variables])
        if solver == DEFAULT_SOLVER:
            return Answer(values, _highs_bound(problem) / scale)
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
        options = {"time_limit": self.deadline.left_s}
        found = linprog(
            costs, rows[~same], limits[~same], rows[same], limits[same], bounds, options=options
        )
        duals = np.zeros(len(terms))
        if found.success:
            duals[~same] = np.minimum(found.ineqlin.marginals, 0)
            duals[same] = found.eqlin.marginals
        return self.offset + scale * float(
            duals @ limits + np.minimum(costs - duals @ rows, 0) @ self.upper
        )

    def _time_to_solve(self, building_s: float) -> float:
        """The time left after the handover, which cannot be interrupted."""
        return self.deadline.left_s - _HANDOVER * building_s

    def _check_time(self, step: int) -> None:
        if step % 1024 == 1023 and self.deadline.passed:
            raise TimeoutError


def _highs_bound(problem: Any) -> float:
    bound = problem.solverModel.getInfo().mip_dual_bound
    return bound if math.isfinite(bound) else -math.inf
