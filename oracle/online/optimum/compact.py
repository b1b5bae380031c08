"""Backward induction for workloads in which a task repeats the last program or is a fresh draw.

    value after program j = repeat * (value before j) + (1 - repeat) * (value before a fresh draw)

All cached programs then share one value. A step takes time linear in the number of programs, and
the table needs four numbers per task and cache. If some programs are pooled, the policy may
exchange them for free before each fresh draw, and the result is a lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from oracle.core.caches import HELD
from oracle.online.distributions.programs import ProgramChain
from oracle.online.distributions.tasks import TaskSamples
from oracle.online.optimum.cache_space import CacheSpace, PooledStates, Successors, successor_span
from oracle.online.optimum.cost_curves import HIT, CostCurves, cost_curves, expect

CURVE_STEPS = 1000
_NEGLIGIBLE = 1e-12  # A run of repeats with a lower probability than this is cut short.

_States = tuple[Ints, Ints, Ints]  # the later tasks, the program and the cache of each


class CompactInduction(NamedTuple):
    """The problem and its values. `cached` and `fresh` keep a row per task, or only the latest."""

    curves: CostCurves
    chain: ProgramChain
    states: PooledStates
    pooled: Ints  # (P, N - H) It lists the pooled programs of each phase, the most popular first.
    cached: Floats  # (rows, S, 2) This is the value after a task whose program is held.
    fresh: Floats  # (rows, S, 2) This is the value after a task, if the next is a fresh draw.
    hit: Floats  # (S, 2) This is the value before a task whose program is held.
    miss: Floats  # (S, N, 2) This is the value before a task whose program is not held.
    kept: Floats  # (S, H + 1) This is the value after an edge run that keeps its program.


class CompactTable(NamedTuple):
    """A value function that stores `cached` and `fresh`, and computes other states on request."""

    expected: float  # It is the value before the first task.
    repeat: float
    curves: CostCurves
    cached: Floats
    fresh: Floats

    def look_up(self, space: CacheSpace, later: Ints, programs: Ints, caches: Ints) -> Floats:
        """Return the values of these states after a task, as [state, side]."""
        probability = min(max(abs(self.repeat), _NEGLIGIBLE), 1 - _NEGLIGIBLE)
        longest_run = math.ceil(math.log(_NEGLIGIBLE, probability))
        value = self.cached[later, caches]
        _value_uncached(self, space.successors, longest_run, (later, programs, caches), value)
        return value


def start_induction(
    samples: TaskSamples, chain: ProgramChain, states: PooledStates, rows: int = 1
) -> CompactInduction:
    """Return the induction as it stands after the last task."""
    size, tracked, count = len(states.grown), states.num_tracked, len(samples.miss)
    cached, fresh = np.zeros((2, rows, size, 2))
    hit, miss, kept = np.zeros((size, 2)), np.zeros((size, count, 2)), np.zeros((size, tracked + 1))
    fresh[0, :, 1] = hit[:, 1] = miss[..., 1] = samples.download.mean()
    pooled = tracked + np.argsort(-chain.popularity[:, tracked:], axis=1, kind="stable")
    curves = cost_curves(samples, CURVE_STEPS)
    return CompactInduction(curves, chain, states, pooled, cached, fresh, hit, miss, kept)


def solve_compact(
    samples: TaskSamples, chain: ProgramChain, states: PooledStates, *, keep: bool
) -> CompactTable:
    """Run the induction. Without `keep`, only the table's `expected` is valid."""
    induction = start_induction(samples, chain, states, len(chain.phase) + 1 if keep else 1)
    _induce(induction)
    cached, fresh = induction.cached, induction.fresh
    return CompactTable(float(fresh[-1, 0, 0]), chain.follow, induction.curves, cached, fresh)


@without_allocation
def _induce(induction: CompactInduction) -> None:
    for later in range(len(induction.chain.phase)):
        update_hits(induction, later)
        update_misses(induction, later)


@without_allocation
def update_hits(induction: CompactInduction, later: int) -> None:
    """Take the first half of a step: compute `cached` and `kept` after a task, and `hit`."""
    repeat, hit, row = induction.chain.follow, induction.hit, min(later, len(induction.fresh) - 1)
    cached, fresh = induction.cached[row], induction.fresh[row]
    for state in range(len(hit)):
        local = cached[state, 0] = repeat * hit[state, 0] + (1 - repeat) * fresh[state, 0]
        edge = cached[state, 1] = repeat * hit[state, 1] + (1 - repeat) * fresh[state, 1]
        hit[state, 0], hit[state, 1] = expect(induction.curves, HIT, local, local - edge)
    for state in range(len(hit)):
        _update_kept(induction.states, state, cached, induction.kept)


