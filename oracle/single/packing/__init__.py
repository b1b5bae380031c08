"""The knapsack of caching is solved here with a fixed amount of work, and no ILP solver.

A minimum-cost flow solves the linear relaxation with rounded sizes, and gives each row a
multiplier. With equal sizes, that flow is the optimum. Otherwise it guides a greedy packing, which
ever wider beams improve in both directions. docs/theory.md proves the bound.
"""

import numpy as np

from mec_gym.core.arrays import Bools
from mec_gym.model.system import FIT_TOLERANCE
from oracle.core.clock import Deadline
from oracle.core.solution import PROOF_TOLERANCE, capped
from oracle.single.packing.beam import sweep
from oracle.single.packing.flow import relax
from oracle.single.packing.knapsack import Packing, by_density, fit_in_order

MAX_WIDTH = 16_384
SWEEP_WORK = 10_000_000  # SWEEP_WORK = width * intervals
_ROUNDING = 1e-12  # This share of the bound's subtracted term allows for rounding.


def improve_packing(packing: Packing, held: Bools, deadline: Deadline) -> tuple[Bools, float]:
    """Return a packing no worse than `held`, and a bound on the savings that any packing misses.

    Every interval must have a size above zero and cover a row.
    """
    if packing.missed(held) == 0:
        return held, 0.0
    saving = capped(packing.saving, packing.missed(held))
    packing = _in_whole_sizes(packing._replace(saving=saving))
    relaxed = relax(packing, deadline)
    if relaxed is None:
        return held, 0.0
    share, multipliers = relaxed
    order = by_density(packing)
    rounded = fit_in_order(packing, order[np.argsort(-share[order], kind="stable")])
    held = min(held, rounded, key=packing.missed)

    of_capacity = packing.limit * multipliers.sum() * (1 + _ROUNDING)
    dual = float(np.minimum(packing.saving, packing.capacity_cost(multipliers)).sum() - of_capacity)
    bound = max(dual, 0.0)
    for width in _widths(len(held)):
        if bound >= packing.missed(held) * (1 - PROOF_TOLERANCE) or deadline.passed:
            break
        found, least_loss = sweep(packing, multipliers, held, width)
        held, bound = min(held, found, key=packing.missed), max(bound, dual + least_loss)
        packing, multipliers = packing.mirrored(), multipliers[::-1].copy()
    return held, bound


def _in_whole_sizes(packing: Packing) -> Packing:
    """If all sizes are multiples of the smallest, use it as the unit and round the limit down."""
    smallest = float(packing.size.min())
    if smallest < FIT_TOLERANCE * packing.limit or (packing.size % smallest).any():
        return packing
    return packing._replace(size=packing.size / smallest, limit=packing.limit // smallest)


def _widths(num_intervals: int) -> list[int]:
    """Narrow beams give a cutoff for the widest. Each width comes once for each direction."""
    widest = min(SWEEP_WORK // num_intervals, MAX_WIDTH)
    return [max(widest // part, 1) for part in (512, 512, 64, 64, 8, 8, 1, 1)]
