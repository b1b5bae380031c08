"""Solving in rounds: a far cheaper plan lowers the cap on costs, and the solver runs again."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from mec_gym.core.arrays import Floats
from oracle.ilp.model import IlpModel

ILP_TOLERANCE = 1e-7  # solvers round far more coarsely than the dynamic program
_IN_RANGE = 4  # a proof needs the largest cost to be at most this many times the plan's excess


class Objective(Protocol):
    """The TEC of either model, as a constant and costs that can be capped."""

    @property
    def constant(self) -> float:
        """What every plan pays."""

    def excess(self, instance: Any, plan: Any) -> float:
        """What the plan costs beyond that."""

    def capped(self, excess: float) -> Any:
        """Costs with the same optimum, given a plan's excess. Their `table` holds them all."""


class Formulation(NamedTuple):
    """A model, and how to read a feasible plan from any values of its variables."""

    model: IlpModel
    read: Callable[[Floats], Any]


class Result(NamedTuple):
    """What the rounds established."""

    plan: Any
    bound: float  # on the TEC
    size: dict[str, int]  # of the last model; empty if time ran out before the first


def minimize(
    instance: Any,
    objective: Objective,
    formulate: Callable[[Any], Formulation],
    plan: Any,
    solver: str,
) -> Result:
    """Improve on a feasible plan until the costs are in range, or the models' deadline passes."""
    excess, bound, size = objective.excess(instance, plan), 0.0, {}
    while True:
        costs = objective.capped(excess)
        try:
            model, read = formulate(costs)
        except TimeoutError:
            break
        size = {"variables": len(model.names), "constraints": len(model.rows)}
        largest = float(costs.table.max(initial=0))
        answer = model.solve(largest, solver)
        if answer.values is not None:
            found = read(answer.values)
            if (cost := objective.excess(instance, found)) <= excess:
                plan, excess = found, cost
        in_range = largest <= _IN_RANGE * excess
        bound = max(bound, _trusted(answer.bound, excess, largest, in_range))
        if in_range or model.deadline.passed:
            break
    # A bound above a plan in hand shows that the solver erred.
    return Result(plan, objective.constant + (bound if bound <= excess else 0.0), size)


def _trusted(bound: float, excess: float, largest: float, in_range: bool) -> float:
    """The plan's excess if a solver's bound proves it optimal; else that bound less its error."""
    if in_range and abs(excess - bound) <= ILP_TOLERANCE * excess:
        return excess
    return bound - ILP_TOLERANCE * max(bound, largest)
