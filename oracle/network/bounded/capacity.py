"""The capacity bound serves any number of programs, since a step is linear in the tasks.

A hit needs its program to have been held since the last round in which anybody had a task of it, or
to have been prefetched since. Each server's capacity in each round gets a Lagrange multiplier. The
tasks of one round and program share the multipliers of that interval. Tangents bound contention.
Each user is then a shortest path. Any multipliers and tangents >= 0 give a valid bound.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.network.model.costs import add_jobs, job_roots, lone_costs, prefetch_tec
from mec_gym.network.model.tables import CELL, LIMIT, PROGRAM, SIZE, SWITCHING_COST, Tables
from oracle.network.routes import NUM_KINDS, STAY, UPLOAD, fill_routes, fill_values, follow_values

MAX_CELLS = 5_000_000  # This limits rounds times servers. Each takes about 200 bytes.
_WORK_PER_ROUTE, _WORK_PER_CELL, _WORK_PER_STEP = 100, 60, 100_000
_ROUNDING = 1e-8  # The constant term is raised by this share, to allow for rounding.


class _TaskList(NamedTuple):
    """This lists every task and result, user by user."""

    first: Ints  # [user] is the index of its first task.
    at: Ints  # [task] is its round.
    previous: Ints  # [task] is the last earlier round with a task of its program, or -1.
    sharers: Ints  # [task] counts the tasks of its round and program.


class _PathTotals(NamedTuple):
    """This is what the users' shortest paths use. It gives the direction of the next step."""

    size_change: Floats  # [round, server] is the change in the size held since the round before.
    loads: Floats  # [round, resource, server] is the sum of the jobs' roots.
    jobs: Floats  # [round, resource, server] counts the jobs.


def step_work(network: Network) -> float:
    """Return the work of one step. It is infinite past the memory limit."""
    cells, tasks = network.num_rounds * network.num_servers, network.num_tasks + network.num_users
    work = _WORK_PER_ROUTE * tasks * (1 + network.num_servers) + _WORK_PER_CELL * cells
    return work + _WORK_PER_STEP if cells <= MAX_CELLS else np.inf


class CapacityBound:
    """`multipliers[round, server]` and `tangents[round, resource, server]` start at zero."""

    def __init__(self, network: Network) -> None:
        self._network, self._tasks = network, _list_tasks(network)
        self._capacity = np.minimum(network.costs.servers[:, LIMIT], network.sizes.sum())
        self.multipliers = np.zeros((network.num_rounds + 1, network.num_servers))
        self.tangents = np.zeros((network.num_rounds + 1, 3, network.num_servers))

    def value(self) -> float:
        """Return the bound that the present multipliers and tangents prove."""
        network, tangents, cumulative = self._network, self.tangents, self.multipliers.cumsum(0)
        size_change = np.zeros((len(tangents) + 1, network.num_servers))
        self._totals = _PathTotals(size_change, np.zeros_like(tangents), np.zeros_like(tangents))
        paths = _shortest_paths(network.costs, self._tasks, cumulative, tangents, self._totals)
        constant = network.system.beta * (tangents**2).sum()
        constant += (self.multipliers @ self._capacity).sum()
        return paths - (1 + _ROUNDING) * float(constant)

    def ascend(self, known_tec: float) -> Iterator[float]:
        """Yield the bound before each subgradient step. `known_tec` scales the first step."""
        per_size = 1 / np.where(self._capacity > 0, self._capacity, 1)
        for step in count():
            yield self.value()
            size_change, loads, jobs = self._totals
            self.tangents += (loads * (jobs > 1) - self.tangents) * 2 / (step + 4)
            excess = np.minimum((size_change.cumsum(axis=0)[:-1] - self._capacity) * per_size, 1)
            if step == 0:
                self.multipliers += (excess > 0) * per_size * known_tec / (4 * excess.size)
            self.multipliers *= np.exp(2 * excess / np.sqrt(step + 4))


