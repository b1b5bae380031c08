"""The best plan of each user alone, at given prices of the shared queues.

This is a shortest path over the backlogs of the user's two own queues. Options that need the same
own queue equally long leave the same backlogs, and together they are one *move*.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.slotted.model.queues.service import Record, Records
from mec_gym.slotted.model.tables import PROGRAM, Tables
from oracle.slotted.queues import stages
from oracle.slotted.queues.grid import Grid
from oracle.slotted.queues.stages import ROUTE, Chain, describe, least_cost

SAMPLED_TASKS = 16
PRIOR_SLOTS = 30  # A user's rate of tasks is estimated as if it also had so many average slots.


class Bought(NamedTuple):
    """What the users' plans take. Options of one move that cost about the same share a task."""

    service: Floats  # (rows, cells) the share of each cell
    taken: Floats  # (T, U, O) the share of the task that takes each option
    own: NDArray[np.int8]  # (T, U, O) the own queue that each option begins at


class _Room(NamedTuple):
    """The arrays that one user's shortest path works in."""

    slots: Ints  # those of its tasks
    moves: Records  # (O + 1,) of ROUTE
    cost: Floats  # (O, levels) of each move, by the level of its own queue
    option: Ints  # (O, levels) that costs this
    after: Ints  # (2, levels) the next level of each own queue
    value: Floats  # (2, levels, levels) the least cost from this task on, and from the next
    best: NDArray[np.int16]  # (tasks, levels, levels) the option that begins it


def plan_users(
    instance: SlottedInstance, grid: Grid, price: Floats, surcharge: Floats, softness: float
) -> tuple[Floats, Bought]:
    """Each user's least cost, and what their plans take.

    Args:
        surcharge: (T, U, O) more TEC, which is infinite where an option is not offered.
        softness: The share of a task's prices and waits within which options cost about the same.
    """
    least, shape = np.zeros(instance.num_users), surcharge.shape
    bought = Bought(np.zeros(price.shape), np.zeros(shape), np.zeros(shape, np.int8))
    work = _work(instance, grid, price, surcharge)
    _plan_users(instance.costs, grid, work, softness, least, bought)
    return least, bought


def backlog_values(instance: SlottedInstance, grid: Grid, offered: Bools) -> Floats:
    """(U, levels, levels) what a user's backlogs add to its expected cost, by value iteration.

    Its future tasks are taken to be like its latest ones, and to meet nobody at shared queues.
    """
    work = _work(instance, grid, np.zeros((1, 0)), np.where(offered, 0.0, np.inf))
    values = np.zeros((instance.num_users, *work[1].value.shape[1:]))
    tasks = instance.active.sum(axis=0) + PRIOR_SLOTS * instance.active.mean()
    rate = tasks / (instance.num_slots + PRIOR_SLOTS)
    _iterate_values(instance.costs, grid, work, rate, values)
    return values - values[:, :1, :1]


_Work = tuple[Chain, _Room, Floats]  # The last is the surcharge.


def _work(instance: SlottedInstance, grid: Grid, price: Floats, surcharge: Floats) -> _Work:
    options = instance.num_options
    levels = [grid.levels if (own >= 0).any() else 1 for own in grid.own.T]
    room = _Room(
        slots=np.empty(instance.num_slots + 1, np.int64),
        moves=np.zeros(options + 1, ROUTE),
        cost=np.empty((options, levels[0])),
        option=np.empty((options, levels[0]), np.int64),
        after=np.empty((2, levels[0]), np.int64),
        value=np.empty((2, *levels)),
        best=np.zeros((instance.active.sum(axis=0).max(), *levels), np.int16),
    )
    return stages.new_chain(instance.costs, grid, price), room, surcharge


@without_allocation
def _plan_users(
    tables: Tables, grid: Grid, work: _Work, softness: float, least: Floats, bought: Bought
) -> None:
    slots, value = work[1].slots, work[1].value
    for user in range(len(least)):
        count, value[:] = _list_slots(tables, user, slots), 0.0
        for task in range(count - 1 if grid.own[user, 0] >= 0 else -1, -1, -1):
            gap = slots[task + 1] - slots[task]
            _go_back(tables, grid, work, (user, task, gap), value[1 - task % 2], value[task % 2])
        level = (0, 0, 0)  # The last is for a move without an own queue.
        for task in range(count):
            cost, level = _go_on(tables, grid, work, (user, task), level, softness, bought)
            least[user] += cost


@without_allocation
def _iterate_values(tables: Tables, grid: Grid, work: _Work, rate: Floats, values: Floats) -> None:
    (later, with_task), gap = (work[1].value[0], work[1].value[1]), max(int(grid.cell), 1)
    fall = int(gap / grid.cell)  # the levels by which a backlog falls in one step
    for user in range(len(values)):
        count = _list_slots(tables, user, work[1].slots) * (grid.own[user, 0] >= 0)
        chance, sample, value = min(rate[user] * gap, 1.0), min(count, SAMPLED_TASKS), values[user]
        for _ in range(2 * grid.levels * (count > 0)):
            for first, second in np.ndindex(value.shape):
                later[first, second] = value[first, second]
                if_idle = later[max(first - fall, 0), max(second - fall, 0)]
                value[first, second] = (1 - chance) * if_idle
            for task in range(count - sample, count):
                _go_back(tables, grid, work, (user, task, gap), later, with_task)
                for first, second in np.ndindex(value.shape):
                    own = with_task[first, second * (grid.own[user, 1] >= 0)]
                    value[first, second] += chance / sample * own


