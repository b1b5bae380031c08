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

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.model.costs import MISS
from oracle.bounded.prices.climbing import Ascent, climb, new_ascent
from oracle.bounded.prices.paths import NEVER, Relaxation, Tariff, shortest_paths
from oracle.clock import Deadline

MAX_CELLS = 8_000_000  # tasks times programs; about 60 bytes each
_CELLS_PER_CALL = 20_000_000
_FIRST_STEP, _LAST_STEP = 1.0, 0.0005  # in typical miss costs, divided by the number of programs
_FEWEST_STEPS = 70  # the bound is of little use before
_MAX_COST = 1e20  # in those units
_ROUNDING = 4e-15  # allowed for a sum's error, as a share of the size of its terms


class Ranking(NamedTuple):
    """A lower bound on the cost still to come: base[t, at_edge] less the worth of what is held."""

    base: Floats  # (M + 1, 2)
    worth: Floats  # (M + 1, 2, N)


class Tolls(NamedTuple):
    """What ties a window to its neighbours in a longer trace."""

    starting: Floats  # (N,) the price of starting with each program; infinite if it may not
    ending: Floats  # (N,) the reward for ending with it

    @classmethod
    def uniform(cls, count: int, warm: bool = False) -> "Tolls":
        """No reward, and a cache that starts empty, or if `warm` with anything for free."""
        return cls(np.full(count, 0 if warm else np.inf), np.zeros(count))


class Prices:
    """The prices for one sequence of tasks.

    Args:
        costs: (M + 1, 5) as in `TaskCosts.table`.
        program: (M,) indexes into `sizes`.
        warm: Whether the cache may start with any contents, or at what tolls.
    """

    def __init__(
        self, costs: Floats, program: Ints, sizes: Floats, limit: float, warm: bool | Tolls = False
    ) -> None:
        typical_miss = float(np.median(costs[:-1, MISS]) or costs.mean() or 1.0)
        self._unit = max(typical_miss, float(costs.max()) / _MAX_COST)
        fits = sizes <= limit
        typical = float(sizes[fits][sizes[fits] > 0].mean()) if sizes[fits].any() else 1.0
        scaled = np.where(fits, sizes / typical, -1.0)
        room = float(min(limit / typical, scaled[fits].sum()))
        tolls = warm if isinstance(warm, Tolls) else Tolls.uniform(len(sizes), warm)
        self._tolls = float(tolls.ending.sum() + tolls.starting[tolls.starting < np.inf].sum())
        ending = np.where(tolls.ending > 0, -tolls.ending / self._unit, NEVER)
        problem = Relaxation(costs / self._unit, program, scaled, room, ending)
        self._start(problem, tolls.starting / self._unit)

    def _start(self, problem: Relaxation, starting: Floats) -> None:
        self._problem, self._starting = problem, starting
        shape = (len(problem.program), len(problem.sizes))
        self._agreement = np.zeros((shape[0], 2, shape[1]), np.float32)
        self._rent = np.zeros((shape[0], 4), np.float32)
        self._choices = np.zeros(shape, np.uint8)
        self.cells = shape[0] * shape[1]

    def improve(self, steps: int, deadline: Deadline, pace: Deadline | None = None) -> None:
        """Take this many steps of falling size; fewer, falling faster, if time is short.

        Args:
            pace: An earlier time to end by, unless that leaves fewer steps than are of use.
        """
        problem, warm = self._problem.roughly(), bool(np.isfinite(self._starting).any())
        sizes = self._problem.sizes
        ascent = new_ascent(Tariff(self._agreement, self._rent), sizes, warm)
        chunk = 1 if pace else max(1, min(steps // 50, _CELLS_PER_CALL // self.cells))
        spent, paced = deadline.stopwatch(), (pace or deadline).stopwatch()
        for done in range(0, steps, chunk):
            progress = max(done / steps, spent(), min(paced(), done / _FEWEST_STEPS))
            if progress >= 1:
                break
            step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress / len(sizes)
            for _ in range(chunk):
                starts_held = self._respond(problem, ascent)
                climb(problem, ascent, self._choices, starts_held.view(np.uint8), step)

    def _respond(self, problem: Relaxation, ascent: Ascent) -> Bools:
        """Write every program's choices at the present prices; return which start held."""
        value = shortest_paths(problem, ascent.tariff, self._choices)
        return value[1] + self._starting < value[0]

    def certify(self) -> tuple[float, Ranking]:
        """The bound that the present prices prove, and the same for every later state."""
        tariff, history = self._exactly()
        shift = np.cumsum(history[::-1, 4].sum(axis=1))[::-1] - self._rounding(tariff)
        empty, holding = history[:, 0:4:2], history[:, 1:4:2]
        ranking = Ranking(empty.sum(axis=2) + shift[:, None], np.maximum(empty - holding, 0))
        return float(ranking.base[0, 0] - self._head_start(history)), ranking

    def _exactly(self) -> tuple[Tariff, Floats]:
        """The prices in float64, and every program's values in TEC before every task."""
        agreement = self._agreement.astype(np.float64)
        agreement -= agreement.mean(axis=2, keepdims=True)
        tariff = Tariff(agreement, self._rent.astype(np.float64))
        history = np.empty((len(self._problem.costs), 5, len(self._problem.sizes)))
        shortest_paths(self._problem, tariff, self._choices, history)
        history *= self._unit
        return tariff, history

    def _head_start(self, history: Floats) -> float:
        """What the programs gain by starting held, where that is worth its toll."""
        return float(np.maximum(-history[0, 1] - self._unit * self._starting, 0).sum())

    def _rounding(self, tariff: Tariff) -> float:
        """What the bound may be off by, as huge costs and prices cancel in it."""
        prices = np.abs(tariff.agreement).sum() + self._problem.room * tariff.rent.sum()
        terms = self._problem.costs.sum() + prices + self._tolls / self._unit
        return float(_ROUNDING * self._unit * terms)
