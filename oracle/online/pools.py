"""Cache states that name the first programs, and only count how many of the rest are held."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Ints
from oracle.caches import HELD, NO_ROOM, CacheTable, cache_table, enumerate_caches

_MOST_NAMED = 32  # unless all are


class Pool(NamedTuple):
    """S states over H named programs. Each comes after all that hold less.

    Every other program counts as the smallest of them. With all programs named, the states are
    the caches of `cache_choices`, in its order.
    """

    grown: CacheTable  # (S, H + 1) with a named program or another added; or HELD or NO_ROOM
    smaller: Ints  # (S, W) with one program dropped, then -1
    num_smaller: Ints  # (S,)
    others: Ints  # (S,) how many unnamed programs are held

    @property
    def num_named(self) -> int:
        """H."""
        return self.grown.shape[1] - 1


@lru_cache(maxsize=16)
def largest_pool(sizes: tuple[float, ...], limit: float, most: int) -> Pool | None:
    """The pool that names the most programs in at most `most` states, if any has so few."""
    counts = [len(sizes), *reversed(range(min(len(sizes), _MOST_NAMED)))]
    return next(filter(None, (make_pool(sizes, limit, named, most) for named in counts)), None)


def make_pool(sizes: tuple[float, ...], limit: float, named: int, most: int) -> Pool | None:
    """The states that name this many programs; None if there are more than `most`."""
    head, rest = np.array(sizes[:named]), sizes[named:]
    if (caches := enumerate_caches(head, limit, most)) is None:
        return None
    table = cache_table(named, caches).T
    loads = np.arange(1, len(rest) + 1) * min(rest, default=0.0)
    room = np.searchsorted(loads, limit - (table == HELD) @ head, side="right")
    first = np.append(0, np.cumsum(room + 1))
    if first[-1] > most:
        return None
    cache = np.repeat(np.arange(len(room)), room + 1)
    states = np.arange(len(cache))
    others, added = states - first[cache], table[cache]
    fits = (added >= 0) & (others[:, None] <= room[np.maximum(added, 0)])
    grown = np.where(fits, first[np.maximum(added, 0)] + others[:, None], np.minimum(added, -1))
    grown = np.column_stack([grown, np.where(others < room[cache], states + 1, NO_ROOM)])
    return Pool(grown.astype(np.int32), *_smaller(grown), others)


def _smaller(grown: Ints) -> tuple[Ints, Ints]:
    smaller = np.full(grown.shape, -1)
    state, item = np.nonzero(grown >= 0)
    smaller[grown[state, item], item] = state
    count = (smaller >= 0).sum(axis=1)
    return np.ascontiguousarray(-np.sort(-smaller, axis=1)[:, : count.max()]), count
