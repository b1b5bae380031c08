"""Every solver returns a `Solution`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mec_gym import evaluate
from mec_gym.core.arrays import Floats, frozen

PROOF_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Solution:
    """A feasible plan, its cost, and what is proven about it.

    Attributes:
        plan: The decisions: a `Plan`, or the plan of the instance's model.
        tec, delay_s, energy_j: Its cost, from `mec_gym.evaluate`.
        lower_bound: No plan costs less than this. It is minus infinity if nothing is proven.
        method: The method that produced the plan.
        statistics: What the method counted, such as `iterations` or `states`.
        advice: What you could state to get a lower bound, if there is none. Otherwise it is empty.
    """

    plan: Any
    tec: float
    delay_s: float
    energy_j: float
    lower_bound: float
    method: str
    statistics: Mapping[str, float] = field(default_factory=dict)
    advice: str = ""

    def __post_init__(self) -> None:
        if not self.lower_bound <= self.tec < math.inf:
            raise ValueError(f"the bound {self.lower_bound} contradicts the cost {self.tec}")

    @property
    def optimal(self) -> bool:
        """Whether the plan is proven optimal."""
        return self.lower_bound == self.tec

    @property
    def gap(self) -> float:
        """The most that (TEC - optimum) / |optimum| can be. It is infinite if that has no limit."""
        if self.optimal:
            return 0.0
        if self.lower_bound > 0:
            return self.tec / self.lower_bound - 1
        is_limited = self.tec <= 0 and math.isfinite(self.lower_bound)
        return 1 - self.tec / self.lower_bound if is_limited else math.inf


def scored(
    instance: Any,
    plan: Any,
    bound: float,
    method: str,
    statistics: Mapping[str, float] | None = None,
    floor: float = 0.0,
) -> Solution:
    """Evaluate the plan. A bound within rounding of its cost proves it optimal.

    No plan of the model can cost less than `floor`.
    """
    cost = evaluate(instance, plan)
    proven = abs(cost.tec - bound) <= PROOF_TOLERANCE * abs(cost.tec) + 1e-300
    lower_bound = cost.tec if proven else max(float(bound), floor)
    counts = statistics or {}
    return Solution(plan, cost.tec, cost.delay_s, cost.energy_j, lower_bound, method, counts)


def capped(costs: Floats, known: float) -> Floats:
    """Return the costs capped at twice `known`, the cost of some plan. The optimum stays the same.

    No optimal plan pays a capped cost. Without a cap, sums would lose small costs to rounding.
    """
    return frozen(np.minimum(costs, 2 * known))


class SolverError(RuntimeError):
    """An ILP solver is missing or failed."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a long search. `solution` is the best plan and bound found until then."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution
