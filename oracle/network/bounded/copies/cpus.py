"""Contention for a CPU, with a tangent of its own for each cache.

Who runs on a server follows what it holds, so one tangent for all its caches would miss how the
load varies. A tangent is as in `tangents`. The menus have each job's cost alone; the rest is a
surcharge within the price of the cache, and the server's lane gets t ** 2 back.
"""

from typing import Any, NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Floats, Ints, Singles
from mec_gym.base.compiling import inlined
from mec_gym.network.model.tables import CPU_HZ, CYCLES
from oracle.network.bounded.copies.market import MAX_PRICE
from oracle.network.bounded.copies.soft import ONE, ZERO, Heat, clip
from oracle.network.bounded.copies.tangents import ROUNDING
from oracle.network.bounded.copies.types import Layout

_HALF, _EIGHTH, _TINY = np.float32(0.5), np.float32(1 / 8), np.float32(1e-6)


class Cpus(NamedTuple):
    """In roots of units."""

    roots: Singles  # (R + 1, S, lanes) of each task's job; 0 in the other lanes
    tangents: Singles  # (R + 1, K)

    @classmethod
    def of(cls, network: Network, layout: Layout, unit: float, place: Ints) -> "Cpus":
        """Tangents start at each server's mean load in a plan with these places (R, U)."""
        tables, roots = network.costs, layout.zeros(len(layout.program), network.num_servers)
        seconds = tables.tasks[:, None, :, CYCLES] / tables.servers[:, CPU_HZ, None]
        costs = np.minimum(network.system.beta * seconds / unit, MAX_PRICE)
        roots[..., : network.num_users] = np.sqrt(costs) * (1 - ROUNDING)
        there = place[:, None] == 1 + np.arange(network.num_servers)[:, None]
        loads = (roots[:-1, :, : network.num_users] * there).sum(axis=2).mean(axis=0)
        tangents = np.clip(loads, _TINY, np.sqrt(MAX_PRICE)).repeat(np.diff(layout.first_cache))
        return cls(roots, np.tile(tangents, (len(roots), 1)))

    def earnings(self, layout: Layout, at: int, prices: Singles) -> Floats:
        """(K,) the server's due in a round: t ** 2, and what users pay beyond their surcharges."""
        users, tangents = layout.program.shape[1], self.tangents[at, :, None].astype(np.float64)
        roots = self.roots[at, :, :users].repeat(np.diff(layout.first_cache), axis=0)
        beyond = np.maximum(prices[:, :users] - surcharge(np.minimum(roots, tangents), tangents), 0)
        return beyond.sum(axis=1) + tangents[:, 0] ** 2


@inlined
def surcharge(root: Any, tangent: Any) -> Any:
    """For a root that is at most the tangent; a larger one pays as if it were equal."""
    return root * (tangent + tangent - root)


@inlined
def next_tangent(roots: Singles, regrets: Singles, own: int, tangent: Any, heat: Heat) -> Any:
    """A Newton step in t ** 2, from the regrets of one cache with their prices."""
    asked = response = squares = ZERO
    jobs = _TINY
    level, per_tangent = regrets[own], ONE / tangent
    for lane in range(len(roots)):
        there = clip(ONE - (regrets[lane] - level) * heat.inverse * _EIGHTH, ZERO, ONE)
        there *= there
        there *= there  # its square is about the user's chance of being there, given the cache
        share = min(roots[lane] * per_tangent, ONE)
        asked += there * there * share
        response += there * there * share * share
        squares += share * share
        jobs += ONE if share > 0 else ZERO
    response += squares / jobs  # of one more job, in case it is drawn in
    square = tangent * tangent
    step = (asked - ONE) / (response * heat.inverse + _HALF / (square + heat.level))
    return np.sqrt(clip(square + step, _HALF * square + _TINY, MAX_PRICE))
