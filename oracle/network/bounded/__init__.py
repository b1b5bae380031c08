"""Past the limits of the exact program, this finds a good plan and a proven lower bound.

The plan comes from a local search. The bound is the higher of two Lagrangian duals, the capacity
bound and the copy bound. docs/theory.md proves both.
"""

import contextlib
from dataclasses import replace

import numpy as np

from mec_gym import InputError, Network
from mec_gym.network.model.tables import CPU_HZ, CYCLES
from oracle.clock import Deadline
from oracle.network import search
from oracle.network.bounded import capacity, copies
from oracle.network.bounded.copies.arrays import CopyLayout
from oracle.network.budget import WorkBudget
from oracle.network.routes import local_tec
from oracle.network.search.working_plan import WorkingPlan
from oracle.solution import Interrupted, Solution, scored

# Without a time limit, each part gets a fixed amount of work. A choice is a task and a place.
MAX_WORK = 20_000_000_000  # The first plan, the search and the capacity bound each stop here.
SEARCH_WORK = 900_000_000
WORK_PER_CHOICE = (100_000, 500_000)  # The search gets at least and at most this much.
AMPLE_WORK_PER_CHOICE = 400_000
MAX_CELLS_FOR_TWO_PLANS = 500_000_000  # A plan takes a byte for each round, server and program.
COPIES_WORK, MAX_SWEEP_WORK = 2_000_000_000, 1_200_000_000
FEW_SWEEPS, MANY_SWEEPS = 30, 600
CAPACITY_STEPS, TIMED_CAPACITY_STEPS = 60, 1_000
FIRST_BOUND_WORK = 200_000_000  # A first bound may take this much even with no time left.


def solve_bounded(network: Network, deadline: Deadline) -> Solution:
    """Find a first plan, the capacity bound, a better plan, and the copy bound if it fits."""
    incumbent = _Incumbent(network)
    try:
        plan = _start(incumbent, deadline.share(0.5))
        work_left = WorkBudget.until(deadline, FEW_SWEEPS * MAX_SWEEP_WORK).work_left
        layout = copies.lay_out(network, work_left / FEW_SWEEPS)
        steps = TIMED_CAPACITY_STEPS if deadline.limited and not layout else CAPACITY_STEPS
        _capacity_bound(incumbent, steps, deadline.share(0.1 if layout else 0.4))
        if not incumbent.best.optimal:
            share = min(0.13 + _search_work(network) / max(work_left, 1), 0.5) if layout else 0.95
            _search(incumbent, plan, deadline.share(share))
        if layout and not (incumbent.best.optimal or deadline.passed):
            _copy_bound(incumbent, layout, deadline.share(0.97))
    except KeyboardInterrupt:
        raise Interrupted(incumbent.best) from None
    return incumbent.best


def quick_solution(network: Network, method: str) -> Solution:
    """Return the all-local plan and a first bound, for a method that has run out of time."""
    return replace(_Incumbent(network).best, method=method)


class _Incumbent:
    """This keeps the best plan and the best bound so far."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.best = scored(
            network, WorkingPlan.of(network).finished(), _first_bound(network), "bounded"
        )

    def offer(self, plan: WorkingPlan) -> None:
        found = scored(self.network, plan.finished(), self.best.lower_bound, "bounded")
        self.best = min(self.best, found, key=lambda solution: solution.tec)

    def prove(self, bound: float) -> None:
        if bound > self.best.lower_bound:
            self.best = scored(self.network, self.best.plan, bound, "bounded")


def _first_bound(network: Network) -> float:
    """Ignore contention and capacity. On a huge network, also ignore all transfers and misses."""
    if capacity.step_work(network) <= FIRST_BOUND_WORK:
        return capacity.CapacityBound(network).value()
    edge_s = network.costs.tasks[..., CYCLES] / network.costs.servers[:, CPU_HZ].max()
    return float(np.minimum(local_tec(network), network.system.beta * edge_s).sum())


def _start(incumbent: _Incumbent, deadline: Deadline) -> WorkingPlan:
    """Return the search's first plan, or all-local if that is better."""
    network, local = incumbent.network, incumbent.best.tec
    allowed = np.ones_like(network.costs.installed)
    plan = search.first_plan(network, allowed, WorkBudget.until(deadline, MAX_WORK))
    incumbent.offer(plan)
    return plan if incumbent.best.tec < local else WorkingPlan.of(network)


def _choices(network: Network) -> int:
    return network.num_tasks * (1 + network.num_servers)


def _search_work(network: Network) -> int:
    least, most = (work * _choices(network) for work in WORK_PER_CHOICE)
    return min(max(SEARCH_WORK, least), most, MAX_WORK)


def _search(incumbent: _Incumbent, plan: WorkingPlan, deadline: Deadline) -> None:
    """Improve the plan. An ample budget is shared with a second search from all-local."""
    network = incumbent.network
    budget = WorkBudget.until(deadline, _search_work(network))
    is_ample = budget.work_left >= AMPLE_WORK_PER_CHOICE * _choices(network)
    if is_ample and plan.held.size <= MAX_CELLS_FOR_TWO_PLANS:
        _anneal(incumbent, WorkingPlan.of(network), budget.share(0.5))
        budget = WorkBudget.until(deadline, budget.work / 2)
    _anneal(incumbent, plan, budget)


def _anneal(incumbent: _Incumbent, plan: WorkingPlan, budget: WorkBudget) -> None:
    try:
        search.improve(plan, np.ones_like(plan.tables.installed), budget)
    finally:
        with contextlib.suppress(InputError):  # Ctrl-C can leave the plan infeasible.
            incumbent.offer(plan)


def _capacity_bound(incumbent: _Incumbent, steps: int, deadline: Deadline) -> None:
    budget = WorkBudget.until(deadline, MAX_WORK)
    work, best = capacity.step_work(incumbent.network), 0.0
    bounds = capacity.CapacityBound(incumbent.network).ascend(incumbent.best.tec)
    try:
        for _ in range(steps):
            if work > budget.work_left:
                break
            best = max(best, next(bounds))
            budget.spend(work)
    finally:
        incumbent.prove(best)


def _copy_bound(incumbent: _Incumbent, layout: CopyLayout, deadline: Deadline) -> None:
    sweep = copies.WORK_PER_CELL * layout.cells
    work = min(max(COPIES_WORK, FEW_SWEEPS * sweep), MANY_SWEEPS * sweep)
    bound = copies.CopyBound(incumbent.network, layout, incumbent.best)
    try:
        bound.improve(WorkBudget.until(deadline, work))
    finally:
        incumbent.prove(bound.value())
