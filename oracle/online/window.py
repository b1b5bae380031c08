"""The cost to come over the tasks in sight, for many cases side by side.

A decision near the end of the window will be taken knowing tasks that are not yet in sight, so
a close choice there is worth more than either of its options. A rounded minimum stands for that.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.online.choices import Choices

ALWAYS_HITS, ALWAYS_MISSES = -1, -2  # in place of a program that the caches leave out

# These were chosen on training seeds: the rounding of the last decision in sight, in typical
# costs of a move and of a miss, and the share of it that each earlier decision keeps.
_SIDE_ROUNDING, _CACHE_ROUNDING, _DECAY = 1.2, 0.6, 0.75


class Window(NamedTuple):
    """W tasks, each with costs for K cases."""

    program: Ints  # (W,)
    costs: Floats  # (W, 5, K)
    rounding: Floats  # (W, 2) the gap within which a choice of side, and of cache, is rounded


def roundings(usual: Floats, miss: float, count: int) -> Floats:
    """(count, 2) for the last tasks in sight, from usual tasks' (5, K) costs and a usual miss."""
    moving = np.sort(usual[UPLOAD] + usual[DOWNLOAD])[usual.shape[1] // 2]
    last = _SIDE_ROUNDING * moving, _CACHE_ROUNDING * miss
    return np.outer(_DECAY ** np.arange(count)[::-1], last)


def before_task(instance: Instance, task: int, choices: Choices, after: Floats) -> Floats:
    """The exact cost to come before one task from that after it, both as [cache, at_edge]."""
    costs = instance.costs.table[None, task, :, None].copy()
    window = Window(instance.program[[task]], costs, np.zeros((1, 2)))
    return value_before(window, choices[:3], after[..., None].copy())[..., 0]


@compiled
def value_before(window: Window, choices: tuple[Bools, Ints, Ints], after: Floats) -> Floats:
    """The cost to come before the window from that after it, both as [cache, at_edge, case]."""
    value, earlier, leave = after.copy(), np.empty_like(after), np.empty(after.shape[2])
    for task in range(len(window.program) - 1, -1, -1):
        for cache in range(len(value)):
            misses = _after_edge(window, task, choices, value, cache, leave)
            _choose_side(window, task, misses, leave, value[cache], earlier[cache])
        value, earlier = earlier, value
    return value


@inlined
def _after_edge(
    window: Window,
    task: int,
    choices: tuple[Bools, Ints, Ints],
    value: Floats,
    cache: int,
    leave: Floats,
) -> bool:
    """Write the cost to come after an edge run, and return whether that run is a miss."""
    members, first, targets = choices
    program, width = window.program[task], window.rounding[task, 1]
    entry = max(program, 0) * len(value) + cache
    target = targets[first[entry]] if program >= 0 else cache
    for case in range(len(leave)):
        leave[case] = value[target, 1, case]
    if program < 0:
        return program == ALWAYS_MISSES
    for index in range(first[entry] + 1, first[entry + 1]):
        other = value[targets[index], 1]
        for case in range(len(leave)):
            leave[case] = _least(leave[case], other[case], width)
    return not members[cache, program]


@inlined
def _choose_side(
    window: Window, task: int, misses: bool, leave: Floats, after: Floats, before: Floats
) -> None:
    costs, width = window.costs[task], window.rounding[task, 0]
    for case in range(len(leave)):
        leave[case] += costs[EDGE, case] + misses * costs[MISS, case]
    for case in range(len(leave)):
        stay = costs[LOCAL, case] + after[0, case]
        before[0, case] = _least(stay, costs[UPLOAD, case] + leave[case], width)
    for case in range(len(leave)):
        stay = costs[LOCAL, case] + after[0, case]
        before[1, case] = _least(costs[DOWNLOAD, case] + stay, leave[case], width)


@inlined
def _least(one: float, other: float, width: float) -> float:
    """The smaller, lowered along a parabola where the two are within `width`."""
    near = max(width - abs(one - other), 0.0)
    return min(one, other) - near * near * (0.25 / max(width, 1e-300))
