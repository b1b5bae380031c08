"""A bundle is a set of large programs that share one copy of the offloading in the dual.

A capacity multiplier alone lets 90% of a program fill a gap, so the bound is loose where only a few
programs fit. A bundle counts as one program, but never caches more than the capacity.
"""

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from oracle.single.bounded.dual import BoundaryMultipliers, LagrangianDual
from oracle.single.bounded.dual.bundle_paths import bundle_values, follow_bundle, new_bundle
from oracle.single.bounded.dual.paths import HUGE, NEVER, ScaledProblem
from oracle.single.bounded.dual.subgradient import Ascent

MAX_CACHES = 256
MAX_CELLS = 20_000_000  # This limits tasks times caches.
LARGE = 1 / 8  # A program is large if its size exceeds this share of the capacity.


def choose_members(program: Ints, sizes: Floats, limit: float) -> Ints:
    """Return the large programs that are needed most, and the programs that never fit.

    There are none if the large ones fit together, since a bundle would then add nothing.
    """
    uses = np.bincount(program, minlength=len(sizes))
    large = np.flatnonzero((uses > 1) & (sizes > LARGE * limit) & (sizes <= limit))
    most, members, loads = min(MAX_CACHES, MAX_CELLS // len(program)), [], np.zeros(1)
    for j in large[np.argsort(-uses[large] * sizes[large], kind="stable")]:
        grown = loads[loads + sizes[j] <= limit] + sizes[j]
        if len(loads) + len(grown) > most:
            break
        members.append(j)
        loads = np.append(loads, grown)
    if len(loads) == 2 ** len(members):
        return np.empty(0, np.int64)
    return np.append(members, np.flatnonzero(sizes > limit))


class BundledDual(LagrangianDual):
    """In this dual, the `members` share one path, which takes the place of a last program.

    Use `bound` and not `certify`, because a bundle's value is not a sum over its programs.
    """

    def __init__(
        self,
        costs: Floats,
        program: Ints,
        sizes: Floats,
        limit: float,
        boundary: BoundaryMultipliers,
        members: Ints,
    ) -> None:
        super().__init__(costs, program, sizes, limit, boundary)
        whole, self._bundle = self._problem, new_bundle(program, sizes, limit, members)

        def per_cache(values: Floats) -> Floats:
            return np.where(self._bundle.holds.T, values[members], 0).sum(axis=1)

        self._loads, self._final = per_cache(whole.sizes), per_cache(-boundary.ending / self._unit)
        self._starting_cache = per_cache(self._starting)
        alone = np.setdiff1d(np.arange(len(sizes)), members)
        column = np.full(len(sizes), len(alone))
        column[alone] = np.arange(len(alone))
        problem = whole._replace(
            program=column[program],
            sizes=np.append(whole.sizes[alone], -1),
            final_value=np.append(whole.final_value[alone], NEVER),
        )
        self._start(problem, np.append(self._starting[alone], np.inf))

    def _solve_copies(self, problem: ScaledProblem, ascent: Ascent) -> Bools:
        starts_held = super()._solve_copies(problem, ascent)
        loads, final = np.array([self._loads, np.maximum(self._final, -HUGE)], np.float32)
        _, added = bundle_values(problem, ascent.multipliers, self._bundle, loads, final)
        start = int((added + self._starting_cache).argmin())
        follow_bundle(self._bundle, loads, start, self._choices, ascent.bundle_load)
        return starts_held

    def bound(self) -> float:
        """Return the bound that the multipliers prove."""
        multipliers, history = self._values_in_float64()
        alone = history[:, 4, :-1].sum() - self._starting_gain(history)
        bundle, loads = self._bundle, self._loads
        empty, added = bundle_values(self._problem, multipliers, bundle, loads, self._final)
        together = self._unit * (empty + (added + self._starting_cache).min())
        return float(alone + together - self._rounding(multipliers))
