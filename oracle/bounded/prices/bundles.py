"""Large programs that follow one path together, over the caches that they can really form.

Rent alone lets 90% of a program fill a gap, which is far too hopeful where only a few fit. A
bundle pays the same prices as one program, but never holds more than the capacity.
"""

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from oracle.bounded.prices import Prices, Tolls
from oracle.bounded.prices.bundle_paths import bundle_values, follow_bundle, new_bundle
from oracle.bounded.prices.climbing import Ascent
from oracle.bounded.prices.paths import HUGE, NEVER, Relaxation

MAX_CACHES = 256
MAX_CELLS = 20_000_000  # tasks times caches
LARGE = 1 / 8  # of the capacity


def choose_members(program: Ints, sizes: Floats, limit: float) -> Ints:
    """The large programs that are asked for most, and those that never fit.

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


class BundledPrices(Prices):
    """Prices under which the `members` follow one path, in the place of a last program.

    Use `bound`. The values are no sum over programs, so `certify` can rank no states by them.
    """

    def __init__(
        self, costs: Floats, program: Ints, sizes: Floats, limit: float, tolls: Tolls, members: Ints
    ) -> None:
        super().__init__(costs, program, sizes, limit, tolls)
        whole, self._bundle = self._problem, new_bundle(program, sizes, limit, members)

        def per_cache(values: Floats) -> Floats:
            return np.where(self._bundle.holds.T, values[members], 0).sum(axis=1)

        self._loads, self._ending = per_cache(whole.sizes), per_cache(-tolls.ending / self._unit)
        self._starting_cache = per_cache(self._starting)
        alone = np.setdiff1d(np.arange(len(sizes)), members)
        column = np.full(len(sizes), len(alone))
        column[alone] = np.arange(len(alone))
        problem = whole._replace(
            program=column[program],
            sizes=np.append(whole.sizes[alone], -1),
            ending=np.append(whole.ending[alone], NEVER),
        )
        self._start(problem, np.append(self._starting[alone], np.inf))

    def _respond(self, problem: Relaxation, ascent: Ascent) -> Bools:
        starts_held = super()._respond(problem, ascent)
        loads, ending = np.array([self._loads, np.maximum(self._ending, -HUGE)], np.float32)
        _, added = bundle_values(problem, ascent.tariff, self._bundle, loads, ending)
        start = int((added + self._starting_cache).argmin())
        follow_bundle(self._bundle, loads, start, self._choices, ascent.bundled)
        return starts_held

    def bound(self) -> float:
        """What the present prices prove."""
        tariff, history = self._exactly()
        alone = history[:, 4, :-1].sum() - self._head_start(history)
        empty, added = bundle_values(self._problem, tariff, self._bundle, self._loads, self._ending)
        together = self._unit * (empty + (added + self._starting_cache).min())
        return float(alone + together - self._rounding(tariff))
