"""Costs in a range that a solver can resolve.

A solver's error is a share of the model's largest cost. So what every plan pays is set aside,
and any other cost is capped at twice that of a known plan. No plan that pays a capped cost can
then be optimal, and since costs only fall, a bound on the model is a bound on the problem.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.core.arrays import Bools
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD, TaskCosts
from mec_gym.model.evaluation import cached_tasks
from oracle.core.solution import capped
from oracle.single.caching import cost_without_misses

_NEGLIGIBLE = 1e-15  # of the largest cost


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
