"""The sets of items that fit in the cache are numbered, so that a cache is an array index.

Each cache is a smaller one, its parent, with one more item. A table gives the result of adding any
item to any cache.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.arrays import Floats, Ints, frozen
from mec_gym.core.compiling import without_allocation

CacheTable = NDArray[np.int32]
Caches = tuple[Ints, Ints]  # each cache's parent and last item

NO_ROOM, HELD = -1, -2
MAX_TABLE_ENTRIES = 100_000_000
_FEW_ITEMS = 10  # The caches of up to this many items are remembered between calls.


def enumerate_caches(sizes: Floats, limit: float, most: int) -> Caches | None:
    """Return the caches that fit, or None if there are more than `most`.

    Cache 0 is the empty one, and every cache comes after all its subsets.
    """
    if len(sizes) > _FEW_ITEMS:
        return _enumerate(sizes, limit, min(most, MAX_TABLE_ENTRIES // len(sizes)))
    caches = _remembered(tuple(sizes.tolist()), limit)
    return caches if len(caches[0]) <= most or not len(sizes) else None


@lru_cache(maxsize=256)
def _remembered(sizes: tuple[float, ...], limit: float) -> Caches:
    caches = _enumerate(np.array(sizes), limit, 2 ** len(sizes))
    assert caches is not None
    return caches


def _enumerate(sizes: Floats, limit: float, most: int) -> Caches | None:
    loads, parents, lasts = np.zeros(1), [np.zeros(1, np.int64)], [np.full(1, -1)]
    for item, size in enumerate(sizes):
        grown = np.flatnonzero(loads + size <= limit)
        if len(loads) + len(grown) > most:
            return None
        loads = np.concatenate([loads, loads[grown] + size])
        parents.append(grown)
        lasts.append(np.full(len(grown), item))
    return frozen(np.concatenate(parents)), frozen(np.concatenate(lasts))


def cache_table(num_items: int, caches: Caches) -> CacheTable:
    """table[item, cache] is the cache with the item added, or HELD, or NO_ROOM."""
    parent, last = caches
    table = np.full((num_items, len(parent)), NO_ROOM, np.int32)
    _link(table, parent, last)
    return table


@without_allocation
def _link(table: CacheTable, parent: Ints, last: Ints) -> None:
    for cache in range(1, len(parent)):
        table[last[cache], parent[cache]] = cache
    for item in range(len(table)):
        for cache in range(1, len(parent)):
            if last[cache] == item:
                table[item, cache] = HELD
            elif last[cache] > item:
                smaller = table[item, parent[cache]]
                table[item, cache] = smaller if smaller < 0 else table[last[cache], smaller]
