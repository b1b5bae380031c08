"""A good plan with a proven bound, for instances past the dynamic program."""

import dataclasses
import math

from mec_gym import Instance, Plan
from oracle.altmin import alternate
from oracle.bounded import beam, prices
from oracle.bounded.flat_rent import flat_rent_bound
from oracle.bounded.long_trace import Progress, solve_in_windows
from oracle.bounded.prices import Prices, Ranking, Tolls
from oracle.bounded.window import WORTH_A_BUNDLE, Window, bundled_bound
from oracle.caching import better_plan
from oracle.clock import Deadline
from oracle.offloading import offloading_by_path
from oracle.reuse import previous_use
from oracle.solution import PROOF_TOLERANCE, Interrupted, Solution, capped, scored

# Without a time limit, effort is fixed in units of work, not in seconds.
PRICE_WORK = 2_000_000_000  # steps times tasks times programs
MIN_STEPS, MAX_STEPS = 300, 3_000
BEAM_WORK = 200_000_000  # width times tasks times cache size
FIRST_WIDTH, DEFAULT_WIDTH = 100, 3_000
FEW_WAYS, ALL_WAYS = 3, 14  # to make room; a proof needs all of them tried
NEAR_PROOF = 0.002  # a gap this small is worth one wider search
FAR_CHEAPER = 0.01  # a plan at this share of the last cost lowers the cap enough to price again


def solve_bounded(
    instance: Instance, deadline: Deadline, solver: str, progress: Progress | None = None
) -> Solution:
    """Alternating minimization, then prices and beams: over the whole trace, or in windows."""
    is_long = instance.num_tasks * instance.num_programs > prices.MAX_CELLS
    first = alternate(instance, deadline.share(0.1 if is_long else 0.3), solver=solver)
    first = dataclasses.replace(first, method="beam", statistics={})
    if (is_long or deadline.limited) and not deadline.passed:  # the prices may not reach every task
        previous = previous_use(instance.program)
        flat = flat_rent_bound(instance, slice(0, instance.num_tasks), previous)
        first = scored(instance, first.plan, max(first.lower_bound, flat), "beam")
    if first.optimal or deadline.passed:
        return first
    if is_long:
        return solve_in_windows(instance, first, previous, deadline, progress or (lambda *_: None))
    return _solve_whole(instance, first, deadline)


def _solve_whole(instance: Instance, best: Solution, deadline: Deadline) -> Solution:
    """Prices, then ever wider beams while time remains, and a bundle if the first leaves a gap."""

    def improved(plan: Plan | None, bound: float) -> Solution:
        plan = better_plan(instance, best.plan, plan) if plan else best.plan
        return scored(instance, plan, max(best.lower_bound, bound), "beam")

    try:
        priced_at, bundled = math.inf, False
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
            if best.gap > WORTH_A_BUNDLE and not bundled:
                whole, bundled = Window(instance, Tolls.uniform(instance.num_programs)), True
                best = improved(None, bundled_bound(whole, deadline.share(0.5), deadline))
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


def _price(instance: Instance, known: float, deadline: Deadline) -> tuple[float, Ranking]:
    costs = capped(instance.costs.table, known)
    priced = Prices(costs, instance.program, instance.sizes, instance.system.cache_limit)
    steps = min(MAX_STEPS, max(MIN_STEPS, PRICE_WORK // priced.cells))
    priced.improve(MAX_STEPS if deadline.limited else steps, deadline)
    return priced.certify()
