"""Cache states that *track* the first H programs and *pool* the rest.

A state says which tracked programs are held, but only how many pooled ones. Each pooled program
counts as the smallest of them. If all programs are tracked, the states are those of `cache_space`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Ints
from oracle.core.caches import HELD, NO_ROOM, CacheTable, cache_table, enumerate_caches

_MAX_TRACKED = 32  # This limit applies only if some programs are pooled.


class PooledStates(NamedTuple):
    """The S states. Each comes after all states that hold less."""

    grown: CacheTable  # (S, H + 1) It adds a tracked or a pooled program, or is HELD or NO_ROOM.
    smaller: Ints  # (S, W) It lists the states with one program dropped, and is padded with -1.
    num_smaller: Ints  # (S,)
    num_pooled: Ints  # (S,) Each state holds this many pooled programs.

    @property
    def num_tracked(self) -> int:
        """Return H."""
        return self.grown.shape[1] - 1


@lru_cache(maxsize=16)
def finest_states(sizes: tuple[float, ...], limit: float, most: int) -> PooledStates | None:
    """Track as many programs as `most` states allow. Return None if even 0 is too many."""
    counts = [len(sizes), *reversed(range(min(len(sizes), _MAX_TRACKED)))]
    return next(filter(None, (pooled_states(sizes, limit, each, most) for each in counts)), None)


def pooled_states(
    sizes: tuple[float, ...], limit: float, tracked: int, most: int
) -> PooledStates | None:
    """Track this many programs. Return None if that makes more than `most` states."""
    head, rest = np.array(sizes[:tracked]), sizes[tracked:]
    if (caches := enumerate_caches(head, limit, most)) is None:
        return None
    table = cache_table(tracked, caches).T
    loads = np.arange(1, len(rest) + 1) * min(rest, default=0.0)
    room = np.searchsorted(loads, limit - (table == HELD) @ head, side="right")
    first = np.append(0, np.cumsum(room + 1))
    if first[-1] > most:
        return None
    cache = np.repeat(np.arange(len(room)), room + 1)
    states = np.arange(len(cache))
    pooled, added = states - first[cache], table[cache]
    fits = (added >= 0) & (pooled[:, None] <= room[np.maximum(added, 0)])
    grown = np.where(fits, first[np.maximum(added, 0)] + pooled[:, None], np.minimum(added, -1))
    grown = np.column_stack([grown, np.where(pooled < room[cache], states + 1, NO_ROOM)])
    return PooledStates(grown.astype(np.int32), *_smaller(grown), pooled)


def _smaller(grown: Ints) -> tuple[Ints, Ints]:
    smaller = np.full(grown.shape, -1)
    state, item = np.nonzero(grown >= 0)
    smaller[grown[state, item], item] = state
    count = (smaller >= 0).sum(axis=1)
    return np.ascontiguousarray(-np.sort(-smaller, axis=1)[:, : count.max()]), count
