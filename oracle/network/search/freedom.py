"""The part of one server's cache that a step of a search may change."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import without_allocation
from mec_gym.network.model.tables import ACTIVE, LIMIT, PROGRAM, SIZE
from oracle.network.search.draft import Draft
from oracle.network.states import ServerCaches, server_caches

STEP_WORK = 500_000  # of a search's step, whatever its size
CACHE_WORK = 30  # for a cache and a round
_MAX_PROGRAMS = 24


class Freedom(NamedTuple):
    """M programs of one server, and the K caches of them that fit. The rest stay as they are."""

    server: int
    programs: Ints  # (M,)
    holds: Bools  # (M, K)
    links: Ints  # as in `ServerCaches`, with indexes into `programs`
    fits: Bools  # (W, K) beside the other programs; in the first and last round, only the present

    def items(self, draft: Draft) -> Ints:
        """(W, U) each task's index into `programs`, or -1."""
        tasks, index = draft.tables.tasks, np.full(draft.held.shape[2], -1)
        index[self.programs] = np.arange(len(self.programs))
        return np.where(tasks[..., ACTIVE], index[tasks[..., PROGRAM].astype(int)], -1)


def free_programs(
    draft: Draft, server: int, wanted: Bools, most: int, rng: np.random.Generator
) -> Freedom | None:
    """Draw as many of the `wanted` (N,) programs as give at most that many caches; None if none.

    The chance of a program grows with its tasks, and with the time that it is held.
    """
    tables, held = draft.tables, draft.held[:, server]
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
    return Freedom(server, programs, np.ascontiguousarray(caches.held.T), caches.links, fits)


@without_allocation
def choose_origins(links: Ints, extra: Floats, each: float, score: Floats, origin: Ints) -> None:
    """Drop programs and then add some, so that each cache has the `score` of its best `origin`.

    An entry costs `each`, and `extra` (M, K) by its program and origin.
    """
    for cache in range(len(origin)):
        origin[cache] = cache
    for link in range(len(links)):
        smaller, larger = links[link, 1], links[link, 2]
        if score[larger] < score[smaller]:
            score[smaller], origin[smaller] = score[larger], origin[larger]
    for link in range(len(links)):
        item, smaller, larger = links[link, 0], links[link, 1], links[link, 2]
        grown = score[smaller] + each + extra[item, origin[smaller]]
        if grown < score[larger]:
            score[larger], origin[larger] = grown, origin[smaller]


def trace_back(freedom: Freedom, origins: Ints) -> Ints:
    """(W,) the cache of each round, from each cache's origin (W, K)."""
    path = [freedom.fits[-1].argmax()]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1]])
    return np.array(path[::-1])


@lru_cache(maxsize=64)
def _caches_of_first(sizes: tuple[float, ...], limit: float, most: int) -> ServerCaches:
    """The caches of as many of the first programs as give at most that many."""
    loads: Floats = np.zeros(1)
    count = 0
    for size in sizes:
        loads = np.concatenate([loads, loads[loads + size <= limit] + size])
        count += len(loads) <= most
        if len(loads) > most:
            break
    caches = server_caches(np.arange(count), np.array(sizes[:count]), limit, most)
    assert caches is not None
    return caches
