"""With the places fixed, a greedy rule fills the caches.

Holding a program over an interval of rounds turns the misses of its last round into hits. The
intervals are taken in the order of their saving per size and round, while they fit.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, without_allocation
from mec_gym.network.model.costs import lone_costs, lone_tec, prefetch_tec
from mec_gym.network.model.tables import BETA, LIMIT, PROGRAM, SIZE, SWITCHING_COST, Tables
from oracle.network.search.working_plan import WorkingPlan


class _Intervals(NamedTuple):
    program: Ints
    first: Ints  # The program is held before this round.
    last: Ints  # It is held until the hits of this round.
    saving: Floats

    def taken(self, which: Ints | Bools) -> "_Intervals":
        return _Intervals._make(column[which] for column in self)


def pack_greedily(plan: WorkingPlan, allowed: Bools) -> None:
    """Fill the caches of a whole plan anew. Servers hold only `allowed[server, program]`."""
    tables, places = plan.tables, plan.runs_at()
    at, user = np.nonzero(places)
    program, place = tables.tasks[at, user, PROGRAM].astype(int), places[at, user]
    useful = (allowed & ~tables.installed)[place - 1, program]
    plan.held[:] = False
    for server in np.unique(place[useful]) - 1:
        own = useful & (place == 1 + server)
        intervals = _intervals(tables, server, at[own], user[own])
        room = tables.programs[intervals.program, SIZE] * (intervals.last - intervals.first + 1)
        order = np.argsort(room / intervals.saving, kind="stable")
        _admit(plan, server, intervals.taken(order), np.zeros(len(places)))


def _intervals(tables: Tables, server: int, at: Ints, user: Ints) -> _Intervals:
    """Each use of a program has two intervals: from its previous use, and from a prefetch."""
    rounds, program = len(tables.tasks), tables.tasks[at, user, PROGRAM].astype(int)
    runs, example, run = np.unique(program * rounds + at, return_index=True, return_inverse=True)
    misses, prefetches = _miss_and_prefetch_costs(tables, server, at, user)
    saving, (program, last) = np.bincount(run, misses), np.divmod(runs, rounds)
    kept = np.where(np.diff(program, prepend=-1) == 0, saving, 0.0)
    fetched = np.where(last > 0, saving - prefetches[example], 0.0)
    first, savings = np.append(np.roll(last, 1) + 1, last), np.append(kept, fetched)
    intervals = _Intervals(np.tile(program, 2), first, np.tile(last, 2), savings)
    return intervals.taken(intervals.saving > 0)


@compiled
def _miss_and_prefetch_costs(tables: Tables, server: int, at: Ints, user: Ints) -> Floats:
    costs, beta, here = np.zeros((2, len(at))), tables.constants[BETA], 1 + server
    for index in range(len(at)):
        task = tables.tasks[at[index], user[index]]
        on_hit = lone_tec(beta, lone_costs(tables, task, here, here, True))
        costs[0, index] = lone_tec(beta, lone_costs(tables, task, here, here, False)) - on_hit
        costs[1, index] = prefetch_tec(tables, server, int(task[PROGRAM]))
    return costs


@without_allocation
def _admit(plan: WorkingPlan, server: int, intervals: _Intervals, used: Floats) -> None:
    """Take, in order, each interval that fits and is worth any entry that it adds."""
    tables = plan.tables
    for index, program in enumerate(intervals.program):
        held, size = plan.held[:, server, program], tables.programs[program, SIZE]
        first, last = intervals.first[index], intervals.last[index]
        joined = held[first - 1] or held[last + 1]
        take = not held[last] and (
            joined or intervals.saving[index] > tables.constants[SWITCHING_COST]
        )
        at = first
        while take and at <= last:
            take = used[at] + size <= tables.servers[server, LIMIT]
            at += 1
        for at in range(first, last + 1 if take else 0):
            held[at], used[at] = True, used[at] + size
