"""In the copy bound, each user follows its own copy of the cache of the server that it is on.

Each user is then a shortest path over (server, cache), and each server is one over its caches.
Lagrange multipliers replace three constraints of each round: a user finds the server's cache, it
sees the entries that the server makes, and an entry needs a miss or a prefetch. Tangents bound the
contention. Any multipliers in their ranges give a valid bound, as docs/theory.md proves.

Sweeps over the rounds improve the multipliers in float32, with soft minima of falling temperature.
The bound then takes exact minima in float64, of costs that are rounded down to float32.
"""

import math

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Floats
from mec_gym.network.model.tables import BETA
from oracle.core.clock import WorkBudget
from oracle.core.solution import Solution
from oracle.network.bounded.copies import arrays, tangents
from oracle.network.bounded.copies.arrays import ROUNDING, CopyLayout, RoundBuffers
from oracle.network.bounded.copies.backward import backward_pass
from oracle.network.bounded.copies.forward import forward_pass
from oracle.network.bounded.copies.lanes import Temperature
from oracle.network.routes import local_tec

MAX_CELLS = 160_000_000  # Each takes 8 bytes.
WORK_PER_CELL = 7
FIRST_TEMPERATURE = 0.15  # This is a share of the mean cost of a local task.
MAX_TEMPERATURE, LAST_TEMPERATURE = 0.6, 0.08  # The second is divided by sqrt(number of sweeps).
_ALLOWANCE = 1e-8  # This is taken off for each user and round, to allow for rounding in float64.


def lay_out(network: Network, sweep_work: float, sees_future: bool = True) -> CopyLayout | None:
    """List the states, or return None at once if they or the work of a sweep pass a limit."""
    cells = min(MAX_CELLS, sweep_work / WORK_PER_CELL)
    rows = int(cells / ((network.num_rounds + 1) * arrays.count_lanes(network.num_users)))
    if network.num_servers * max(network.num_programs, network.num_servers) > rows:
        return None
    layout = CopyLayout.of(network, rows // 2, sees_future)
    return layout if layout and layout.cells <= cells else None


class CopyBound:
    """The unit of cost is the TEC per task of a known plan, which must be above zero."""

    def __init__(
        self, network: Network, layout: CopyLayout, known: Solution, penalty: Floats | None = None
    ) -> None:
        """A `penalty[round, cache, lane]`, in TEC, is paid for having that cache before a round."""
        self.layout, self._tables, self._sweeps = layout, network.costs, 0
        all_local = float(local_tec(network).sum())
        self._first_level = min(FIRST_TEMPERATURE * max(all_local / known.tec, 1), MAX_TEMPERATURE)
        unit = known.tec / max(network.num_tasks, 1)
        self.costs = arrays.CopyCosts.of(network, layout, unit, penalty)
        self.multipliers = arrays.CopyMultipliers.of(network, layout, self.costs, known.plan)
        self._sweep = arrays.Sweep.of(layout, self.costs, self.multipliers)
        self._fill_server_lane()

    def improve(self, budget: WorkBudget) -> None:
        """Sweep until the budget is spent, while the temperature falls geometrically.

        A later call starts cooler, unless it has many more sweeps than those so far.
        """
        sweep, work = self._sweep, WORK_PER_CELL * self._sweep.layout.cells
        count = max(budget.work_left / work, 1)
        first = self._first_level
        first *= min(max(0.06 * (count / self._sweeps) ** 2, 0.04), 1) if self._sweeps else 1
        last = min(LAST_TEMPERATURE / math.sqrt(count + self._sweeps), first)
        while not budget.spent:
            level, self._sweeps = first * (last / first) ** budget.progress, self._sweeps + 1
            self._shortest_paths(Temperature.of(level), np.float32)
            forward_pass(sweep, RoundBuffers.of(sweep.layout), Temperature.of(level))
            tangents.update_radio_tangents(self._tables, sweep, level)
            budget.spend(work)

    def value(self) -> float:
        """Return the bound that the present multipliers prove."""
        self._fill_server_lane()
        paths = self._shortest_paths(Temperature.of(0), np.float64)
        allowance = _ALLOWANCE * self._sweep.layout.program.size
        constant = self._tables.constants[BETA] * (self.multipliers.radio_tangent**2).sum()
        return float((paths - allowance) * self.costs.unit - constant)

    def _shortest_paths(self, temp: Temperature, kind: type) -> float:
        tangents.write_routes(self._tables, self._sweep)
        return backward_pass(self._sweep, RoundBuffers.of(self._sweep.layout, kind), temp)

    def _fill_server_lane(self) -> None:
        """Compute the servers' costs from the users' multipliers, in float64 and rounding down."""
        layout, costs, multipliers = self._sweep.layout, self.costs, self.multipliers
        users, weight = layout.program.shape[1], float(layout.server_weight)
        num_caches, num_arcs = np.diff(layout.first_cache), np.diff(layout.first_arc)
        for at, (cache, entry) in enumerate(zip(multipliers.cache, multipliers.entry, strict=True)):
            tangent = multipliers.cpu_tangent[at, :, None].astype(np.float64)
            roots = costs.cpu_roots[at, :, :users].repeat(num_caches, axis=0)
            waiting = tangents.waiting_cost(np.minimum(roots, tangent), tangent)
            credit = np.maximum(cache[:, :users] - waiting, 0).sum(axis=1) + tangent[:, 0] ** 2
            cache[:, users] = -weight * credit * (1 + ROUNDING)
            cost = multipliers.miss[at].astype(np.float64).repeat(num_arcs) + costs.switching
            credit = entry[:, :users].sum(axis=1, dtype=np.float64)
            entry[:, users] = weight * (cost * (1 - ROUNDING) - credit * (1 + ROUNDING))
