"""Receding-horizon planning over the *window*, which is this task and the later ones in sight.

Backward induction runs from a terminal value after the window, and only the first decision is
taken. If there are too many caches, only a shortlist of programs may enter or leave the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.single import OBSERVED_LIMIT
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from oracle.online.optimum import cache_space as spaces
from oracle.online.optimum.approximate import smooth_min, smoothing_widths
from oracle.online.optimum.cache_space import CacheSpace, Successors, successor_span

SHORTLIST = 8
_ALWAYS_HITS, _ALWAYS_MISSES = -1, -2  # These stand for a program that is not planned.


class TerminalValue(NamedTuple):
    """The value function after the last task in sight."""

    planned: Ints  # Only these programs may enter or leave the cache.
    space: CacheSpace  # It has the caches of the planned programs.
    value: Floats  # (C, 2)


def in_sight(view: View) -> tuple[Ints, Floats]:
    """Return the programs and the (W, 5) costs of the window."""
    return np.append(view.program, view.next_programs), np.vstack([view.costs, view.next_costs])


def shortlist(view: View, programs: Ints, benefit: Floats) -> tuple[Ints, CacheSpace]:
    """Plan the missing programs that are needed soonest, and the least useful cached ones."""
    missing = [j for j in dict.fromkeys(programs.tolist()) if not view.cached[j]]
    missing = missing[: SHORTLIST // 2]
    cached = np.flatnonzero(view.cached)
    in_window = np.bincount(programs, minlength=len(benefit)) * view.miss
    density = (benefit + in_window)[cached] / np.maximum(view.size[cached], 1e-12)
    spare = cached[np.argsort(density, kind="stable")][: SHORTLIST - len(missing)]
    planned = np.array([*missing, *spare], np.int64)
    pinned = view.size[view.cached].sum() - view.size[planned] @ view.cached[planned]
    room = round(OBSERVED_LIMIT - pinned, 12)
    space = spaces.cache_space(tuple(view.size[planned].tolist()), room)
    assert space is not None
    return planned, space


def additive_value(view: View, programs: Ints, empty: Floats, benefit: Floats) -> TerminalValue:
    """Return, over a shortlist, value[cache, side] = empty[side] - sum of benefit[held, side]."""
    planned, space = shortlist(view, programs, benefit[:, 1])
    others = view.cached @ benefit - view.cached[planned] @ benefit[planned]
    return TerminalValue(planned, space, empty - others - space.members @ benefit[planned])


def best_action(
    view: View, programs: Ints, costs: Floats, final: TerminalValue, typical: Floats | None = None
) -> Any:
    """Return the best plan's first action. With (5, K) `typical` costs, later ones are smoothed."""
    planned, space, value = final
    position = np.where(view.cached, _ALWAYS_HITS, _ALWAYS_MISSES)
    position[planned] = np.arange(len(planned))
    widths = np.zeros((len(programs), 2))
    if view.result_download is not None:
        value = np.tile([0.0, view.result_download], (len(value), 1))
    elif typical is not None and len(programs) > 1:
        widths[1:] = smoothing_widths(typical, view.miss.mean(), len(programs) - 1)
    state = space.number[view.cached[planned].tobytes()], int(view.at_edge)
    offload, target = _plan(position[programs], costs, widths, space.successors, value, state)
    wanted = view.cached.copy()
    if offload:
        wanted[planned] = space.members[target]
    return np.append(offload, wanted).astype(np.int8)


@compiled
def _plan(
    programs: Ints,
    costs: Floats,
    widths: Floats,
    successors: Successors,
    terminal: Floats,
    state: tuple[int, int],
) -> tuple[bool, int]:
    """Return whether to offload the first task from this (cache, side), and the cache if so."""
    value, earlier = terminal.copy(), np.empty_like(terminal)
    for task in range(len(costs) - 1, 0, -1):
        cost, side_width, cache_width = costs[task], widths[task, 0], widths[task, 1]
        for cache in range(len(value)):
            local = cost[LOCAL] + value[cache, 0]
            edge = _if_edge(programs[task], cost, cache_width, successors, value, cache)
            earlier[cache, 0] = smooth_min(local, cost[UPLOAD] + edge, side_width)
            earlier[cache, 1] = smooth_min(cost[DOWNLOAD] + local, edge, side_width)
        value, earlier = earlier, value
    cache, at_edge = state
    transfer = -costs[0, DOWNLOAD] if at_edge else costs[0, UPLOAD]
    edge = _if_edge(programs[0], costs[0], 0.0, successors, value, cache)
    offload = edge + transfer < costs[0, LOCAL] + value[cache, 0]
    if programs[0] < 0:
        return offload, cache
    return offload, spaces.best_successor(successors, programs[0], cache, value, 1.0)[0]


@inlined
def _if_edge(
    program: int, cost: Floats, width: float, successors: Successors, value: Floats, cache: int
) -> float:
    """Return the cost of an edge run without its upload, plus the value of the best next cache."""
    if program < 0:
        return cost[EDGE] + (program == _ALWAYS_MISSES) * cost[MISS] + value[cache, 1]
    (members, _, targets), (start, stop) = successors, successor_span(successors, program, cache)
    after = value[targets[start], 1]
    for index in range(start + 1, stop):
        after = smooth_min(after, value[targets[index], 1], width)
    return cost[EDGE] + (not members[cache, program]) * cost[MISS] + after
