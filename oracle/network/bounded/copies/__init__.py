"""A lower bound in which each user follows its own copy of the cache of the server that it is on.

Each user is then a shortest path over (server, cache), and each server one over its caches. Prices
stand in for what ties them together. Per round they are:

- what a user pays a server to find it with a given cache, or to see a given program enter a given
  cache. A price on each whole cache stops users from each picking the programs that suit them;
- what a server pays, for each entry, to the users who miss that program there;
- a tangent to each link's and CPU's contention.

Any such prices give a valid bound. Sweeps over the rounds improve them in float32, with soft minima
of falling temperature. The bound is then computed with exact minima in float64, rounding down.
"""

import math

import numpy as np

from mec_gym import Network
from mec_gym.network.model.tables import BETA
from oracle.network.bounded.copies.backward import look_back
from oracle.network.bounded.copies.cpus import Cpus
from oracle.network.bounded.copies.forward import Sweep, go_forward
from oracle.network.bounded.copies.market import Market
from oracle.network.bounded.copies.soft import Heat
from oracle.network.bounded.copies.tangents import ROUNDING, move_tangents, write_menus
from oracle.network.bounded.copies.types import Layout, Outlook, Scratch, Tariff, count_lanes
from oracle.network.effort import Effort
from oracle.network.menus import local_tec
from oracle.solution import Solution

MAX_CELLS = 160_000_000  # at 8 bytes each
WORK_PER_CELL = 7
# A unit is the mean cost of a task in a known plan.
FIRST_HEAT, MAX_HEAT = 0.15, 0.6  # in mean costs of a local task, and the most in units
LAST_HEAT = 0.05  # in units, divided by the root of the number of sweeps
_ALLOWANCE = 1e-8  # in units for each task, for rounding in float64


def lay_out(network: Network, sweep_work: float) -> Layout | None:
    """The states; None, at once, if they pass the memory limit or a sweep passes this work."""
    cells = min(MAX_CELLS, sweep_work / WORK_PER_CELL)
    rows = int(cells / ((network.num_rounds + 1) * count_lanes(network.num_users)))
    if network.num_servers * max(network.num_programs, network.num_servers) > rows:
        return None
    layout = Layout.of(network, rows // 2)
    return layout if layout and layout.cells <= cells else None


class Copies:
    """The prices for one network, given a plan that costs more than zero."""

    def __init__(self, network: Network, layout: Layout, known: Solution) -> None:
        self._tables, self._unit = network.costs, known.tec / network.num_tasks
        all_local = float(local_tec(network).sum())
        self._first_heat = min(FIRST_HEAT * max(all_local / known.tec, 1), MAX_HEAT)
        tariff, market = Tariff.of(layout), Market.of(network, layout, self._unit)
        self._sweep = Sweep(
            layout,
            tariff,
            Outlook.of(layout),
            market,
            Cpus.of(network, layout, self._unit, known.plan.place),
            chances=np.zeros_like(tariff.menus),
            regrets=layout.zeros(layout.first_cache[-1]),
            surcharges=layout.zeros(layout.first_cache[-1]),
            best=layout.zeros(network.num_servers),
        )
        self._loads, self._speeds = np.zeros((2, network.num_rounds + 1, 3, network.num_servers))
        self._settle_accounts()

    def improve(self, effort: Effort) -> None:
        """Sweep while cooling, so as to be cold when the effort is spent."""
        sweep, work = self._sweep, WORK_PER_CELL * self._sweep.layout.cells
        last_heat = LAST_HEAT / math.sqrt(max(effort.affordable / work, 1))
        while not effort.spent:
            level = self._first_heat * (last_heat / self._first_heat) ** effort.progress
            self._look_back(Heat.of(level), np.float32)
            go_forward(sweep, Scratch.of(sweep.layout), Heat.of(level))
            move_tangents(
                self._tables, sweep.chances, level * self._unit, self._loads, self._speeds
            )
            effort.spend(work)

    def certify(self) -> float:
        """The bound that the present prices prove."""
        self._settle_accounts()
        allowance = _ALLOWANCE * self._sweep.layout.program.size
        refund = self._tables.constants[BETA] * (self._loads**2).sum()
        return float((self._look_back(Heat.of(0), np.float64) - allowance) * self._unit - refund)

    def _look_back(self, heat: Heat, kind: type) -> float:
        layout, tariff, outlook, market = self._sweep[:4]
        write_menus(self._tables, self._loads, market.rewards, self._unit, tariff.menus)
        return look_back(layout, tariff, heat, Scratch.of(layout, kind), outlook)

    def _settle_accounts(self) -> None:
        """Let the servers' lane earn no less than the users pay, and pay no more than it owes."""
        layout, tariff, _, market, cpus = self._sweep[:5]
        users, share = layout.program.shape[1], float(layout.share)
        links = np.diff(layout.first_link)
        for at, (stays, entries) in enumerate(zip(tariff.stays, tariff.entries, strict=True)):
            stays[:, users] = -share * cpus.earnings(layout, at, stays) * (1 + ROUNDING)
            owed = market.rewards[at].astype(np.float64).repeat(links) + market.switching
            earned = entries[:, :users].sum(axis=1, dtype=np.float64)
            entries[:, users] = share * (owed * (1 - ROUNDING) - earned * (1 + ROUNDING))
