"""A good plan with a proven bound, for instances past the dynamic program."""

import math

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Floats
from mec_gym.model.costs import DOWNLOAD, UPLOAD
from oracle.altmin import alternate
from oracle.bounded import beam, prices
from oracle.bounded.prices import Prices, Ranking
from oracle.caching import better_plan
from oracle.clock import Deadline
from oracle.offloading import could_hit, offloading_by_path, two_state_path
from oracle.solution import PROOF_TOLERANCE, Interrupted, Solution, capped, scored

# Without a time limit, effort is fixed in units of work, not in seconds.
PRICE_WORK = 2_000_000_000  # steps times tasks times programs
MIN_STEPS, MAX_STEPS = 300, 3_000
BEAM_WORK = 200_000_000  # width times tasks times cache size
FIRST_WIDTH, DEFAULT_WIDTH = 100, 3_000
FEW_WAYS, ALL_WAYS = 3, 14  # to make room; a proof needs all of them tried
NEAR_PROOF = 0.002  # a gap this small is worth one wider search
FAR_CHEAPER = 0.01  # a plan at this share of the last cost lowers the cap enough to price again
WINDOW_TASKS = 2_000


def solve_bounded(instance: Instance, deadline: Deadline, solver: str) -> Solution:
    """Alternating minimization, then prices, then ever wider beams while time remains."""
    best = alternate(instance, deadline.share(0.3), solver=solver)

    def improved(plan: Plan | None, bound: float) -> Solution:
        plan = better_plan(instance, best.plan, plan) if plan else best.plan
        return scored(instance, plan, max(best.lower_bound, bound), "beam")

    best = improved(None, 0)
    try:
        priced_at = math.inf
        for width, branching in _beams(instance, deadline.limited):
            if best.tec < FAR_CHEAPER * priced_at and not (best.optimal or deadline.passed):
                priced_at = best.tec
                bound, ranking = _price(instance, priced_at, deadline.share(0.5))
                best = improved(None, bound)
            out_of_reach = not deadline.limited and width > DEFAULT_WIDTH and best.gap > NEAR_PROOF
            if best.optimal or deadline.passed or out_of_reach:
                break
            cutoff = best.tec * (1 - PROOF_TOLERANCE / 2)
            found = beam.search(instance, width, deadline.share(0.95), ranking, cutoff, branching)
            polished = found.plan and offloading_by_path(instance, found.plan).plan
            best = improved(polished, found.bound)
    except KeyboardInterrupt:
        raise Interrupted(best) from None
    return best


def _beams(instance: Instance, keep_widening: bool) -> list[tuple[int, int]]:
    """The (width, branching) of each search. A narrow first one gives a cutoff for the rest."""
    held = beam.most_held(instance)
    branching = ALL_WAYS if held < ALL_WAYS else FEW_WAYS
    widest = beam.max_width(instance, branching)
    width = min(DEFAULT_WIDTH, max(8, BEAM_WORK // (instance.num_tasks * (held + 8))))
    beams = [(FIRST_WIDTH, FEW_WAYS)] if width > 2 * FIRST_WIDTH else []
    beams.append((width, branching))
    if not keep_widening and (width, branching) == (DEFAULT_WIDTH, ALL_WAYS):
        beams.append((8 * width, branching))
    while keep_widening and width < widest:
        width = min(4 * width, widest)
        beams.append((width, branching))
    return beams


def _price(instance: Instance, known: float, deadline: Deadline) -> tuple[float, Ranking | None]:
    costs, cells = capped(instance.costs.table, known), instance.num_tasks * instance.num_programs
    if cells > prices.MAX_CELLS:
        return _bound_by_windows(instance, costs, deadline), None
    priced = Prices(costs, instance.program, instance.sizes, instance.system.cache_limit)
    priced.improve(_steps(cells, deadline), deadline)
    return priced.certify()


def _steps(cells: int, deadline: Deadline) -> int:
    return MAX_STEPS if deadline.limited else min(MAX_STEPS, max(MIN_STEPS, PRICE_WORK // cells))


def _bound_by_windows(instance: Instance, table: Floats, deadline: Deadline) -> float:
    """Sum the bounds of windows that each start with any cache and move data there for free.

    Windows that the budget does not reach get the simple bound.
    """
    hopeful, total, work = could_hit(instance), 0.0, 0
    for start in range(0, instance.num_tasks, WINDOW_TASKS):
        tasks = slice(start, start + WINDOW_TASKS)
        costs = table[start : tasks.stop + 1].copy()
        costs[0, UPLOAD] = costs[-1, DOWNLOAD] = 0
        bound = two_state_path(costs, hopeful[tasks])[0]
        if not deadline.passed and (deadline.limited or work < 2 * PRICE_WORK):
            used, program = np.unique(instance.program[tasks], return_inverse=True)
            limit = instance.system.cache_limit
            priced = Prices(costs, program, instance.sizes[used], limit, warm=True)
            priced.improve(MIN_STEPS, deadline)
            bound = max(bound, priced.certify()[0])
            work += MIN_STEPS * priced.cells
        total += bound
    return total
