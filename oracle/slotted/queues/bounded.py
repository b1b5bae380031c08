"""A good plan and a proven bound, for queues that are past the exact method's limit.

Plans are dispatched task by task: by rules, and along the plans of the bound. Their marginal costs
choose the caches. Annealing then improves the options of the best.
"""

import numpy as np

from mec_gym import SlottedInstance, SlottedPlan, evaluate, evaluate_many
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.slotted.model.plan import all_local, trimmed
from mec_gym.slotted.model.queues.forecast import look_ahead, new_forecast
from mec_gym.slotted.model.queues.simulation import new_simulation, play_slot
from mec_gym.slotted.model.stocks.levels import play_stocks
from oracle.core.clock import WORK_PER_SECOND, Deadline, WorkBudget
from oracle.core.solution import PROOF_TOLERANCE, Interrupted, Solution
from oracle.slotted import held_by_slot, period_of_slots
from oracle.slotted.assignments import available_options
from oracle.slotted.bounded import bounded_solution, check_caches
from oracle.slotted.cache_search import better_caches, rounded_caches
from oracle.slotted.queues.annealing import Annealing
from oracle.slotted.queues.bound import Relaxation
from oracle.slotted.queues.dispatch import Future, choices, dispatch
from oracle.slotted.stocks.prices import Drift, Stocks

# Without a time limit, these amounts of work are done, so the result is the same on every machine.
BOUND_WORK, BOUND_STEPS = 3e8, (10, 100)
ANNEALING_WORK, MOST_SWEEPS = 1e7, 100
BOUND_SHARE, MOST_BOUND_STEPS = 0.25, 1000  # with a time limit
POOL_STEPS, ROOM_STEPS = 30, 20
# The bound lets tasks wait without holding anyone up, so its plans fill the shared queues too much.
# Prices that keep their load to these shares often give better plans.
LOADS = (0.9, 0.8, 0.7)
CARES = (1, 2, 4)  # factors of `Future.care`
CACHE_ROUNDS = 4


def solve_bounded(instance: SlottedInstance, offered: Bools, deadline: Deadline) -> Solution:
    """The plan is never worse than all-local."""
    check_caches(instance)
    search, relaxation = Search(instance, offered, deadline), None

    def solution() -> Solution:
        return bounded_solution(instance, search.plan, relaxation.bound if relaxation else -np.inf)

    if not instance.num_tasks:
        return bounded_solution(instance, search.plan, search.tec)
    try:
        search.follow_rules()
        relaxation = Relaxation(instance, offered, evaluate(instance, search.plan))
        search.follow(relaxation)
        steps = np.clip(BOUND_WORK / relaxation.work, *BOUND_STEPS)
        if deadline.limited:
            affordable = BOUND_SHARE * deadline.left_s * WORK_PER_SECOND / relaxation.work
            steps = np.clip(affordable, 1, MOST_BOUND_STEPS)
        if relaxation.has_long_queues:
            relaxation.ascend_as_pool(WorkBudget(POOL_STEPS, deadline.share(0.5)))
        for load, count in [(1.0, steps), *((load, min(steps, ROOM_STEPS)) for load in LOADS)]:
            if not (search.is_proven(relaxation.bound) or deadline.passed):
                relaxation.ascend(WorkBudget(count, deadline.share(0.5)), load)
                if load == 1 and not deadline.passed:
                    relaxation.refine()
                search.follow(relaxation)
        if not (search.is_proven(relaxation.bound) or deadline.passed):
            search.anneal(relaxation.bound)
    except KeyboardInterrupt:
        raise Interrupted(solution()) from None
    return solution()


