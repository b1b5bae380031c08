"""All caches that fit, and the *successors* of each: the caches that an edge run can leave.

Holding more never costs more. So a program that has room is always kept, and a cache has several
successors only when the program has no room. `PooledStates` merges caches that are too many.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined
from oracle.core.caches import HELD, NO_ROOM, CacheTable, cache_table, enumerate_caches

MAX_CACHES = 20_000

Successors = tuple[Bools, Ints, Ints]  # Kernels take `members`, `first` and `targets` in this form.
_MAX_TRACKED = 32  # This limit applies only if some programs are pooled.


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


class PooledStates(NamedTuple):
    """The S cache states. Each comes after all states that hold less.

    A state says which of the first H programs, the *tracked* ones, are held. Of the other, *pooled*
    programs it only says how many are held, and each counts as the smallest of them.
    """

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
