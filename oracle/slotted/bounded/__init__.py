"""A good plan and a proven bound, for an instance that is past the exact method's limit.

The linear relaxation gives multipliers for the bound, and caches to start from. Local search then
improves the caches and the options in turn.
"""

import contextlib
from dataclasses import replace

import numpy as np

from mec_gym import SlottedInstance, SlottedPlan
from mec_gym.core.arrays import Bools
from mec_gym.core.checks import whole
from mec_gym.slotted.model.tables import BUDGET, LIMIT
from oracle.core.clock import Deadline
from oracle.core.solution import Interrupted, Solution, scored
from oracle.slotted import period_of_slots, with_fixed_caches
from oracle.slotted.assignments import count_assignments
from oracle.slotted.bounded.bound import exact_slot_bound, slot_bounds
from oracle.slotted.bounded.levels import LevelSearch
from oracle.slotted.bounded.relaxation import Effort, Relaxed, relax
from oracle.slotted.bounded.search import Search
from oracle.slotted.multipliers import relaxed_caches

# Each stage has the relaxation's effort, the bound's subgradient steps, and the roundings to try.
# Without a time limit only the first is run, so the result does not depend on the machine.
STAGES = ((Effort(1e-3, 1e9), 100, 3), (Effort(1e-5, 3e10), 600, 60))
MAX_EXACT_WORK = 300_000_000  # assignments times users, of the slots that the bound solves exactly
MAX_CELLS = 30_000_000  # periods times servers times programs
NO_FLOOR = (
    "To get a lower bound, give the CostModel an extra_floor: the least that extra can add in a "
    "slot, such as 0 if it is never negative."
)


def solve_bounded(instance: SlottedInstance, offered: Bools, deadline: Deadline) -> Solution:
    """The plan is never worse than all-local."""
    check_caches(instance)
    search = (LevelSearch if instance.has_levels else Search)(instance, offered, deadline)
    rng = np.random.default_rng(0)
    bound = _bound(instance, offered, Relaxed.zeros(instance), search, 0, Deadline(0))

    def solution() -> Solution:
        return bounded_solution(instance, search.plan, bound)

    try:
        search.try_caches(search.held, everywhere=True)
        search.respond(range(instance.num_servers))
        for effort, steps, roundings in STAGES[: 1 + deadline.limited]:
            if deadline.passed or solution().optimal:
                break
            relaxed = _relaxed(instance, offered, search, effort, deadline.share(0.5))
            search.round_off(relaxed)
            if isinstance(search, LevelSearch):
                bound = max(bound, search.follow(relaxed, steps, deadline.share(0.8)))
            search.settle()
            proven = _bound(instance, offered, relaxed, search, steps, deadline.share(0.8))
            bound = max(bound, proven)
            for _ in range(roundings):
                search.round_off(relaxed, rng)
            search.settle()
        if isinstance(search, LevelSearch) and len(search.held) > 1 and search.held.size:
            # Prices guide the caches only roughly, so a search among fixed ones can do better.
            search.consider(solve_bounded(with_fixed_caches(instance), offered, deadline).plan)
    except KeyboardInterrupt:
        raise Interrupted(solution()) from None
    return solution()


def check_caches(instance: SlottedInstance) -> None:
    """Refuse an instance with too many multipliers of caches."""
    cells = int(period_of_slots(instance)[-1] + 1) * instance.num_servers * instance.num_programs
    whole("for a bound, choices of the caches times servers times programs", cells, 0, MAX_CELLS)


def bounded_solution(instance: SlottedInstance, plan: SlottedPlan, bound: float) -> Solution:
    """If `extra` leaves it without a bound, it says how to get one."""
    found = scored(instance, plan, bound, "bounded", floor=-np.inf)
    return replace(found, advice=NO_FLOOR) if instance.extra and bound == -np.inf else found


def _relaxed(
    instance: SlottedInstance, offered: Bools, search: Search, effort: Effort, deadline: Deadline
) -> Relaxed:
    """The multipliers. The linear program's prices of budgets are too rough, so they are redone."""
    is_apart = isinstance(search, LevelSearch) and search.users_are_apart
    is_needless = is_apart and (search.stocks.kind == BUDGET).all()
    relaxed = relax(
        instance, offered, search.option, effort, Deadline(0) if is_needless else deadline
    )
    if instance.has_levels and not deadline.passed:
        cost = relaxed.option_costs(instance, offered) + relaxed.link
        relaxed = relaxed._replace(price=search.stocks.with_best_budgets(cost, relaxed.price))
    search.price = relaxed.price
    return relaxed


def _bound(
    instance: SlottedInstance,
    offered: Bools,
    relaxed: Relaxed,
    search: Search,
    steps: int,
    deadline: Deadline,
) -> float:
    """The slots with the fewest assignments are solved exactly, with `extra` and the limits."""
    stocks, is_limit = search.stocks, search.stocks.kind == LIMIT
    priced, of_stocks = (
        relaxed.link + stocks.surcharge(relaxed.price),
        stocks.relaxed(relaxed.price),
    )
    bounds = slot_bounds(
        instance, offered, relaxed._replace(link=priced), search.option, steps, deadline
    )
    bounds += of_stocks[:, is_limit].sum(axis=1)
    priced = relaxed.link + stocks.surcharge(relaxed.price * ~is_limit)
    work = count_assignments(offered) * instance.num_users
    order = np.argsort(work, kind="stable")
    with contextlib.suppress(TimeoutError):
        for slot in order[np.cumsum(work[order]) <= MAX_EXACT_WORK].tolist():
            bounds[slot] = exact_slot_bound(instance, slot, offered[slot], priced[slot], deadline)
    bounds += of_stocks[:, ~is_limit].sum(axis=1)
    return relaxed_caches(instance, relaxed.link, relaxed.capacity)[0] + float(bounds.sum())
