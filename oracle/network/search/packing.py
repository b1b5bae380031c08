"""Caches for fixed places, greedily: keep a program between two runs where that saves the most."""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, without_allocation
from mec_gym.network.model.costs import demand, lone_tec, prefetch_tec
from mec_gym.network.model.tables import (
    BETA,
    LIMIT,
    PROGRAM,
    PUBLIC,
    SIZE,
    SWITCHING_COST,
    Tables,
)
from oracle.network.search.draft import Draft


class _Stays(NamedTuple):
    """Ways to turn a round's misses of a program into hits."""

    program: Ints
    first: Ints  # the first round before which it is held
    last: Ints  # the round of the hits
    saving: Floats

    def taken(self, which: Ints | Bools) -> "_Stays":
        return _Stays._make(column[which] for column in self)


def pack(draft: Draft, allowed: Bools) -> None:
    """Fill the caches of a whole network's draft anew, with programs of `allowed` (S, N)."""
    tables, places = draft.tables, draft.runs_at()
    at, user = np.nonzero(places)
    program, place = tables.tasks[at, user, PROGRAM].astype(int), places[at, user]
    useful = (allowed & ~tables.installed)[place - 1, program]
    draft.held[:] = False
    for server in np.unique(place[useful]) - 1:
        own = useful & (place == 1 + server)
        stays = _stays(tables, server, at[own], user[own])
        room = tables.programs[stays.program, SIZE] * (stays.last - stays.first + 1)
        order = np.argsort(room / stays.saving, kind="stable")
        _admit(draft, server, stays.taken(order), np.zeros(len(places)))


def _stays(tables: Tables, server: int, at: Ints, user: Ints) -> _Stays:
    """For these tasks: from the program's last run on the server, or from a prefetch."""
    rounds, program = len(tables.tasks), tables.tasks[at, user, PROGRAM].astype(int)
    runs, example, run = np.unique(program * rounds + at, return_index=True, return_inverse=True)
    misses, prefetches = _miss_and_prefetch_costs(tables, server, at, user)
    saving, (program, last) = np.bincount(run, misses), np.divmod(runs, rounds)
    kept = np.where(np.diff(program, prepend=-1) == 0, saving, 0.0)
    fetched = np.where(last > 0, saving - prefetches[example], 0.0)
    stays = _Stays(
        np.tile(program, 2),
        np.append(np.roll(last, 1) + 1, last),
        np.tile(last, 2),
        np.append(kept, fetched),
    )
    return stays.taken(stays.saving > 0)


@compiled
def _miss_and_prefetch_costs(tables: Tables, server: int, at: Ints, user: Ints) -> Floats:
    costs, beta, here = np.zeros((2, len(at))), tables.constants[BETA], 1 + server
    for index in range(len(at)):
        task = tables.tasks[at[index], user[index]]
        program = int(task[PROGRAM])
        on_hit = lone_tec(beta, demand(tables, task, here, here, True))
        costs[0, index] = lone_tec(beta, demand(tables, task, here, here, False)) - on_hit
        public = tables.programs[program, PUBLIC]
        costs[1, index] = prefetch_tec(tables, server, program) if public else np.inf
    return costs


@without_allocation
def _admit(draft: Draft, server: int, stays: _Stays, load: Floats) -> None:
    """Take, in order, each stay that fits and is worth any entry that it adds."""
    tables = draft.tables
    for index, program in enumerate(stays.program):
        held, size = draft.held[:, server, program], tables.programs[program, SIZE]
        first, last = stays.first[index], stays.last[index]
        joined = held[first - 1] or held[last + 1]
        take = not held[last] and (joined or stays.saving[index] > tables.constants[SWITCHING_COST])
        at = first
        while take and at <= last:
            take = load[at] + size <= tables.servers[server, LIMIT]
            at += 1
        for at in range(first, last + 1 if take else 0):
            held[at], load[at] = True, load[at] + size
