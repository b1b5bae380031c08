"""Cutting a long trace into windows, and what it costs to carry a program across each seam.

A window may start with any program that came before, but pays its toll for it, and the window
before earns that toll by ending with it. A real plan pays what it earns, so the windows' bounds
add up whatever the tolls. They are tightest when a toll is what the program is worth there.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_gym import Instance
from mec_gym.base.arrays import Floats, Ints
from oracle.reuse import cacheable

TASKS_PER_HELD = 400  # a seam loosens the bound by a share of a cacheful of misses
FEWEST_TASKS = 4_000
MOST_CELLS = 4_000_000  # a window's tasks times its programs; about 100 bytes each
_SAVING = 0.75  # of a miss, since running on the phone avoids one too


class Seam(NamedTuple):
    """The programs with a toll above zero."""

    programs: Ints
    tolls: Floats

    def toll_of(self, programs: Ints) -> Floats:
        """The tolls of some programs, which are in order and include all with a toll."""
        tolls = np.zeros(len(programs))
        tolls[np.searchsorted(programs, self.programs)] = self.tolls
        return tolls


class Stretch(NamedTuple):
    """A window's tasks, between its seams."""

    tasks: slice
    before: Seam
    after: Seam


def split(instance: Instance, previous: Ints) -> list[Stretch]:
    """Windows of about one length, which suits the cache and is halved where memory needs it.

    `previous` is every task's previous use.
    """
    sizes = instance.sizes[cacheable(instance)]
    held = len(sizes) * min(1, instance.system.cache_limit / sizes.sum()) if sizes.any() else 0
    count = math.ceil(instance.num_tasks / max(FEWEST_TASKS, TASKS_PER_HELD * held))
    windows = list(_within_memory(instance.program, slice(0, instance.num_tasks), count))
    upcoming = np.full(instance.num_programs, -1)
    stretches, after = [], Seam(np.empty(0, np.int64), np.empty(0))
    for tasks in reversed(windows):
        earliest = tasks.start + np.flatnonzero(previous[tasks] < tasks.start)
        upcoming[instance.program[earliest]] = np.where(previous[earliest] < 0, -1, earliest)
        before = _price(instance, tasks.start, upcoming[upcoming >= 0], previous)
        stretches.append(Stretch(tasks, before, after))
        after = before
    return stretches[::-1]


def _within_memory(program: Ints, tasks: slice, count: int) -> Iterator[slice]:
    edges = np.linspace(tasks.start, tasks.stop, count + 1).astype(int).tolist()
    for part in itertools.starmap(slice, itertools.pairwise(edges)):
        cells = len(program[part]) * np.count_nonzero(np.bincount(program[part]))
        yield from [part] if cells <= MOST_CELLS else _within_memory(program, part, 2)


def _price(instance: Instance, seam: int, tasks: Ints, previous: Ints) -> Seam:
    """What each of these next uses saves, less rent until then at a rate that fills the cache."""
    program, miss = instance.program[tasks], instance.costs.miss[tasks]
    size, limit = instance.sizes[program], instance.system.cache_limit
    typical = np.median(miss) if len(miss) else 0.0  # a miss in a deep fade would be put off
    saving = _SAVING * np.minimum(miss, typical) * (size <= limit)
    room = size * (tasks - previous[tasks])
    order = np.argsort(room / (saving + 1e-100), kind="stable")
    left_out = order[np.cumsum(size[order]) > limit]
    rent = saving[left_out[0]] / room[left_out[0]] if len(left_out) else 0.0
    tolls = saving - rent * size * (tasks - seam)
    return Seam(program[tolls > 0], tolls[tolls > 0])
