"""A step of the search frees a few programs of one server, and keeps the rest of its cache.

The freed programs are called items. They have so few caches that a shortest path can try them all.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import without_allocation
from mec_gym.network.model.tables import ACTIVE, LIMIT, PROGRAM, SIZE
from oracle.network.search.working_plan import WorkingPlan
from oracle.network.state_space import ServerCaches, server_caches

STEP_WORK = 500_000  # Each step of a search takes this much, whatever its size.
CACHE_WORK = 30  # Each cache takes this much in each round.
_MAX_PROGRAMS = 24


class Neighborhood(NamedTuple):
    """In the first and the last round of the window, only the present cache is said to fit."""

    server: int
    programs: Ints  # [item] is its program.
    holds: Bools  # [item, cache] says whether the cache has the item.
    arcs: Ints  # These are as in `ServerCaches`, with items for programs.
    fits: Bools  # [round, cache] says whether it fits beside the other programs.

    def items(self, plan: WorkingPlan) -> Ints:
        """Return each task's item by [round, user], or -1 if its program is not free."""
        tasks, index = plan.tables.tasks, np.full(plan.held.shape[2], -1)
        index[self.programs] = np.arange(len(self.programs))
        return np.where(tasks[..., ACTIVE], index[tasks[..., PROGRAM].astype(int)], -1)


def draw_neighborhood(
    plan: WorkingPlan, server: int, wanted: Bools, most: int, rng: np.random.Generator
) -> Neighborhood | None:
    """Draw as many `wanted` programs as give at most `most` caches. Return None if none is useful.

    The probability of a program grows with its tasks, and with the time that it is held.
    """
    tables, held = plan.tables, plan.held[:, server]
    sizes, limit = tables.programs[:, SIZE], tables.servers[server, LIMIT]
    later = tables.tasks[1:]
    weight = np.bincount(later[..., PROGRAM][later[..., ACTIVE] > 0].astype(int), None, len(sizes))
    weight = weight / max(weight.sum(), 1) + held.sum(axis=0) / max(held.sum(), 1)
    drawn = np.flatnonzero(wanted & (weight > 0) & (sizes <= limit) & ~tables.installed[server])
    if not len(drawn):
        return None
    drawn = drawn[np.argsort(rng.exponential(size=len(drawn)) / weight[drawn])][:_MAX_PROGRAMS]
    caches = _caches_of_first(tuple(sizes[drawn].tolist()), limit, most)
    programs = drawn[: caches.held.shape[1]]
    others = held.copy()
    others[:, programs] = False
    fits = (others @ sizes)[:, None] + caches.held @ sizes[programs] <= limit
    for end in (0, -1):
        fits[end] = (caches.held == held[end, programs]).all(axis=1)
    return Neighborhood(server, programs, np.ascontiguousarray(caches.held.T), caches.arcs, fits)


@without_allocation
def choose_origins(arcs: Ints, extra: Floats, each: float, score: Floats, origin: Ints) -> None:
    """Drop programs and then add some, so that each cache has the `score` of its best `origin`.

    An entry costs `each` plus `extra[item, origin]`.
    """
    for cache in range(len(origin)):
        origin[cache] = cache
    for arc in range(len(arcs)):
        smaller, larger = arcs[arc, 1], arcs[arc, 2]
        if score[larger] < score[smaller]:
            score[smaller], origin[smaller] = score[larger], origin[larger]
    for arc in range(len(arcs)):
        item, smaller, larger = arcs[arc, 0], arcs[arc, 1], arcs[arc, 2]
        grown = score[smaller] + each + extra[item, origin[smaller]]
        if grown < score[larger]:
            score[larger], origin[larger] = grown, origin[smaller]


def trace_back(free: Neighborhood, origins: Ints) -> Ints:
    """Return the cache of each round. `origins[round, cache]` is the cache one round earlier."""
    path = [free.fits[-1].argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])


@lru_cache(maxsize=64)
def _caches_of_first(sizes: tuple[float, ...], limit: float, most: int) -> ServerCaches:
    """List the caches of as many of the first programs as give at most `most` caches."""
    totals: Floats = np.zeros(1)
    count = 0
    for size in sizes:
        totals = np.concatenate([totals, totals[totals + size <= limit] + size])
        if len(totals) > most:
            break
        count += 1
    caches = server_caches(np.arange(count), np.array(sizes[:count]), limit, most)
    assert caches is not None
    return caches
