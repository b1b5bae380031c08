"""Backward induction where each task repeats the last program or is drawn afresh.

The last program then matters only if it is not cached, and the costs to come at a fresh draw
settle those at a repeat. So a step is linear in the programs, and a whole episode is kept in
four numbers per task and cache.

Where a pool only counts some programs, the policy may exchange those for free before each fresh
draw. The result is then a lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from oracle.caches import HELD
from oracle.online.choices import Choices
from oracle.online.curves import HIT, Curves, read, tabulate
from oracle.online.demand import Demand
from oracle.online.induction import Samples
from oracle.online.pools import Pool

CURVE_STEPS = 2048
_FORGOTTEN = 1e-12  # the chance of a run of repeats that is too long to follow


class _Values(NamedTuple):
    """Costs to come by side. The first two have a row per number of later tasks, or only one."""

    cached: Floats  # (rows, S, 2) after a task whose program is held
    fresh: Floats  # (rows, S, 2) after a task, if the next is drawn afresh
    hit: Floats  # (S, 2) before a task whose program is held
    miss: Floats  # (S, N, 2) before a task whose program is not
    kept: Floats  # (S, H + 1) after an edge run that keeps its program


class RepeatTable(NamedTuple):
    """The least expected cost of an episode, and of what remains after each task."""

    expected: float
    repeat: float
    curves: Curves
    cached: Floats
    fresh: Floats

    def after(self, choices: Choices, later: int, program: int, caches: Ints) -> Floats:
        """(len(caches), 2) the cost to come by side, after a task of this program."""
        chance = min(max(abs(self.repeat), _FORGOTTEN), 1 - _FORGOTTEN)
        earliest = max(later - math.ceil(math.log(_FORGOTTEN, chance)), 0)
        value = self.cached[later, caches]
        for index in np.flatnonzero(~choices.members[caches, program]):
            targets = choices.after_edge(program, caches[index])
            value[index] = _uncached(self, (earliest, later), program, caches[index], targets)
        return value


def solve_repeats(samples: Samples, demand: Demand, pool: Pool, *, keep: bool) -> RepeatTable:
    """Run the induction. Without `keep`, only the table's `expected` is of use."""
    states, items = pool.grown.shape
    rows = len(demand.phase) + 1 if keep else 1
    shapes = [(rows, states, 2)] * 2 + [(states, 2), (states, len(samples.miss), 2)]
    values = _Values(*map(np.zeros, shapes), np.zeros((states, items)))  # type: ignore[call-arg]
    values.fresh[0, :, 1] = values.hit[:, 1] = values.miss[..., 1] = samples.download.mean()
    curves = tabulate(samples, CURVE_STEPS)
    likeliest = items - 1 + np.argsort(-demand.fresh[:, items - 1 :], axis=1, kind="stable")
    _induce(curves, demand, likeliest, pool, values)
    return RepeatTable(float(values.fresh[-1, 0, 0]), demand.follow, curves, *values[:2])


@compiled
def _induce(curves: Curves, demand: Demand, likeliest: Ints, pool: Pool, values: _Values) -> None:
    repeat, last_row = demand.follow, len(values.fresh) - 1
    for later in range(len(demand.phase)):
        phase = demand.phase[len(demand.phase) - 1 - later]
        cached, fresh = values.cached[min(later, last_row)], values.fresh[min(later, last_row)]
        earlier, chances = values.fresh[min(later + 1, last_row)], demand.fresh[phase]
        for state in range(len(cached)):
            for side in range(2):
                cached[state, side] = repeat * values.hit[state, side]
                cached[state, side] += (1 - repeat) * fresh[state, side]
        for state in range(len(cached)):
            _keep(pool, state, cached, values.kept)
            stay, leave = cached[state, 0], cached[state, 1]
            values.hit[state, 0], values.hit[state, 1] = _before(curves, HIT, stay, leave)
            drawn = (1 - repeat) * fresh[state, 0], (1 - repeat) * fresh[state, 1]
            earlier[state, 0], earlier[state, 1] = _draw(
                curves, pool, values, state, (repeat, drawn, chances)
            )
            for side in range(2 if pool.others[state] else 0):
                earlier[state, side] -= _best_exchange(
                    values, (state, side), chances, likeliest[phase], pool.others[state]
                )


@inlined
def _before(curves: Curves, row: int, stay: float, leave: float) -> tuple[float, float]:
    """The cost to come before a task, from those after a local and an edge run."""
    on_phone, on_server = read(curves, row, stay - leave)
    return stay + on_phone, stay + on_server


@inlined
def _keep(pool: Pool, state: int, cached: Floats, kept: Floats) -> None:
    """The best state that holds each program: with it added, or else with another dropped."""
    for item in range(kept.shape[1]):
        kept[state, item] = np.inf
    for index in range(pool.smaller.shape[1]):
        if pool.smaller[state, index] >= 0:
            smaller = np.uint64(pool.smaller[state, index])
            for item in range(kept.shape[1]):
                kept[state, item] = min(kept[state, item], kept[smaller, item])
    for item in range(kept.shape[1]):
        if pool.grown[state, item] >= 0:
            kept[state, item] = cached[pool.grown[state, item], 1]


@inlined
def _draw(
    curves: Curves,
    pool: Pool,
    values: _Values,
    state: int,
    step: tuple[float, tuple[float, float], Floats],
) -> tuple[float, float]:
    """Take each miss back over a task, and return the cost of a fresh draw from each side."""
    repeat, drawn, chances = step
    miss, named = values.miss, pool.grown.shape[1] - 1
    on_phone = on_server = 0.0
    for program in range(len(chances)):
        item = np.uint64(min(program, named))
        before = values.hit[state, 0], values.hit[state, 1]
        if pool.grown[state, item] != HELD:
            stay = repeat * miss[state, program, 0] + drawn[0]
            leave = min(repeat * miss[state, program, 1] + drawn[1], values.kept[state, item])
            before = _before(curves, program, stay, leave)
            miss[state, program, 0], miss[state, program, 1] = before
        on_phone += chances[program] * before[0]
        on_server += chances[program] * before[1]
    return on_phone, on_server


@inlined
def _best_exchange(
    values: _Values, where: tuple[int, int], chances: Floats, unnamed: Ints, count: int
) -> float:
    """At least what any `count` unnamed programs save: a rent on each, and all gains above it."""
    state, side = where
    hit, marginal = values.hit[state, side], unnamed[count - 1]
    rent = max(chances[marginal] * (values.miss[state, marginal, side] - hit), 0.0)
    saved = count * rent
    for program in range(len(chances) - len(unnamed), len(chances)):
        saved += max(chances[program] * (values.miss[state, program, side] - hit) - rent, 0.0)
    return saved


@compiled
def _uncached(
    table: RepeatTable, span: tuple[int, int], program: int, cache: int, targets: Ints
) -> tuple[float, float]:
    """The cost to come after a task whose program is not held, by following its repeats."""
    stay, leave = table.cached[span[0], cache, 0], table.cached[span[0], cache, 1]
    for later in range(span[0], span[1]):
        for target in targets:
            if target != cache:
                leave = min(leave, table.cached[later, target, 1])
        on_phone, on_server = _before(table.curves, program, stay, leave)
        stay = table.repeat * on_phone + (1 - table.repeat) * table.fresh[later + 1, cache, 0]
        leave = table.repeat * on_server + (1 - table.repeat) * table.fresh[later + 1, cache, 1]
    return stay, leave
