"""The capacity bound serves any number of programs, since a step is linear in tasks times servers.

Lagrange multipliers replace three constraints: a hit needs its program to be held, an entry needs a
miss or a prefetch, and each cache must fit. Tangents bound the contention. Each user is then a
shortest path over places, and each program on each server is one over two states, held or not.
Any multipliers and tangents >= 0 give a valid bound, as docs/theory.md proves.

An *item* is a program on a server. A *use* is a round in which some user has a task of a program.
"""

from typing import Any, NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined, without_allocation
from mec_gym.network.model import costs
from mec_gym.network.model import tables as columns
from mec_gym.network.model.costs import CPU, add_jobs, job_roots, lone_costs, prefetch_tec
from mec_gym.network.model.tables import CELL, PROGRAM, SIZE, SWITCHING_COST, Tables
from oracle.core.clock import WorkBudget
from oracle.network.routes import NUM_KINDS, STAY, UPLOAD, fill_routes, fill_values, follow_values

ABSENT, KEPT, MISSED, PREFETCHED = range(4)  # how an item came to be held at a use

# These limit rounds times servers, and tasks times servers. Each takes 200 and 100 bytes.
MAX_CELLS, MAX_PAIRS = 5_000_000, 12_000_000
FIRST_STEPS = 60  # So many steps move only the capacity multipliers and the tangents.
# A later step is at first this share of a typical miss's cost, and then falls to that share.
FIRST_STEP, LAST_STEP = 0.7, 0.005
MOMENTUM = 0.93
_WORK_PER_ROUTE, _WORK_PER_CELL, _WORK_PER_STEP = 130, 60, 300_000
_ROUNDING = 1e-8  # The terms that are subtracted are raised by this share, to allow for rounding.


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
        keys = [np.append(u.program * rounds + u.round, (programs + 1) * rounds - 1) for u in users]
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


def step_work(network: Network) -> float:
    """Return the work of one step. It is infinite past the memory limits."""
    tasks, servers = network.num_tasks + network.num_users, network.num_servers
    cells = network.num_rounds * servers
    work = _WORK_PER_ROUTE * tasks * (1 + servers) + _WORK_PER_CELL * cells + _WORK_PER_STEP
    return work if cells <= MAX_CELLS and tasks * servers <= MAX_PAIRS else np.inf


