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

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import inlined, without_allocation
from oracle.caches import HELD
from oracle.online.choices import Choices
from oracle.online.curves import HIT, Curves, read, tabulate
from oracle.online.demand import Demand
from oracle.online.induction import Samples
from oracle.online.pools import Pool

CURVE_STEPS = 1000
_FORGOTTEN = 1e-12  # the chance of a run of repeats that is too long to follow


class Values(NamedTuple):
    """Costs to come by side. The first two have a row per number of later tasks, or only one."""

    cached: Floats  # (rows, S, 2) after a task whose program is held
    fresh: Floats  # (rows, S, 2) after a task, if the next is drawn afresh
    hit: Floats  # (S, 2) before a task whose program is held
    miss: Floats  # (S, N, 2) before a task whose program is not
    kept: Floats  # (S, H + 1) after an edge run that keeps its program


class Induction(NamedTuple):
    """The problem, and the values so far."""

    curves: Curves
    demand: Demand
    pool: Pool
    unnamed: Ints  # (P, N - H) in each phase, from the likeliest down
    values: Values


class RepeatTable(NamedTuple):
    """The least expected cost of an episode, and of what remains after each task."""

    expected: float
    repeat: float
    curves: Curves
    cached: Floats
    fresh: Floats

    def after(self, choices: Choices, later: int, program: int, caches: Ints) -> Floats:
        """(len(caches), 2) the cost to come by side, after a task of this program."""
        laters, programs = np.full(len(caches), later), np.full(len(caches), program)
        return self._look_up(choices, laters, programs, caches)

    def after_each(self, choices: Choices, programs: Ints, caches: Ints, counts: Ints) -> Floats:
        """The same, with `counts[i]` caches after task i."""
        later = np.arange(len(programs))[::-1]
        return self._look_up(choices, later.repeat(counts), programs.repeat(counts), caches)

    def _look_up(self, choices: Choices, later: Ints, programs: Ints, caches: Ints) -> Floats:
        chance = min(max(abs(self.repeat), _FORGOTTEN), 1 - _FORGOTTEN)
        longest_run = math.ceil(math.log(_FORGOTTEN, chance))
        value = self.cached[later, caches]
        _value_uncached(self, choices[:3], longest_run, (later, programs, caches), value)
        return value


def start_induction(samples: Samples, demand: Demand, pool: Pool, rows: int = 1) -> Induction:
    """The induction as it stands after the last task."""
    (states, items), count = pool.grown.shape, len(samples.miss)
    cached, fresh = np.zeros((2, rows, states, 2))
    hit, miss, kept = np.zeros((states, 2)), np.zeros((states, count, 2)), np.zeros((states, items))
    fresh[0, :, 1] = hit[:, 1] = miss[..., 1] = samples.download.mean()
    unnamed = items - 1 + np.argsort(-demand.fresh[:, items - 1 :], axis=1, kind="stable")
    values = Values(cached, fresh, hit, miss, kept)
    return Induction(tabulate(samples, CURVE_STEPS), demand, pool, unnamed, values)


def solve_repeats(samples: Samples, demand: Demand, pool: Pool, *, keep: bool) -> RepeatTable:
    """Run the induction. Without `keep`, only the table's `expected` is of use."""
    induction = start_induction(samples, demand, pool, len(demand.phase) + 1 if keep else 1)
    _induce(induction)
    cached, fresh = induction.values[:2]
    return RepeatTable(float(fresh[-1, 0, 0]), demand.follow, induction.curves, cached, fresh)


@without_allocation
def _induce(induction: Induction) -> None:
    for later in range(len(induction.demand.phase)):
        value_hits(induction, later)
        value_misses(induction, later)


@without_allocation
def value_hits(induction: Induction, later: int) -> None:
    """The first half of a step: `cached` and `kept` after this task, and `hit` before it."""
    curves, demand, pool, _, values = induction
    repeat, hit, row = demand.follow, values.hit, min(later, len(values.fresh) - 1)
    cached, fresh = values.cached[row], values.fresh[row]
    for state in range(len(hit)):
        stay = cached[state, 0] = repeat * hit[state, 0] + (1 - repeat) * fresh[state, 0]
        leave = cached[state, 1] = repeat * hit[state, 1] + (1 - repeat) * fresh[state, 1]
        hit[state, 0], hit[state, 1] = _before(curves, HIT, stay, leave)
    for state in range(len(hit)):
        _keep(pool, state, cached, values.kept)


