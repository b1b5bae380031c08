"""The search builds a plan greedily, and then improves it by simulated annealing.

A step plans a server anew in a window of rounds, and the users follow. With several servers,
entries have a penalty and windows are long at first. So the servers divide the programs among them
before small gains fix a poor division. On real traces that penalty can keep out programs that repay
their miss only slowly, so it can be left out.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Bools
from mec_gym.network.model.costs import CPU
from mec_gym.network.model.tables import SWITCHING_COST
from oracle.core.clock import WorkBudget
from oracle.network.search.caching import pack_greedily
from oracle.network.search.neighborhood import CACHE_WORK, STEP_WORK, draw_neighborhood
from oracle.network.search.servers import replan
from oracle.network.search.users import ROUTE_WORK, SWEEPS, move_users
from oracle.network.search.working_plan import WorkingPlan

MOST_CACHES, MOST_WHEN_TRADING = 300, 32  # A neighborhood has at most this many caches.
EARLY = 0.6  # The penalty falls to zero over this share of the budget.
TEMPERATURE = 3.0  # The first temperature is this many times the mean cost of a task.
TRADING = 0.5  # In this share of the steps, one server gives up a program for another to take.
MAX_CHOICES = 50_000  # This limits users times places. A step then takes 250 MB.


class Style(NamedTuple):
    """How a search draws its steps."""

    shortest: int = 6  # A window usually has between these two numbers of rounds.
    longest: int = 50
    penalty: float = 6.0  # An entry first pays this many times a server's mean cost of a round.
    seed: int = 0


DIVIDING, PATIENT = Style(), Style(shortest=30, longest=250, penalty=0.0)


class Annealing:
    """This search changes the plan in place. Servers hold only `allowed[server, program]`."""

    def __init__(self, plan: WorkingPlan, allowed: Bools, budget: WorkBudget, style: Style) -> None:
        self._plan, self._allowed, self._budget, self._style = plan, allowed, budget, style
        self._rng, servers = np.random.default_rng(style.seed), len(allowed)
        sample = plan.window(0, plan.longest_window)
        round_tec = sample.measure()[0] / len(sample.held)
        self._penalty = style.penalty * round_tec / servers if servers > 1 else 0.0
        self._temperature = TEMPERATURE * round_tec / plan.place.shape[1]

    def step(self) -> None:
        """Try one change, and keep it unless it loses more than the temperature allows."""
        rng, window = self._rng, self._draw_window()
        trial, servers = window.copy(), rng.permutation(len(self._allowed))[:2].tolist()
        trading = len(servers) > 1 and rng.random() < TRADING
        most = MOST_WHEN_TRADING if trading else MOST_CACHES
        tec = self._replan(trial, servers[0], most, giving_up=trading)
        for server in servers[::-1] if trading else ():
            tec = self._replan(trial, server, most, giving_up=False)
        tolerated = self._temperature * (1 - self._budget.progress) * rng.exponential()
        if tec < window.measure()[0] + tolerated:
            window.adopt(trial)

    def _draw_window(self) -> WorkingPlan:
        """Draw a window, and add the present penalty to its switching cost."""
        rng, plan, (shortest, longest, _, _) = self._rng, self._plan, self._style
        early = max(1 - self._budget.progress / EARLY, 0.0)
        length = min(int(shortest * (longest / shortest) ** rng.random()), plan.longest_window)
        if rng.random() < early**2:
            length = plan.longest_window
        whole = length == len(plan.held)
        start = 0 if whole else int(rng.integers(2 - length, len(plan.held) - 1))
        window = plan.window(max(start, 0), start + length)
        constants = window.tables.constants.copy()
        constants[SWITCHING_COST] += self._penalty * early**2
        return window._replace(tables=window.tables._replace(constants=constants))

    def _replan(self, trial: WorkingPlan, server: int, most: int, *, giving_up: bool) -> float:
        """Plan the server anew, move the users, and return the new TEC."""
        rng, (tec, loads) = self._rng, trial.measure()
        self._budget.spend(STEP_WORK + trial.held.size + 2 * ROUTE_WORK * trial.place.size)
        free = draw_neighborhood(trial, server, self._allowed[server], most, rng)
        if free is None or self._budget.spent:
            return tec
        if giving_up and (held := np.nonzero(trial.held[:, server, free.programs])[1]).size:
            free.fits[2:-2, free.holds[rng.choice(held)]] = False
        loads[:, :CPU] *= rng.random()  # The radios' present jobs may move, so they count less.
        replan(trial, free, loads)
        routes, caches = len(trial.held) * trial.choices, free.holds.shape[1]
        self._budget.spend(routes * (caches + 2 * ROUTE_WORK) + CACHE_WORK * free.fits.size)
        return move_users(trial, rng.permutation(trial.place.shape[1]), SWEEPS, self._budget)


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
