"""A lower bound for any number of programs, in steps that are linear in the tasks.

A hit needs its program to have been held since the last round in which anybody had a task of it, or
to have been prefetched since. So with a rent on each server's room in each round, the tasks of a
round and program share the rent of that interval, and each user is a shortest path over its places.
Contention is priced by tangents, as in `copies.tangents`. Any such prices give a valid bound.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, demand, prefetch_tec
from mec_gym.network.model.tables import CELL, LIMIT, PROGRAM, PUBLIC, SIZE, SWITCHING_COST, Tables
from oracle.network.menus import (
    NUM_COLUMNS,
    SEND,
    STAY,
    Crowd,
    fill_values,
    follow_values,
    job_roots,
    quote,
)

MAX_CELLS = 5_000_000  # rounds times servers; about 200 bytes each
_WORK_PER_QUOTE, _WORK_PER_CELL, _WORK_PER_STEP = 100, 60, 100_000
_ROUNDING = 1e-8  # allowed for, as a share of the prices that cancel


class _Tasks(NamedTuple):
    """Every task and result, user by user."""

    first: Ints  # (U + 1,)
    at: Ints  # its round
    since: Ints  # the last earlier round with a task of its program, or -1
    sharers: Ints  # the tasks of its round and program


class _Prices(NamedTuple):
    rent_until: Floats  # (R + 1, S) summed over the rounds up to this one
    loads: Floats  # (R + 1, 3, S)


class _Usage(NamedTuple):
    """What the users' paths take."""

    room: Floats  # (R + 2, S) the change from the round before
    roots: Floats  # (R + 1, 3, S)
    jobs: Floats  # (R + 1, 3, S) their number


def step_work(network: Network) -> float:
    """The work of each bound; infinite past the memory limit."""
    cells, quotes = network.num_rounds * network.num_servers, network.num_tasks + network.num_users
    work = _WORK_PER_QUOTE * quotes * (1 + network.num_servers) + _WORK_PER_CELL * cells
    return work + _WORK_PER_STEP if cells <= MAX_CELLS else np.inf


def bounds_by_rent(network: Network, known: float) -> Iterator[float]:
    """Endless bounds that mostly rise, given a plan's TEC. The first has no prices."""
    tasks, shape = _list_tasks(network), (network.num_rounds + 1, 3, network.num_servers)
    room = np.minimum(network.costs.servers[:, LIMIT], network.sizes.sum())
    rent, loads, per_room = np.zeros(shape[::2]), np.zeros(shape), 1 / np.where(room > 0, room, 1)
    for step in count():
        usage = _Usage(np.zeros((shape[0] + 1, shape[2])), np.zeros(shape), np.zeros(shape))
        paths = _shortest_paths(network.costs, tasks, _Prices(rent.cumsum(axis=0), loads), usage)
        refund = network.system.beta * (loads**2).sum() + (rent @ room).sum()
        yield paths - (1 + _ROUNDING) * float(refund)
        loads += (usage.roots * (usage.jobs > 1) - loads) * 2 / (step + 4)
        crowding = np.minimum((usage.room.cumsum(axis=0)[:-1] - room) * per_room, 1)
        if step == 0:
            rent += (crowding > 0) * per_room * known / (4 * rent.size)
        rent *= np.exp(2 * crowding / np.sqrt(step + 4))


def _list_tasks(network: Network) -> _Tasks:
    rounds = network.num_rounds + 1
    at = np.concatenate([np.append(user.round, rounds - 1) for user in network.users])
    program = np.concatenate([np.append(user.program, -1) for user in network.users])
    groups, group, sharers = np.unique(
        program * rounds + at, return_inverse=True, return_counts=True
    )
    repeated = np.diff(groups // rounds, prepend=-2) == 0
    since = np.where(repeated, np.roll(groups % rounds, 1), -1)
    first = np.cumsum([0, *(len(user.round) + 1 for user in network.users)])
    return _Tasks(first, at, since[group], sharers[group])


@compiled
def _shortest_paths(tables: Tables, tasks: _Tasks, prices: _Prices, usage: _Usage) -> float:
    """The sum of the users' least costs."""
    total, places, on_hit = 0.0, 1 + len(tables.servers), np.zeros(NUM_COLUMNS)
    for user in range(len(tasks.first) - 1):
        first, number = tasks.first[user], tasks.first[user + 1] - tasks.first[user]
        menu, values = np.zeros((number, places, NUM_COLUMNS)), np.zeros((number + 1, places))
        hits, path = np.zeros((number, places), np.bool_), np.zeros(number + 1, np.int64)
        for own in range(number):
            at = tasks.at[first + own]
            task, crowd = tables.tasks[at, user], Crowd(prices.loads[at], 1.0)
            for place in range(places):
                row = menu[own, place]
                quote(tables, task, place, False, crowd, row)
                if place:
                    quote(tables, task, place, True, crowd, on_hit)
                    dues = _dues(
                        tables, tasks, prices, (first + own, place - 1, int(task[PROGRAM]))
                    )
                    hits[own, place] = on_hit[STAY] + dues < row[STAY]
                    row[SEND] = min(row[SEND], on_hit[SEND] + dues)
                    row[STAY] = min(row[STAY], on_hit[STAY] + dues)
        for place in range(1, places):
            values[-1, place] = np.inf
        fill_values(menu, values)
        follow_values(menu, values, path)
        total += values[0, 0]
        for own in range(number):
            route = path[own], path[own + 1], hits[own, path[own + 1]]
            _count_usage(tables, tasks, (first + own, user), route, usage)
    return total


@inlined
def _dues(tables: Tables, tasks: _Tasks, prices: _Prices, which: tuple[int, int, int]) -> float:
    """A task's share of what a hit on a server needs; infinite if it cannot be one."""
    index, server, program = which
    at, since, size = tasks.at[index], tasks.since[index], tables.programs[program, SIZE]
    if tables.installed[server, program]:
        return 0.0
    dues = np.inf
    if at > 0 and size <= tables.servers[server, LIMIT]:
        if since >= 0:
            dues = size * (prices.rent_until[at, server] - prices.rent_until[since, server])
        if tables.programs[program, PUBLIC]:
            dues = min(
                dues, tables.constants[SWITCHING_COST] + prefetch_tec(tables, server, program)
            )
    return dues / tasks.sharers[index]


@inlined
def _count_usage(
    tables: Tables,
    tasks: _Tasks,
    which: tuple[int, int],
    route: tuple[int, int, bool],
    usage: _Usage,
) -> None:
    (index, user), (source, place, hit) = which, route
    at, since, server = tasks.at[index], tasks.since[index], max(place - 1, 0)
    task = tables.tasks[at, user]
    roots, program = job_roots(demand(tables, task, source, place, hit)), int(task[PROGRAM])
    for kind in (UPLINK, DOWNLINK, CPU):
        resource = at, kind, server if kind == CPU else int(task[CELL])
        usage.roots[resource] += roots[kind]
        usage.jobs[resource] += roots[kind] > 0
    if hit and since >= 0 and not tables.installed[server, program]:
        size = tables.programs[program, SIZE] / tasks.sharers[index]
        usage.room[since + 1, server] += size
        usage.room[at + 1, server] -= size