@without_allocation
def value_misses(induction: Induction, later: int) -> None:
    """The second half: `miss` before this task, and `fresh` after the one before it."""
    curves, demand, pool, unnamed, values = induction
    phase, last_row = demand.phase[len(demand.phase) - 1 - later], len(values.fresh) - 1
    repeat, chances = demand.follow, demand.fresh[phase]
    fresh, earlier = values.fresh[min(later, last_row)], values.fresh[min(later + 1, last_row)]
    for state in range(len(fresh)):
        drawn = (1 - repeat) * fresh[state, 0], (1 - repeat) * fresh[state, 1]
        before = _draw(curves, pool, values, state, (repeat, drawn, chances))
        earlier[state, 0], earlier[state, 1] = before
    for state in range(len(fresh)):
        for side in range(2 if pool.others[state] else 0):
            earlier[state, side] -= _best_exchange(
                values, (state, side), chances, unnamed[phase], pool.others[state]
            )


@inlined
def _before(curves: Curves, row: int, stay: float, leave: float) -> tuple[float, float]:
    """The cost to come before a task, from those after a local and an edge run."""
    on_phone, on_server = read(curves, row, stay - leave)
    return stay + on_phone, stay + on_server


@inlined
def _keep(pool: Pool, state: int, cached: Floats, kept: Floats) -> None:
    """The best state that holds each program: with it added, or else with another dropped."""
    best = kept[state]
    for item in range(len(best)):
        best[item] = np.inf
    for index in range(pool.num_smaller[state]):
        other = kept[np.uint64(pool.smaller[state, index])]
        for item in range(len(best)):
            best[item] = other[item] if other[item] < best[item] else best[item]
    for item in range(len(best)):
        if pool.grown[state, item] >= 0:
            best[item] = cached[np.uint64(pool.grown[state, item]), 1]


@inlined
def _draw(
    curves: Curves,
    pool: Pool,
    values: Values,
    state: int,
    step: tuple[float, tuple[float, float], Floats],
) -> tuple[float, float]:
    """Take each miss back over a task, and return the cost of a fresh draw from each side."""
    repeat, drawn, chances = step
    miss, named = values.miss, pool.grown.shape[1] - 1
    hit = values.hit[state, 0], values.hit[state, 1]
    on_phone = on_server = 0.0
    for program in range(len(chances)):
        item = np.uint64(min(program, named))
        if pool.grown[state, item] != HELD:
            stay = repeat * miss[state, program, 0] + drawn[0]
            leave = min(repeat * miss[state, program, 1] + drawn[1], values.kept[state, item])
            before = _before(curves, program, stay, leave)
            miss[state, program, 0], miss[state, program, 1] = before
            on_phone += chances[program] * (before[0] - hit[0])
            on_server += chances[program] * (before[1] - hit[1])
    return hit[0] + on_phone, hit[1] + on_server


@inlined
def _best_exchange(
    values: Values, where: tuple[int, int], chances: Floats, unnamed: Ints, count: int
) -> float:
    """At least what any `count` unnamed programs save: a rent on each, and all gains above it."""
    state, side = where
    hit, marginal = values.hit[state, side], unnamed[count - 1]
    rent = max(chances[marginal] * (values.miss[state, marginal, side] - hit), 0.0)
    saved = count * rent
    for program in range(len(chances) - len(unnamed), len(chances)):
        saved += max(chances[program] * (values.miss[state, program, side] - hit) - rent, 0.0)
    return saved


@without_allocation
def _value_uncached(
    table: RepeatTable,
    choices: tuple[Bools, Ints, Ints],
    longest_run: int,
    asked: tuple[Ints, Ints, Ints],
    value: Floats,
) -> None:
    """Replace the value of each (later tasks, program, cache) whose cache lacks its program."""
    members, first, targets = choices
    for index in range(len(value)):
        later, program, cache = asked[0][index], asked[1][index], asked[2][index]
        if not members[cache, program]:
            entry, span = program * len(members) + cache, (max(later - longest_run, 0), later)
            found = _uncached(table, span, program, cache, targets[first[entry] : first[entry + 1]])
            value[index, 0], value[index, 1] = found


@inlined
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
