"""All caches that fit, and the *successors* of each: the caches that an edge run can leave.

Holding more never costs more. So a program that has room is always kept, and a cache has several
successors only when the program has no room.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined
from oracle.core.caches import HELD, CacheTable, cache_table, enumerate_caches

MAX_CACHES = 20_000

Successors = tuple[Bools, Ints, Ints]  # Kernels take `members`, `first` and `targets` in this form.


class CacheSpace(NamedTuple):
    """The C caches over N programs. Cache 0 is empty.

    With entry = program * C + cache, the successors are targets[first[entry] : first[entry + 1]].
    """

    members: Bools  # (C, N) It says which programs each cache holds.
    first: Ints  # (N * C + 1,)
    targets: Ints
    grown: CacheTable  # (N, C) It gives each cache with a program added, or HELD or NO_ROOM.
    number: dict[bytes, int]  # It finds a cache from the bytes of its row in `members`.

    @property
    def successors(self) -> Successors:
        """Return the arrays that kernels need."""
        return self[:3]


@lru_cache(maxsize=512)
def cache_space(
    sizes: tuple[float, ...], limit: float, most: int = MAX_CACHES
) -> CacheSpace | None:
    """Enumerate the caches and their successors. Return None if there are more than `most`."""
    caches = enumerate_caches(np.array(sizes), limit, most)
    if caches is None:
        return None
    table = cache_table(len(sizes), caches)
    subsets: list[list[int]] = [[] for _ in range(table.shape[1])]
    for item, cache in np.argwhere(table >= 0).tolist():
        subsets[table[item, cache]].append(cache)
    first, targets = [0], []
    for row in table.tolist():
        holding: list[set[int]] = []
        for cache, grown in enumerate(row):
            if grown >= 0 or grown == HELD:
                holding.append({cache if grown == HELD else grown})
            else:
                holding.append(set().union(*(holding[smaller] for smaller in subsets[cache])))
                targets.append(cache)
            targets += sorted(holding[cache])
            first.append(len(targets))
    members = np.ascontiguousarray((table == HELD).T)
    number = {row.tobytes(): cache for cache, row in enumerate(members)}
    return CacheSpace(members, np.array(first), np.array(targets, np.int64), table, number)


@inlined
def successor_span(successors: Successors, program: int, cache: int) -> tuple[int, int]:
    """Return where `targets` lists the caches that an edge run of this program can leave."""
    members, first, _ = successors
    entry = program * len(members) + cache
    return first[entry], first[entry + 1]


@inlined
def best_successor(
    successors: Successors, program: int, cache: int, value: Floats, unit: float
) -> tuple[int, float]:
    """Return the first successor with the least value[successor, 1] / unit, and that minimum."""
    start, stop = successor_span(successors, program, cache)
    best, least = successors[2][start], np.inf
    for target in successors[2][start:stop]:
        if value[target, 1] / unit < least:
            best, least = target, value[target, 1] / unit
    return best, least
