"""Backward induction over a window of known tasks, for many samples of their costs at once.

The samples lie along the last axis of every array, so the inner loops use vector instructions.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.online.optimum.approximate import smooth_min
from oracle.online.optimum.cache_space import CacheSpace, Successors, successor_span


class SampledWindow(NamedTuple):
    """A window of W tasks, each with K samples of its costs."""

    program: Ints  # (W,)
    costs: Floats  # (W, 5, K)
    widths: Floats  # (W, 2) They smooth the choices of side and of cache; 0 gives the exact one.


def before_task(instance: Instance, task: int, space: CacheSpace, after: Floats) -> Floats:
    """Return the exact value before one real task from that after it, both as [cache, side]."""
    costs = instance.costs.table[None, task, :, None].copy()
    window = SampledWindow(instance.program[[task]], costs, np.zeros((1, 2)))
    return before_window(window, space.successors, after[..., None].copy())[..., 0]


@compiled
def before_window(window: SampledWindow, successors: Successors, after: Floats) -> Floats:
    """Return the value before the window from that after it, both as [cache, side, sample]."""
    value, earlier, edge = after.copy(), np.empty_like(after), np.empty(after.shape[2])
    members, _, targets = successors
    for task in range(len(window.program) - 1, -1, -1):
        program = window.program[task]
        for cache in range(len(value)):
            start, stop = successor_span(successors, program, cache)
            _choose_cache(targets[start:stop], value, window.widths[task, 1], edge)
            misses = not members[cache, program]
            _choose_side(window, task, misses, edge, value[cache], earlier[cache])
        value, earlier = earlier, value
    return value


@inlined
def _choose_cache(targets: Ints, value: Floats, width: float, edge: Floats) -> None:
    """Write to `edge` the value after an edge run that leaves the best of these caches."""
    for k in range(len(edge)):
        edge[k] = value[targets[0], 1, k]
    for index in range(1, len(targets)):
        other = value[targets[index], 1]
        for k in range(len(edge)):
            edge[k] = smooth_min(edge[k], other[k], width)


@inlined
def _choose_side(
    window: SampledWindow, task: int, misses: bool, edge: Floats, after: Floats, before: Floats
) -> None:
    costs, width = window.costs[task], window.widths[task, 0]
    for k in range(len(edge)):
        edge[k] += costs[EDGE, k] + misses * costs[MISS, k]
    for k in range(len(edge)):
        before[0, k] = smooth_min(costs[LOCAL, k] + after[0, k], costs[UPLOAD, k] + edge[k], width)
    for k in range(len(edge)):
        local = costs[LOCAL, k] + after[0, k]
        before[1, k] = smooth_min(costs[DOWNLOAD, k] + local, edge[k], width)
