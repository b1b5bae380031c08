"""A certified lower bound: the Lagrangian dual of a relaxation that knows where tasks run.

Each program gets its own copy of the offloading path and decides alone when it is held, which
is a shortest path over four states (where the data is, held or not). Prices stand in for what
ties the programs together. Per task they are:

- for each program, one price on running at the edge and one on switching sides. They sum to
  zero over programs, so copies that agree pay nothing in total;
- for each pair (previous location, current location), a rent on cache room. Charging rent per
  pair is what stops the relaxation from mixing "all at the edge with a huge cache" with "all
  local with none".

Any such prices give a valid bound. Subgradient steps with momentum improve them in float32,
and the bound is then recomputed in float64, less an allowance for rounding.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.model.costs import MISS
from oracle.bounded.prices.climbing import climb, new_ascent
from oracle.bounded.prices.paths import Relaxation, Tariff, shortest_paths
from oracle.clock import Deadline

MAX_CELLS = 8_000_000  # tasks times programs; about 60 bytes each
_CELLS_PER_CALL = 20_000_000
_FIRST_STEP, _LAST_STEP = 1.0, 0.0005  # in typical miss costs, divided by the number of programs
_MAX_COST = 1e20  # in those units
_ROUNDING = 4e-15  # allowed for a sum's error, as a share of the size of its terms


class Ranking(NamedTuple):
    """A lower bound on the cost still to come: base[t, at_edge] less the worth of what is held."""

    base: Floats  # (M + 1, 2)
    worth: Floats  # (M + 1, 2, N)


class Prices:
    """The prices for one sequence of tasks.

    Args:
        costs: (M + 1, 5) as in `TaskCosts.table`.
        program: (M,) indexes into `sizes`.
        warm: Whether the cache may start with any contents, as in a window of a longer trace.
    """

    def __init__(
        self, costs: Floats, program: Ints, sizes: Floats, limit: float, warm: bool = False
    ) -> None:
        typical_miss = float(np.median(costs[:-1, MISS]) or costs.mean() or 1.0)
        self._unit = max(typical_miss, float(costs.max()) / _MAX_COST)
        self._warm = warm
        fits = sizes <= limit
        typical = float(sizes[fits][sizes[fits] > 0].mean()) if sizes[fits].any() else 1.0
        scaled = np.where(fits, sizes / typical, -1.0)
        room = float(min(limit / typical, scaled[fits].sum()))
        self._problem = Relaxation(costs / self._unit, program, scaled, room)
        shape = (len(program), len(sizes))
        self._agreement = np.zeros((shape[0], 2, shape[1]), np.float32)
        self._rent = np.zeros((shape[0], 4), np.float32)
        self._choices = np.zeros(shape, np.uint8)
        self.cells = shape[0] * shape[1]

    def improve(self, steps: int, deadline: Deadline) -> None:
        """Take this many steps of falling size; fewer, falling faster, if time is short."""
        costs, program, sizes, room = self._problem
        costs = np.minimum(costs, 1e6).astype(np.float32)
        problem = Relaxation(costs, program, sizes.astype(np.float32), room)
        ascent = new_ascent(Tariff(self._agreement, self._rent), sizes)
        chunk = max(1, min(steps // 50, _CELLS_PER_CALL // self.cells))
        budget_s, done = deadline.left_s, 0
        while done < steps and not deadline.passed:
            progress = done / steps
            if deadline.limited:
                progress = max(progress, 1 - deadline.left_s / budget_s)
            step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress / len(sizes)
            for _ in range(chunk):
                value = shortest_paths(problem, ascent.tariff, self._choices)
                starts_held = (value[1] < value[0]) & self._warm
                climb(problem, ascent, self._choices, starts_held.view(np.uint8), step)
            done += chunk

    def certify(self) -> tuple[float, Ranking]:
        """The bound that the present prices prove, and the same for every later state."""
        agreement = self._agreement.astype(np.float64)
        agreement -= agreement.mean(axis=2, keepdims=True)
        tariff = Tariff(agreement, self._rent.astype(np.float64))
        history = np.empty((len(self._problem.costs), 5, len(self._problem.sizes)))
        shortest_paths(self._problem, tariff, self._choices, history)
        history *= self._unit
        shift = np.cumsum(history[::-1, 4].sum(axis=1))[::-1] - self._rounding(tariff)
        empty, holding = history[:, 0:4:2], history[:, 1:4:2]
        ranking = Ranking(empty.sum(axis=2) + shift[:, None], np.maximum(empty - holding, 0))
        return float(ranking.base[0, 0] - self._warm * ranking.worth[0, 0].sum()), ranking

    def _rounding(self, tariff: Tariff) -> float:
        """What the bound may be off by, as huge costs and prices cancel in it."""
        prices = np.abs(tariff.agreement).sum() + self._problem.room * tariff.rent.sum()
        return float(_ROUNDING * self._unit * (self._problem.costs.sum() + prices))