class Search:
    """A feasible plan that only ever gets cheaper, and its `tec`."""

    def __init__(self, instance: SlottedInstance, offered: Bools, deadline: Deadline) -> None:
        self._instance, self._offered, self._deadline = instance, offered, deadline
        periods, self._future = period_of_slots(instance)[-1] + 1, Future.ignored(instance)
        self._held = np.zeros((periods, instance.costs.cache_costs[0].size), np.bool_)
        self._stocks, self._drift = Stocks(instance), Drift(np.zeros(instance.costs.income.shape))
        self._option, self.tec = all_local(instance).option, np.inf
        self._consider(self._option, self._held)

    @property
    def plan(self) -> SlottedPlan:
        """The plan."""
        return SlottedPlan(self._option, held_by_slot(self._instance, self._held))

    def is_proven(self, bound: float) -> bool:
        """Whether this bound shows the plan to be optimal."""
        return self.tec - bound <= PROOF_TOLERANCE * abs(self.tec)

    def follow_rules(self) -> None:
        """Try each option alone, and the least marginal cost with and without the future."""
        instance, offered = self._instance, self._offered
        self._settle(self._held, self._future)
        if not self._deadline.passed:
            self._future = Future.like(instance, self._available(self._held))
        for care in CARES:
            self._settle(self._held, self._future._replace(care=care * self._future.care))
        for drift in self._stocks.drifts():
            self._drift = drift
            self._settle(self._held, self._future)
        for option in np.flatnonzero(offered[instance.active].all(axis=0)):
            if not self._deadline.passed:
                held = held_by_slot(instance, self._held)
                alone = trimmed(instance, np.where(instance.active, option, -1), held)
                self._consider(alone.option, self._held)

    def follow(self, relaxation: Relaxation) -> None:
        """Try the relaxation's caches, and the own queues that its plans begin at."""
        self._drift = Drift(relaxation.prices.values)
        if self._held.size or self._instance.has_stocks:
            self._settle(rounded_caches(self._instance, relaxation.held), self._future)
        self._dispatch(self._held, Future.ignored(self._instance), relaxation.detours())

    def anneal(self, bound: float) -> None:
        """Anneal until the plan is proven optimal, or the time or the work is used up."""
        budget = WorkBudget(np.inf if self._deadline.limited else ANNEALING_WORK, self._deadline)
        walk = Annealing(self._instance, self._available(self._held), self.plan)
        while not (budget.spent or self.is_proven(bound)):
            work = walk.sweep(budget.progress, self._deadline)
            self._consider(walk.option, self._held)
            budget.spend(max(work, ANNEALING_WORK / MOST_SWEEPS))

    def _settle(self, held: Bools, future: Future) -> None:
        """Choose options and caches in turn, from these caches on."""
        for _ in range(CACHE_ROUNDS):
            cost = self._dispatch(held, future)
            if cost is None or not held.size:
                return
            held, before = better_caches(self._instance, cost, held), held
            if (held == before).all():
                return

    def _dispatch(
        self, held: Bools, future: Future, surcharge: Floats | float = 0.0
    ) -> Floats | None:
        """Consider the plan of least marginal costs. Return those costs; None if too late."""
        costs, available = self._instance.costs, self._available(held)
        simulation, forecast = new_simulation(costs), new_forecast(costs)
        cost, future.use[:] = np.where(self._offered, surcharge, np.inf), 0.0
        stocks = np.zeros((2, len(costs.stocks)))  # the levels, and what the slot has spent
        stocks[0] = self._stocks.highest[0]
        for slot in range(len(cost)):
            if self._deadline.passed:
                return None
            look_ahead(costs, simulation, slot, forecast)
            price = self._drift.price(slot, stocks[0])
            cost[slot] += self._stocks.surcharge(price[None], slice(slot, slot + 1))[0]
            dispatch(costs, forecast, slot, future, available[slot], stocks, cost[slot])
            chosen = choices(available[slot], cost[slot])
            play_slot(costs, simulation, slot, chosen)
            play_stocks(costs, slot, chosen, *stocks)
        self._consider(choices(available, cost), held)
        return cost

    def _available(self, held: Bools) -> Bools:
        return self._offered & available_options(self._instance, held_by_slot(self._instance, held))

    def _consider(self, option: Ints, held: Bools) -> None:
        instance = self._instance
        (tec,) = evaluate_many(instance, option[None], held_by_slot(instance, held)[None])
        if tec < self.tec:
            self._option, self._held, self.tec = option.copy(), held, tec
