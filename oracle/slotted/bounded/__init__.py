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
from oracle.core.clock import Deadline
from oracle.core.solution import Interrupted, Solution, scored
from oracle.slotted import period_of_slots
from oracle.slotted.assignments import count_assignments
from oracle.slotted.bounded.bound import exact_slot_bound, slot_bounds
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
    search, rng = Search(instance, offered, deadline), np.random.default_rng(0)
    bound = _bound(instance, offered, Relaxed.zeros(instance), search, 0, Deadline(0))

    def solution() -> Solution:
        return bounded_solution(instance, search.plan, bound)

    try:
        search.try_caches(search.held, everywhere=True)
        search.respond(range(instance.num_servers))
        for effort, steps, roundings in STAGES[: 1 + deadline.limited]:
            if deadline.passed or solution().optimal:
                break
            relaxed = relax(instance, offered, search.option, effort, deadline.share(0.5))
            search.round_off(relaxed)
            search.settle()
            proven = _bound(instance, offered, relaxed, search, steps, deadline.share(0.8))
            bound = max(bound, proven)
            for _ in range(roundings):
                search.round_off(relaxed, rng)
            search.settle()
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


def _bound(
    instance: SlottedInstance,
    offered: Bools,
    relaxed: Relaxed,
    search: Search,
    steps: int,
    deadline: Deadline,
) -> float:
    """The slots with the fewest assignments are solved exactly, with `extra` itself."""
    bounds = slot_bounds(instance, offered, relaxed, search.option, steps, deadline)
    work = count_assignments(offered) * instance.num_users
    order = np.argsort(work, kind="stable")
    with contextlib.suppress(TimeoutError):
        for slot in order[np.cumsum(work[order]) <= MAX_EXACT_WORK].tolist():
            link = relaxed.link[slot]
            bounds[slot] = exact_slot_bound(instance, slot, offered[slot], link, deadline)
    return relaxed_caches(instance, relaxed.link, relaxed.capacity)[0] + float(bounds.sum())
