"""A lower bound on the optimum: a Lagrangian dual with one copy of the offloading per program.

Each program decides alone where the tasks run and when it is cached, which is a shortest path.
Agreement multipliers replace the constraint that the copies are equal, and capacity multipliers
replace the capacity. docs/theory.md proves that, for any multipliers,

    optimum >= sum over programs j of the length of j's shortest path.

Subgradient steps improve the multipliers in float32. The bound is then computed in float64.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.model.costs import MISS
from oracle.core.clock import Deadline, WorkBudget
from oracle.single.bounded.dual.paths import NEVER, ScaledProblem, TaskMultipliers, shortest_paths
from oracle.single.bounded.dual.subgradient import Ascent, new_ascent, subgradient_step

MAX_CELLS = 8_000_000  # This limits tasks times programs. Each cell takes about 60 bytes.
_CELLS_PER_CALL = 20_000_000  # The clock is read after about this many cells.
_FIRST_STEP, _LAST_STEP = 1.0, 0.0005  # Their unit is a typical miss / the number of programs.
_MIN_STEPS = 70  # With fewer steps, the bound is of little use.
_MAX_COST = 1e20  # The unit of cost is chosen so that no scaled cost exceeds this.
_ROUNDING = 4e-15  # A sum's error is taken to be at most this share of the size of its terms.


class CostToGo(NamedTuple):
    """The cost from task t on is at least base[t, at_edge] - sum of saving[t, at_edge, cached]."""

    base: Floats  # (M + 1, 2)
    saving: Floats  # (M + 1, 2, N)


class BoundaryMultipliers(NamedTuple):
    """These replace the constraint that a window starts with the cache that the last ended with."""

    starting: Floats  # Starting with program j costs starting[j], which is infinite if forbidden.
    ending: Floats  # Ending with program j lowers the cost by ending[j].

    @classmethod
    def of_whole_trace(cls, num_programs: int) -> "BoundaryMultipliers":
        """A whole trace starts with an empty cache, and gains nothing from its last cache."""
        return cls(np.full(num_programs, np.inf), np.zeros(num_programs))


class LagrangianDual:
    """This holds the multipliers for one sequence of tasks. `costs` is a `TaskCosts.table`."""

    def __init__(
        self,
        costs: Floats,
        program: Ints,
        sizes: Floats,
        limit: float,
        boundary: BoundaryMultipliers | None = None,
    ) -> None:
        typical_miss = float(np.median(costs[:-1, MISS]) or costs.mean() or 1.0)
        self._unit = max(typical_miss, float(costs.max()) / _MAX_COST)
        fits = sizes <= limit
        typical_size = float(sizes[fits][sizes[fits] > 0].mean()) if sizes[fits].any() else 1.0
        scaled = np.where(fits, sizes / typical_size, -1.0)
        capacity = float(min(limit / typical_size, scaled[fits].sum()))
        starting, ending = boundary or BoundaryMultipliers.of_whole_trace(len(sizes))
        self._boundary_total = float(ending.sum() + starting[starting < np.inf].sum())
        final_value = np.where(ending > 0, -ending / self._unit, NEVER)
        problem = ScaledProblem(costs / self._unit, program, scaled, capacity, final_value)
        self._start(problem, starting / self._unit)

    def _start(self, problem: ScaledProblem, starting: Floats) -> None:
        self._problem, self._starting = problem, starting
        self._choices = np.zeros((len(problem.program), len(problem.sizes)), np.uint8)
        self._multipliers = TaskMultipliers.zeros(problem)

    def improve(self, steps: int, deadline: Deadline, target: Deadline | None = None) -> None:
        """Take this many subgradient steps of falling size, or fewer if time is short.

        The steps end by `target`, an earlier time, unless that leaves fewer than _MIN_STEPS.
        """
        problem, warm = self._problem.in_float32(), bool(np.isfinite(self._starting).any())
        ascent = new_ascent(problem, self._multipliers, warm)
        chunk = 1 if target else max(1, min(steps // 50, _CELLS_PER_CALL // self._choices.size))
        whole, planned = WorkBudget(deadline=deadline), WorkBudget(deadline=target or deadline)
        for done in range(0, steps, chunk):
            progress = max(done / steps, whole.progress, min(planned.progress, done / _MIN_STEPS))
            if progress >= 1:
                break
            step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress / len(problem.sizes)
            for _ in range(chunk):
                starts_held = self._solve_copies(problem, ascent)
                subgradient_step(problem, ascent, self._choices, starts_held.view(np.uint8), step)

    def _solve_copies(self, problem: ScaledProblem, ascent: Ascent) -> Bools:
        """Write every program's best choices, and return which programs start cached."""
        value = shortest_paths(problem, ascent.multipliers, self._choices)
        return value[1] + self._starting < value[0]

    def certify(self) -> tuple[float, CostToGo]:
        """Return the bound that the multipliers prove, and a bound for every later state."""
        multipliers, history = self._values_in_float64()
        shift = np.cumsum(history[::-1, 4].sum(axis=1))[::-1] - self._rounding(multipliers)
        empty, holding = history[:, 0:4:2], history[:, 1:4:2]
        to_go = CostToGo(empty.sum(axis=2) + shift[:, None], np.maximum(empty - holding, 0))
        return float(to_go.base[0, 0] - self._starting_gain(history)), to_go

    def _values_in_float64(self) -> tuple[TaskMultipliers, Floats]:
        """Return the multipliers, and every program's values in TEC before every task."""
        agreement, capacity = (each.astype(np.float64) for each in self._multipliers)
        agreement -= agreement.mean(axis=2, keepdims=True)  # The proof needs sums of zero.
        multipliers = TaskMultipliers(agreement, capacity)
        history = np.empty((len(self._problem.costs), 5, len(self._problem.sizes)))
        shortest_paths(self._problem, multipliers, self._choices, history)
        history *= self._unit
        return multipliers, history

    def _starting_gain(self, history: Floats) -> float:
        """Return what the programs gain by starting cached, after paying the multiplier for it."""
        return float(np.maximum(-history[0, 1] - self._unit * self._starting, 0).sum())

    def _rounding(self, multipliers: TaskMultipliers) -> float:
        """Return an allowance for rounding, since huge costs and multipliers cancel in the sum."""
        agreement, capacity = multipliers
        relaxed = np.abs(agreement).sum() + self._problem.capacity * capacity.sum()
        terms = self._problem.costs.sum() + relaxed + self._boundary_total / self._unit
        return float(_ROUNDING * self._unit * terms)
