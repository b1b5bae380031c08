"""The paper's integer programs. This module puts one user's costs in the form that they need."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools, Floats
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD, TaskCosts
from mec_gym.model.evaluation import cached_tasks
from oracle.core import ilp
from oracle.core.solution import capped
from oracle.single.caching import cost_without_misses

_NEGLIGIBLE = 1e-15  # of the largest cost

# A program with these costs, and how to read a plan from the values of its variables.
Formulate = Callable[[TaskCosts], tuple[ilp.IlpModel, Callable[[Floats], Plan]]]


class Objective(NamedTuple):
    """The TEC as a constant plus costs that depend on the plan."""

    constant: float
    costs: TaskCosts

    @classmethod
    def of(cls, costs: TaskCosts, forced: Bools | bool = False) -> "Objective":
        """Set aside each task's cheaper run, or its edge run where that is `forced`."""
        least = np.where(forced, costs.edge, np.minimum(costs.local, costs.edge))
        local, edge = np.where(forced, 0.0, costs.local - least), costs.edge - least
        return cls(float(least.sum()), replace(costs, local=local, edge=edge))

    def excess(self, instance: Instance, plan: Plan) -> float:
        """What the plan costs beyond the constant."""
        misses = plan.offload & ~cached_tasks(instance, plan)
        return cost_without_misses(self.costs, plan.offload) + float(self.costs.miss[misses].sum())

    def capped(self, excess: float) -> TaskCosts:
        """Costs with the same optimum, given the excess of any feasible plan."""
        table = capped(self.costs.table, excess)
        table = np.where(table < _NEGLIGIBLE * table.max(), 0.0, table)
        local, edge, upload, miss = table[:-1, [LOCAL, EDGE, UPLOAD, MISS]].T
        return TaskCosts(local, edge, upload, miss, table[:, DOWNLOAD])

    def minimize(
        self, instance: Instance, formulate: Formulate, plan: Plan, solver: str
    ) -> ilp.Result:
        """Improve on a feasible plan."""

        def with_cap(excess: float) -> ilp.Formulation:
            costs = self.capped(excess)
            return ilp.Formulation(*formulate(costs), float(costs.table.max()))

        return ilp.minimize(with_cap, partial(self.excess, instance), plan, solver, self.constant)