class CapacityBound:
    """A task's hit multiplier is its share of the cost of holding its program, plus an offset.

    With no offsets and no miss multipliers, no program gains by being held. Subgradient steps
    therefore find good capacity multipliers first, and later move the others too.

    Attributes:
        offsets, miss, capacity, tangents: As in `Multipliers`. All start at zero.
        best: The highest bound so far.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._tasks = network, TaskList.of(network)
        rounds, servers, tasks = network.num_rounds + 1, network.num_servers, self._tasks
        self._limits = np.minimum(network.costs.servers[:, columns.LIMIT], network.sizes.sum())
        self._sharers = np.bincount(tasks.use)
        self._sizes = np.append(network.sizes, 0)[tasks.program]
        self._previous = np.where(np.diff(tasks.program, prepend=-1), -1, np.roll(tasks.at, 1))
        self.offsets, self.miss = (np.zeros((len(each), servers)) for each in (tasks.use, tasks.at))
        self.capacity, self.tangents = np.zeros((rounds, servers)), np.zeros((rounds, 3, servers))
        self._momentum = np.zeros_like(self.offsets), np.zeros_like(self.miss)
        self.best, self._steps = -np.inf, 0

    def value(self) -> float:
        """Return the bound that the present multipliers prove."""
        tables, tasks, cumulative = self._network.costs, self._tasks, self.capacity.cumsum(axis=0)
        shares = self._shares(cumulative)[tasks.use]
        np.maximum(self.offsets, -shares, out=self.offsets)
        hit, earned = shares + self.offsets, np.zeros_like(self.miss)
        np.add.at(earned, tasks.use, np.where(hit < np.inf, hit, 0))
        place, is_hit = np.zeros(len(tasks.use), np.int64), np.zeros(len(tasks.use), np.bool_)
        self._users = UserPaths(place, is_hit, *np.zeros((2, *self.tangents.shape)))
        self._how: Any = np.zeros(earned.shape, np.int8)
        multipliers = Multipliers(hit, self.miss, self.capacity, self.tangents)
        users = user_paths(tables, tasks, multipliers, self._users)
        items = item_paths(tables, tasks, earned, self.miss, cumulative, self._how)
        constant = self._network.system.beta * (self.tangents**2).sum() - items
        constant += (self.capacity @ self._limits).sum()
        return users - float((1 + _ROUNDING) * constant)

    def improve(self, budget: WorkBudget, known_tec: float) -> None:
        """Take subgradient steps until the budget is spent. `known_tec` scales the first one."""
        work, unit = step_work(self._network), _typical_miss(self._network)
        while work <= budget.work_left:
            self.best = max(self.best, self.value())
            budget.spend(work)
            fall = (LAST_STEP / FIRST_STEP) ** budget.progress if self._steps >= FIRST_STEPS else 1
            self._move_capacity(fall, known_tec)
            self._move_tangents()
            if self._steps >= FIRST_STEPS:
                self._move_offsets(FIRST_STEP * fall * unit)
            self._steps += 1

    def _shares(self, cumulative: Floats) -> Floats:
        """By [use, server], the cost of holding the program since its last use, or of a prefetch.

        The use's tasks share it equally. It is infinite where no plan can have a hit.
        """
        network, at, sizes = self._network, self._tasks.at, self._sizes[:, None]
        holding = sizes * (cumulative[at] - cumulative[self._previous])
        holding[self._previous < 0] = np.inf
        prefetch = network.system.switching_cost + costs.prefetch_table(network.costs).T
        cost = np.minimum(holding, prefetch.take(self._tasks.program, axis=0, mode="clip"))
        cost[(at == 0)[:, None] | (sizes > network.costs.servers[:, columns.LIMIT])] = np.inf
        return cost / self._sharers[:, None]

    def _move_capacity(self, length: float, known_tec: float) -> None:
        """Each multiplier grows by a factor that follows the room that the hits would need."""
        tasks, (place, is_hit, _, _) = self._tasks, self._users
        kept = is_hit & (self._previous[tasks.use] >= 0)
        use, server = tasks.use[kept], place[kept] - 1
        room = self._sizes[use] / self._sharers[use]
        change = np.zeros((len(self.capacity) + 1, len(self._limits)))
        for rounds, sign in ((self._previous, 1), (tasks.at, -1)):
            np.add.at(change, (rounds[use] + 1, server), sign * room)
        per_size = 1 / np.where(self._limits > 0, self._limits, 1)
        excess = np.minimum((change.cumsum(axis=0)[:-1] - self._limits) * per_size, 1)
        if self._steps == 0:
            self.capacity += (excess > 0) * per_size * known_tec / (4 * excess.size)
        self.capacity *= np.exp(2 * length * excess / np.sqrt(self._steps + 4))

    def _move_tangents(self) -> None:
        """Average the loads. All users tend to choose one server, so many need short steps."""
        _, _, loads, jobs = self._users
        shared = loads * (jobs > 1)
        self.tangents += (shared - self.tangents) * 2 / (self._steps + 3 + len(self._limits))
        if self._steps == 0:
            self.tangents[:, CPU] = shared[:, CPU].mean(axis=1, keepdims=True) / 2

    def _move_offsets(self, length: float) -> None:
        """A hit gets dearer if its program is not held, and an entry if nobody has missed it."""
        use, (place, is_hit, _, _) = self._tasks.use, self._users
        for_hits, for_misses = self._momentum
        for_hits *= MOMENTUM
        for_hits -= (self._how != ABSENT)[use]
        for_hits[is_hit, place[is_hit] - 1] += 1
        for_misses *= MOMENTUM
        for_misses[:-1] += self._how[1:] == MISSED
        missed = (place > 0) > is_hit
        np.subtract.at(for_misses, (use[missed], place[missed] - 1), 1)
        self.offsets += length * (1 - MOMENTUM) * for_hits
        np.maximum(self.miss + length * (1 - MOMENTUM) * for_misses, 0, out=self.miss)


def _typical_miss(network: Network) -> float:
    """The median TEC of sending a task's program and generating it, with the switching cost."""
    tasks = network.costs.tasks[:-1][network.active]
    programs = network.costs.programs[tasks[:, columns.PROGRAM].astype(int)]
    beta = network.system.beta
    per_second = beta + (1 - beta) * tasks[:, columns.POWER_W]
    sending = per_second * programs[:, columns.UPLOAD_BITS] * tasks[:, columns.UPLINK_S_PER_BIT]
    misses = sending + beta * programs[:, columns.GENERATION_S] + network.system.switching_cost
    return float(np.median(misses)) if len(misses) else 0.0