def _list_tasks(network: Network) -> _TaskList:
    rounds = network.num_rounds + 1
    at = np.concatenate([np.append(user.round, rounds - 1) for user in network.users])
    program = np.concatenate([np.append(user.program, -1) for user in network.users])
    keys, group, sharers = np.unique(program * rounds + at, return_inverse=True, return_counts=True)
    repeated = np.diff(keys // rounds, prepend=-2) == 0
    previous = np.where(repeated, np.roll(keys % rounds, 1), -1)
    first = np.cumsum([0, *(len(user.round) + 1 for user in network.users)])
    return _TaskList(first, at, previous[group], sharers[group])


@compiled
def _shortest_paths(
    tables: Tables, tasks: _TaskList, cumulative: Floats, tangents: Floats, totals: _PathTotals
) -> float:
    """Sum the users' least costs. `cumulative[r]` is the sum of the multipliers up to round r."""
    total, places, on_hit = 0.0, 1 + len(tables.servers), np.zeros(NUM_KINDS)
    for user in range(len(tasks.first) - 1):
        first, number = tasks.first[user], tasks.first[user + 1] - tasks.first[user]
        routes, values = np.zeros((number, places, NUM_KINDS)), np.zeros((number + 1, places))
        hits, path = np.zeros((number, places), np.bool_), np.zeros(number + 1, np.int64)
        for own in range(number):
            at = tasks.at[first + own]
            task, tangent = tables.tasks[at, user], tangents[at]
            for place in range(places):
                row = routes[own, place]
                fill_routes(tables, task, place, False, tangent, True, row)
                if place:
                    fill_routes(tables, task, place, True, tangent, True, on_hit)
                    extra = _hit_cost(tables, tasks, cumulative, first + own, user, place - 1)
                    hits[own, place] = on_hit[STAY] + extra < row[STAY]
                    row[UPLOAD] = min(row[UPLOAD], on_hit[UPLOAD] + extra)
                    row[STAY] = min(row[STAY], on_hit[STAY] + extra)
        fill_values(routes, 0, values)
        follow_values(routes, values, path)
        total += values[0, 0]
        for own in range(number):
            route = path[own], path[own + 1], hits[own, path[own + 1]]
            _count_task(tables, tasks, first + own, user, route, totals)
    return total


@inlined
def _hit_cost(
    tables: Tables, tasks: _TaskList, cumulative: Floats, index: int, user: int, server: int
) -> float:
    """Return a task's share of holding or prefetching its program, or infinity if neither works."""
    at, previous = tasks.at[index], tasks.previous[index]
    program = int(tables.tasks[at, user, PROGRAM])
    if tables.installed[server, program]:
        return 0.0
    size, cost = tables.programs[program, SIZE], np.inf
    if at > 0 and size <= tables.servers[server, LIMIT]:
        cost = tables.constants[SWITCHING_COST] + prefetch_tec(tables, server, program)
        if previous >= 0:
            cost = min(cost, size * (cumulative[at, server] - cumulative[previous, server]))
    return cost / tasks.sharers[index]


@inlined
def _count_task(
    tables: Tables, tasks: _TaskList, index: int, user: int, route: tuple, totals: _PathTotals
) -> None:
    (source, place, hit), at, previous = route, tasks.at[index], tasks.previous[index]
    task = tables.tasks[at, user]
    cell, program = int(task[CELL]), int(task[PROGRAM])
    up, down, cpu = job_roots(lone_costs(tables, task, source, place, hit))
    add_jobs(totals.loads[at], (up, down, cpu), cell, place, 1.0)
    add_jobs(totals.jobs[at], (up > 0, down > 0, cpu > 0), cell, place, 1.0)
    if hit and previous >= 0 and not tables.installed[place - 1, program]:
        size = tables.programs[program, SIZE] / tasks.sharers[index]
        totals.size_change[previous + 1, place - 1] += size
        totals.size_change[at + 1, place - 1] -= size
