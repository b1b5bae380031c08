"""A long trace is cut into windows, with a multiplier for each program at each boundary.

A window may start with any program that came before, and pays its multiplier for that. The window
before subtracts the same multiplier if it ends with the program. The two terms cancel in a real
plan, so the windows' bounds add up to a bound, whatever the multipliers.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mec_gym import Instance
from mec_gym.core.arrays import Floats, Ints
from oracle.core.reuse import cacheable

TASKS_PER_HELD = 400  # A window has this many tasks for each program that the cache holds.
MIN_TASKS = 4_000
MAX_CELLS = 4_000_000  # This limits a window's tasks times programs. A cell takes 100 bytes.
_SAVING = 0.75  # A hit saves only this share of a miss, since a local run avoids the miss too.


class Boundary(NamedTuple):
    """This lists the programs whose multiplier at one boundary is above zero."""

    programs: Ints
    multipliers: Floats

    def multipliers_of(self, programs: Ints) -> Floats:
        """Return the multipliers of a sorted list of programs that includes all of these."""
        multipliers = np.zeros(len(programs))
        multipliers[np.searchsorted(programs, self.programs)] = self.multipliers
        return multipliers


class WindowSpan(NamedTuple):
    """These are a window's tasks and its two boundaries."""

    tasks: slice
    before: Boundary
    after: Boundary


def split_trace(instance: Instance, previous: Ints) -> list[WindowSpan]:
    """Return windows of a length that suits the cache, halved where they need too much memory.

    `previous` is the trace's `previous_use`.
    """
    sizes = instance.sizes[cacheable(instance)]
    held = len(sizes) * min(1, instance.system.cache_limit / sizes.sum()) if sizes.any() else 0
    count = math.ceil(instance.num_tasks / max(MIN_TASKS, TASKS_PER_HELD * held))
    windows = list(_within_memory(instance.program, slice(0, instance.num_tasks), count))
    upcoming = np.full(instance.num_programs, -1)
    spans, after = [], Boundary(np.empty(0, np.int64), np.empty(0))
    for tasks in reversed(windows):
        earliest = tasks.start + np.flatnonzero(previous[tasks] < tasks.start)
        upcoming[instance.program[earliest]] = np.where(previous[earliest] < 0, -1, earliest)
        before = _boundary_at(instance, tasks.start, upcoming[upcoming >= 0], previous)
        spans.append(WindowSpan(tasks, before, after))
        after = before
    return spans[::-1]


def _within_memory(program: Ints, tasks: slice, count: int) -> Iterator[slice]:
    edges = np.linspace(tasks.start, tasks.stop, count + 1).astype(int).tolist()
    for part in itertools.starmap(slice, itertools.pairwise(edges)):
        cells = len(program[part]) * np.count_nonzero(np.bincount(program[part]))
        yield from [part] if cells <= MAX_CELLS else _within_memory(program, part, 2)


def _boundary_at(instance: Instance, start: int, tasks: Ints, previous: Ints) -> Boundary:
    """Estimate what each program saves if it is cached at `start`. `tasks` are the next uses.

    multiplier = saving of the next hit - capacity multiplier * size * tasks until that hit
    """
    program, miss = instance.program[tasks], instance.costs.miss[tasks]
    size, limit = instance.sizes[program], instance.system.cache_limit
    typical = np.median(miss) if len(miss) else 0.0  # A plan would avoid a larger miss.
    saving = _SAVING * np.minimum(miss, typical) * (size <= limit)
    usage = size * (tasks - previous[tasks])
    order = np.argsort(usage / (saving + 1e-100), kind="stable")
    left_out = order[np.cumsum(size[order]) > limit]
    capacity_multiplier = saving[left_out[0]] / usage[left_out[0]] if len(left_out) else 0.0
    multipliers = saving - capacity_multiplier * size * (tasks - start)
    return Boundary(program[multipliers > 0], multipliers[multipliers > 0])
