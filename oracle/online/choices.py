"""The caches that an online decision chooses among."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled
from oracle.caches import HELD, CacheTable, cache_table, enumerate_caches

MAX_CACHES = 20_000


class Choices(NamedTuple):
    """All C caches over N programs, and where an edge run can lead from each.

    Holding more never costs more, so a choice arises only when the program has no room.
    """

    members: Bools  # (C, N)
    first: Ints  # (N * C + 1,) program p at cache c leads to targets[first[p * C + c]:...]
    targets: Ints
    grown: CacheTable
    number: dict[bytes, int]  # from the bytes of a row of `members`

    def after_edge(self, program: int, cache: int) -> Ints:
        """The caches that an edge run of this program can leave."""
        entry = program * len(self.members) + cache
        return self.targets[self.first[entry] : self.first[entry + 1]]


@lru_cache(maxsize=512)
def cache_choices(sizes: tuple[float, ...], limit: float, most: int = MAX_CACHES) -> Choices | None:
    """Tabulate the choices; None if there are more than `most` caches."""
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
    return Choices(members, np.array(first), np.array(targets, np.int64), table, number)


@compiled
def best_target(first: Ints, targets: Ints, entry: int, value: Floats) -> int:
    """The cache to hold after an edge run, by `value[cache, 1]`; `entry` is p * C + c."""
    best = targets[first[entry]]
    for index in range(first[entry] + 1, first[entry + 1]):
        if value[targets[index], 1] < value[best, 1]:
            best = targets[index]
    return best