@without_allocation
def update_misses(induction: CompactInduction, later: int) -> None:
    """Take the second half of the step: compute `miss`, and `fresh` after the task before."""
    chain, last_row = induction.chain, len(induction.fresh) - 1
    phase = chain.phase[len(chain.phase) - 1 - later]
    fresh = induction.fresh[min(later, last_row)]
    earlier = induction.fresh[min(later + 1, last_row)]
    for state in range(len(fresh)):
        earlier[state, 0], earlier[state, 1] = _fresh_draw(induction, phase, state, fresh)
    for state in range(len(fresh)):
        for side in range(2 if induction.states.num_pooled[state] else 0):
            earlier[state, side] -= _pooled_saving(induction, phase, state, side)


@inlined
def _update_kept(states: PooledStates, state: int, cached: Floats, kept: Floats) -> None:
    """Add each program to the state if it has room, and otherwise drop the best other first."""
    best = kept[state]
    for item in range(len(best)):
        best[item] = np.inf
    for index in range(states.num_smaller[state]):
        other = kept[np.uint64(states.smaller[state, index])]
        for item in range(len(best)):
            best[item] = other[item] if other[item] < best[item] else best[item]
    for item in range(len(best)):
        if states.grown[state, item] >= 0:
            best[item] = cached[np.uint64(states.grown[state, item]), 1]


@inlined
def _fresh_draw(
    induction: CompactInduction, phase: int, state: int, fresh: Floats
) -> tuple[float, float]:
    """Update `miss`, and return the value before a fresh draw if all pooled programs miss."""
    repeat, popularity = induction.chain.follow, induction.chain.popularity[phase]
    miss, grown = induction.miss, induction.states.grown
    drawn = (1 - repeat) * fresh[state, 0], (1 - repeat) * fresh[state, 1]
    hit = induction.hit[state, 0], induction.hit[state, 1]
    on_phone = on_server = 0.0
    for program in range(len(popularity)):
        item = np.uint64(min(program, grown.shape[1] - 1))
        if grown[state, item] != HELD:
            local = repeat * miss[state, program, 0] + drawn[0]
            edge = min(repeat * miss[state, program, 1] + drawn[1], induction.kept[state, item])
            before = expect(induction.curves, program, local, local - edge)
            miss[state, program, 0], miss[state, program, 1] = before
            on_phone += popularity[program] * (before[0] - hit[0])
            on_server += popularity[program] * (before[1] - hit[1])
    return hit[0] + on_phone, hit[1] + on_server


@inlined
def _pooled_saving(induction: CompactInduction, phase: int, state: int, side: int) -> float:
    """Bound what the state's pooled programs can save. For any multiplier >= 0,

    sum of `count` savings <= count * multiplier + sum over all of max(saving - multiplier, 0).
    """
    popularity, pooled = induction.chain.popularity[phase], induction.pooled[phase]
    count, hit = induction.states.num_pooled[state], induction.hit[state, side]
    miss, marginal = induction.miss, pooled[count - 1]
    multiplier = max(popularity[marginal] * (miss[state, marginal, side] - hit), 0.0)
    saved = count * multiplier
    for program in range(len(popularity) - len(pooled), len(popularity)):
        saved += max(popularity[program] * (miss[state, program, side] - hit) - multiplier, 0.0)
    return saved


@without_allocation
def _value_uncached(
    table: CompactTable, successors: Successors, longest_run: int, states: _States, value: Floats
) -> None:
    """Compute the value of each state whose cache lacks its program, over a run of repeats."""
    (members, _, targets), repeat = successors, table.repeat
    for index in range(len(value)):
        last, program, cache = states[0][index], states[1][index], states[2][index]
        if members[cache, program]:
            continue
        start, stop = successor_span(successors, program, cache)
        first = max(last - longest_run, 0)
        local, edge = table.cached[first, cache, 0], table.cached[first, cache, 1]
        for later in range(first, last):
            for target in targets[start:stop]:
                if target != cache:
                    edge = min(edge, table.cached[later, target, 1])
            on_phone, on_server = expect(table.curves, program, local, local - edge)
            local = repeat * on_phone + (1 - repeat) * table.fresh[later + 1, cache, 0]
            edge = repeat * on_server + (1 - repeat) * table.fresh[later + 1, cache, 1]
        value[index, 0], value[index, 1] = local, edge
