"""The capacity bound serves any number of programs, since a step is linear in tasks times servers.

Lagrange multipliers replace three constraints: a hit needs its program to be held, an entry needs a
miss or a prefetch, and each cache must fit. Tangents bound the contention. Each user is then a
shortest path over places, and each program on each server is one over two states, held or not.
Any multipliers and tangents >= 0 give a valid bound, as docs/theory.md proves.
"""

from typing import Any

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Floats
from mec_gym.network.model import tables as columns
from mec_gym.network.model.costs import CPU, prefetch_table
from oracle.core.clock import WorkBudget
from oracle.network.bounded import paths

# These limit rounds times servers, and tasks times servers. Each takes 200 and 100 bytes.
MAX_CELLS, MAX_PAIRS = 5_000_000, 12_000_000
FIRST_STEPS = 60  # So many steps move only the capacity multipliers and the tangents.
# A later step is at first this share of a typical miss's cost, and then falls to that share.
FIRST_STEP, LAST_STEP = 0.7, 0.005
MOMENTUM = 0.93
_WORK_PER_ROUTE, _WORK_PER_CELL, _WORK_PER_STEP = 130, 60, 300_000
_ROUNDING = 1e-8  # The terms that are subtracted are raised by this share, to allow for rounding.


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
        offsets, miss, capacity, tangents: As in `paths.Multipliers`. All start at zero.
        best: The highest bound so far.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._tasks = network, paths.TaskList.of(network)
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
        self._users = paths.UserPaths(place, is_hit, *np.zeros((2, *self.tangents.shape)))
        self._how: Any = np.zeros(earned.shape, np.int8)
        multipliers = paths.Multipliers(hit, self.miss, self.capacity, self.tangents)
        users = paths.user_paths(tables, tasks, multipliers, self._users)
        items = paths.item_paths(tables, tasks, earned, self.miss, cumulative, self._how)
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
        prefetch = network.system.switching_cost + prefetch_table(network.costs).T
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
        for_hits -= (self._how != paths.ABSENT)[use]
        for_hits[is_hit, place[is_hit] - 1] += 1
        for_misses *= MOMENTUM
        for_misses[:-1] += self._how[1:] == paths.MISSED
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
    costs = sending + beta * programs[:, columns.GENERATION_S] + network.system.switching_cost
    return float(np.median(costs)) if len(costs) else 0.0