@inlined
def _list_slots(tables: Tables, user: int, slots: Ints) -> int:
    """List the slots of the user's tasks, and then T. Return the number of tasks."""
    count = 0
    for slot in range(len(tables.tasks)):
        slots[count], count = slot, count + (tables.tasks[slot, user, PROGRAM] >= 0)
    slots[count] = len(tables.tasks)
    return count


@without_allocation
def _go_back(
    tables: Tables,
    grid: Grid,
    work: _Work,
    step: tuple[int, int, int],
    later: Floats,
    value: Floats,
) -> None:
    """Find a task's `value` and best option for all backlogs, from the next task's values.

    The `step` holds the user, the task, and the number of slots until the next.
    """
    (chain, room, surcharge), (user, task, gap) = work, step
    slot, count = room.slots[task], 0
    levels = grid.levels, grid.levels if grid.own[user, 1] >= 0 else 1, 1
    for option in range(surcharge.shape[2]):
        if surcharge[slot, user, option] == math.inf:
            continue
        route, move, extra = room.moves[count], 0, surcharge[slot, user, option]
        describe(tables, grid, (slot, user, option), route, chain)
        while not _is_same_move(room.moves[move], route):
            move += 1
        if move == count:
            room.cost[move], count = math.inf, count + 1
        for wait in range(levels[route.own]):
            limit = room.cost[move, wait] - extra
            cost = least_cost(grid, route, chain, wait, limit)
            if cost < limit:
                room.cost[move, wait], room.option[move, wait] = cost + extra, option
    value[:] = math.inf
    for move in range(count):
        route = room.moves[move]
        for own in range(2):
            for level in range(levels[own]):
                room.after[own, level] = _next_level(grid, route, own, level, gap)
        for first in range(levels[0]):
            for second in range(levels[1]):
                wait = first * (route.own == 0) + second * (route.own == 1)
                cost = room.cost[move, wait] + later[room.after[0, first], room.after[1, second]]
                if cost < value[first, second]:
                    value[first, second] = cost
                    room.best[task, first, second] = room.option[move, wait]


@inlined
def _go_on(
    tables: Tables,
    grid: Grid,
    work: _Work,
    where: tuple[int, int],
    level: tuple[int, int, int],
    softness: float,
    bought: Bought,
) -> tuple[float, tuple[int, int, int]]:
    """Take the task's best move from these levels. Return its cost, and the next task's levels."""
    (chain, room, surcharge), (user, task) = work, where
    slot, move, route = room.slots[task], room.moves[0], room.moves[1]
    move.own, move.own_slots = stages.NO_OWN_QUEUE, 0.0
    if grid.own[user, 0] >= 0:
        describe(tables, grid, (slot, user, int(room.best[task, level[0], level[1]])), move, chain)
    wait, extra, shares = level[move.own], surcharge[slot, user], bought.taken[slot, user]
    least, unpriced, near = math.inf, math.inf, math.inf  # Options below `near` get a share.
    for option in range(len(shares)):
        shares[option] = math.inf  # It holds the option's cost at first.
        if extra[option] < math.inf:
            describe(tables, grid, (slot, user, option), route, chain)
            bought.own[slot, user, option] = route.own
            limit = near - extra[option] if _is_same_move(move, route) else -math.inf
            cost = least_cost(grid, route, chain, wait, limit)
            if cost < limit:
                shares[option], least = cost + extra[option], min(least, cost + extra[option])
                unpriced = min(unpriced, stages.finished_cost(route, wait), least)
                near = least + softness * (least - unpriced) + 1e-12 * abs(least) + 1e-300
    total = 0.0
    for option in range(len(shares)):
        shares[option] = max(near - shares[option], 0.0)
        total += shares[option]
    for option in range(len(shares)):
        if shares[option]:
            shares[option] /= total
            describe(tables, grid, (slot, user, option), route, chain)
            stages.buy(grid, route, chain, wait, shares[option], bought.service)
    gap = room.slots[task + 1] - slot
    first = _next_level(grid, move, 0, level[0], gap)
    return least, (first, _next_level(grid, move, 1, level[1], gap), 0)


@inlined
def _is_same_move(route: Record, other: Record) -> bool:
    return route.own == other.own and route.own_slots == other.own_slots


@inlined
def _next_level(grid: Grid, route: Record, own: int, level: int, gap: int) -> int:
    """The level of an own queue, this many slots after a task took the route."""
    backlog = level * grid.cell
    if route.own == own:
        backlog = max(backlog, min(backlog + route.own_slots, route.patience))
    return int(min(max(backlog - gap, 0.0) / grid.cell, grid.levels - 1))
