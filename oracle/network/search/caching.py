"""With the places fixed, a greedy rule fills the caches, and shortest paths improve them.

Holding a program over an interval of rounds turns the misses of its last round into hits. The rule
takes the intervals in the order of their saving per size and round, while they fit. The best
schedule of a neighborhood is a shortest path over its caches.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined, without_allocation
from mec_gym.network.model import costs
from mec_gym.network.model.costs import lone_costs, lone_tec, prefetch_tec
from mec_gym.network.model.tables import BETA, CELL, LIMIT, PROGRAM, SIZE, SWITCHING_COST, Tables
from oracle.core.clock import WorkBudget
from oracle.network.search import neighborhood
from oracle.network.search.neighborhood import CACHE_WORK, STEP_WORK, Neighborhood
from oracle.network.search.users import ROUTE_WORK
from oracle.network.search.working_plan import WorkingPlan

MAX_CACHES = 1_000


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
        pays = joined or intervals.saving[index] > tables.constants[SWITCHING_COST]
        take = pays and not held[last]
        at = first
        while take and at <= last:
            take = used[at] + size <= tables.servers[server, LIMIT]
            at += 1
        for at in range(first, last + 1 if take else 0):
            held[at], used[at] = True, used[at] + size


def improve_cache(
    plan: WorkingPlan, server: int, rng: np.random.Generator, budget: WorkBudget
) -> bool:
    """Draw a neighborhood, and take its best schedule if that lowers the TEC. Say if it did."""
    wanted = np.zeros(plan.held.shape[2], np.bool_)
    wanted[plan.tables.tasks[plan.runs_at() == 1 + server, PROGRAM].astype(int)] = True
    free = neighborhood.draw_neighborhood(plan, server, wanted, MAX_CACHES, rng)
    budget.spend(STEP_WORK + plan.held.size + 4 * ROUTE_WORK * plan.place.size)
    if free is None:
        return False
    trial = plan.copy()
    trial.held[:, server, free.programs] = False
    origins = _best_origins(trial, free, free.items(plan), trial.measure()[1])
    trial.held[:, server, free.programs] = free.holds[:, neighborhood.trace_back(free, origins)].T
    budget.spend(CACHE_WORK * free.fits.size)
    if gains := trial.measure()[0] < plan.measure()[0]:
        plan.adopt(trial)
    return gains


@compiled
def _best_origins(plan: WorkingPlan, free: Neighborhood, items: Ints, loads: Floats) -> Ints:
    """Return each cache's best origin by [round, cache], given a plan that holds no item."""
    (rounds, servers, _), caches = plan.held.shape, free.holds.shape[1]
    origins, score = np.zeros((rounds, caches), np.int64), np.zeros(caches)
    uplinks, entries = np.zeros((servers, caches)), np.zeros(free.holds.shape)
    for at in range(rounds - 1):
        entry_costs = costs.entry_costs(plan.tables, at, free.server, plan.place[at + 1])
        for cache in range(caches):
            score[cache] = score[cache] if free.fits[at, cache] else np.inf
            for cell in range(servers):
                uplinks[cell, cache] = loads[at, costs.UPLINK, cell]
            for item in range(len(entries)):
                entries[item, cache] = entry_costs[free.programs[item]]
        for user in range(items.shape[1]):
            if items[at, user] >= 0 and plan.place[at + 1, user] == 1 + free.server:
                _credit_hits(plan, at, user, free.holds[items[at, user]], uplinks, score)
        neighborhood.choose_origins(free.arcs, entries, 0.0, score, origins[at + 1])
    return origins


@inlined
def _credit_hits(
    plan: WorkingPlan, at: int, user: int, hits: Bools, uplinks: Floats, score: Floats
) -> None:
    """For each cache in which the task is a hit, lower the uplink's load and the score."""
    task, beta = plan.tables.tasks[at, user], plan.tables.constants[BETA]
    source, here, load = plan.place[at, user], plan.place[at + 1, user], uplinks[int(task[CELL])]
    miss = costs.lone_costs(plan.tables, task, source, here, False)
    hit = costs.lone_costs(plan.tables, task, source, here, True)
    saving = costs.uncontended_tec(beta, miss) - costs.uncontended_tec(beta, hit)
    root = costs.job_roots(miss)[costs.UPLINK] - costs.job_roots(hit)[costs.UPLINK]
    for cache in range(len(score)):
        if hits[cache]:
            load[cache] -= root
            score[cache] -= saving + beta * costs.marginal_delay(root, load[cache])
