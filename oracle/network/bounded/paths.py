"""The shortest paths of the capacity bound: one for each user, and one for each item.

An *item* is a program on a server. A *use* is a round in which some user has a task of a program.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined, without_allocation
from mec_gym.network.model.costs import add_jobs, job_roots, lone_costs, prefetch_tec
from mec_gym.network.model.tables import CELL, PROGRAM, SIZE, SWITCHING_COST, Tables
from oracle.network.routes import NUM_KINDS, STAY, UPLOAD, fill_routes, fill_values, follow_values

ABSENT, KEPT, MISSED, PREFETCHED = range(4)  # how an item came to be held at a use


class TaskList(NamedTuple):
    """This lists every task and result, user by user, and every use, program by program.

    The results count as the only use of one more program.
    """

    first: Ints  # [user] is the index of its first task.
    use: Ints  # [task] is its use.
    first_use: Ints  # [program] is the index of its first use.
    program: Ints  # [use]
    at: Ints  # [use] is its round.

    @classmethod
    def of(cls, network: Network) -> "TaskList":
        """List them."""
        users, rounds, programs = network.users, network.num_rounds + 1, network.num_programs
        keys = [
            np.append(user.program, programs) * rounds + np.append(user.round, rounds - 1)
            for user in users
        ]
        uses, use = np.unique(np.concatenate(keys), return_inverse=True)
        program, at = np.divmod(uses, rounds)
        first = np.cumsum([0, *map(len, keys)])
        return cls(first, use, np.searchsorted(program, np.arange(programs + 1)), program, at)


class Multipliers(NamedTuple):
    """All are at least 0."""

    hit: Floats  # [task, server] is paid for a hit, and earned by the item if it is held.
    miss: Floats  # [use, server] is earned by a miss, and paid by the item to enter after it.
    capacity: Floats  # [round, server] is paid for each unit of size that is held.
    tangents: Floats  # [round, resource, server] is in sqrt(seconds).


class UserPaths(NamedTuple):
    """This is what the users' shortest paths do."""

    place: Ints  # [task]
    is_hit: Bools  # [task] is false where the program is installed.
    loads: Floats  # [round, resource, server] is the sum of the jobs' roots.
    jobs: Floats  # [round, resource, server] counts the jobs.


@compiled
def user_paths(tables: Tables, tasks: TaskList, multipliers: Multipliers, out: UserPaths) -> float:
    """Sum the users' least costs."""
    total, places = 0.0, 1 + len(tables.servers)
    on_hit = np.zeros(NUM_KINDS)
    for user in range(len(tasks.first) - 1):
        first, number = tasks.first[user], tasks.first[user + 1] - tasks.first[user]
        routes, values = np.zeros((number, places, NUM_KINDS)), np.zeros((number + 1, places))
        hits, path = np.zeros((number, places), np.bool_), np.zeros(number + 1, np.int64)
        rounds = tasks.at[tasks.use[first : first + number]]
        for own, at in enumerate(rounds):
            task, tangents = tables.tasks[at, user], multipliers.tangents[at]
            fill_routes(tables, task, 0, False, tangents, True, routes[own, 0])
            for server in range(places - 1):
                row = routes[own, 1 + server]
                installed = tables.installed[server, int(task[PROGRAM])]
                fill_routes(tables, task, 1 + server, installed, tangents, True, row)
                if not installed:
                    fill_routes(tables, task, 1 + server, True, tangents, True, on_hit)
                    paid = multipliers.hit[first + own, server]
                    earned = multipliers.miss[tasks.use[first + own], server]
                    hits[own, 1 + server] = on_hit[STAY] + paid < row[STAY] - earned
                    for kind in (UPLOAD, STAY):
                        row[kind] = min(row[kind] - earned, on_hit[kind] + paid)
        fill_values(routes, 0, values)
        follow_values(routes, values, path)
        total += values[0, 0]
        for own, at in enumerate(rounds):
            place = out.place[first + own] = path[own + 1]
            hit = out.is_hit[first + own] = hits[own, place]
            _add_task(tables, tables.tasks[at, user], (path[own], place, hit), at, out)
    return total


@inlined
def _add_task(tables: Tables, task: Floats, route: tuple, at: int, out: UserPaths) -> None:
    (source, place, hit), cell = route, int(task[CELL])
    hit |= tables.installed[max(place - 1, 0), int(task[PROGRAM])]
    up, down, cpu = job_roots(lone_costs(tables, task, source, place, hit))
    add_jobs(out.loads[at], (up, down, cpu), cell, place, 1.0)
    add_jobs(out.jobs[at], (up > 0, down > 0, cpu > 0), cell, place, 1.0)


@without_allocation
def item_paths(
    tables: Tables, tasks: TaskList, earned: Floats, miss: Floats, cumulative: Floats, how: Ints
) -> float:
    """Sum the items' least costs, and fill `how[use, server]`.

    An item earns `earned[use, server]` if it is held then. `cumulative[round, server]` is the sum
    of the capacity multipliers up to that round.
    """
    total, switching = 0.0, tables.constants[SWITCHING_COST]
    for program, server in np.ndindex(len(tables.programs), len(tables.servers)):
        first, end = tasks.first_use[program], tasks.first_use[program + 1]
        size, prefetch = tables.programs[program, SIZE], prefetch_tec(tables, server, program)
        least, if_held, paid = 0.0, np.inf, cumulative[:, server]  # least costs up to a use
        for use in range(first, end):
            at, cost, way = tasks.at[use], np.inf, ABSENT
            if at > 0:
                cost = least + switching + prefetch + size * (paid[at] - paid[at - 1])
                way = PREFETCHED
            if use > first:
                entering = least + switching + miss[use - 1, server]
                stay = min(if_held, entering) + size * (paid[at] - paid[tasks.at[use - 1]])
                if stay < cost:
                    cost, way = stay, KEPT if if_held <= entering else MISSED
            if_held = cost - earned[use, server]
            how[use, server] = way if if_held < least else -way  # Minus: only a later use needs it.
            least = min(least, if_held)
        total, way = total + least, ABSENT
        for use in range(end - 1, first - 1, -1):
            way = abs(how[use, server]) if way == KEPT else max(how[use, server], ABSENT)
            how[use, server] = way
    return total
