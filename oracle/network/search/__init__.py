"""The search builds a plan greedily, and then changes one server and one user at a time."""

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Bools
from oracle.network.budget import WorkBudget
from oracle.network.search.annealing import DIVIDING, Annealing, Style
from oracle.network.search.packing import pack_greedily
from oracle.network.search.users import SWEEPS, move_users
from oracle.network.search.working_plan import WorkingPlan

MAX_CHOICES = 50_000  # This limits users times places. A step then takes 250 MB.


def with_every_hit(network: Network, allowed: Bools, budget: WorkBudget) -> WorkingPlan:
    """Choose places as if `allowed[server, program]` were always cached. The caches stay empty."""
    plan = WorkingPlan.of(network)
    installed = plan.tables.installed | allowed
    optimistic = plan._replace(tables=plan.tables._replace(installed=installed))
    _move_in_all_windows(optimistic, 4 * SWEEPS, budget)
    return plan


def first_plan(network: Network, allowed: Bools, budget: WorkBudget) -> WorkingPlan:
    """Start from the places of `with_every_hit`, and then improve caches and places in turn."""
    plan = with_every_hit(network, allowed, budget.share(0.5))
    for _ in range(2):
        pack_greedily(plan, allowed)
        _move_in_all_windows(plan, SWEEPS, budget)
        if budget.spent:
            break
    return plan


def improve(plan: WorkingPlan, allowed: Bools, budget: WorkBudget, style: Style = DIVIDING) -> None:
    """Anneal until the budget is spent, unless the plan is huge. It may end worse than it was."""
    if plan.choices <= MAX_CHOICES:
        annealing = Annealing(plan, allowed, budget, style)
        while not budget.spent:
            annealing.step()


def _move_in_all_windows(plan: WorkingPlan, sweeps: int, budget: WorkBudget) -> None:
    for window in plan.windows():
        if budget.spent:
            break
        move_users(window, np.arange(plan.place.shape[1]), sweeps, budget)
