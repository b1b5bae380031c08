"""The best plan of each user alone, as a shortest path over the level of its own stock.

Levels lie on a grid. For a bound they are rounded in the user's favour. For a plan, values between
two levels are interpolated, which is accurate on a far coarser grid.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.slotted.model.stocks.levels import is_overdrawn, next_level, spend_of, spends_of
from mec_gym.slotted.model.tables import BACKLOG, KIND, LEVEL_PRICE, PROGRAM, START, Tables
from oracle.slotted.multipliers import ROUNDING

MAX_VALUES = 20_000_000  # slots times users times levels


class Values(NamedTuple):
    """The least that each user's tasks and own stock cost, from a slot on."""

    own: Ints  # (U,) the stock, or -1
    top: Floats  # (U,) the level at the end of the grid
    table: Floats  # (U, T + 1, levels). A bound keeps only two rows, which take turns.
    is_bound: bool


def own_values(
    instance: SlottedInstance, own: Ints, top: Floats, cost: Floats, levels: int
) -> Values:
    """Those for a plan, if the options have these (T, U, O) costs."""
    rows = instance.num_users, instance.num_slots + 1
    levels = max(min(levels, MAX_VALUES // math.prod(rows)), 2)
    values = Values(own, top, np.zeros((*rows, levels)), False)
    _go_back(instance.costs, values, cost)
    return values


def own_bound(
    instance: SlottedInstance, own: Ints, top: Floats, cost: Floats, levels: int
) -> float:
    """No plan pays less for its options, at these costs, and for the users' own backlogs."""
    values = Values(own, top, np.zeros((instance.num_users, 2, levels)), True)
    least = _go_back(instance.costs, values, cost)
    return least - ROUNDING * (abs(least) + np.abs(cost[np.isfinite(cost)]).sum())


@without_allocation
def add_values(tables: Tables, values: Values, slot: int, level: Floats, cost: Floats) -> None:
    """Add to `cost[user, option]` what the user's later slots would cost after that option."""
    for user, stock in enumerate(values.own):
        for option in range(cost.shape[1] if stock >= 0 else 0):
            left = max(level[stock] - _amount(tables, slot, user, option, stock), 0.0)
            cost[user, option] += _later(tables, values, slot, user, left)
            cost[user, option] -= _later(tables, values, slot, user, level[stock])


@without_allocation
def follow(tables: Tables, values: Values, cost: Floats, taken: Floats) -> None:
    """Set `taken[slot, user, option]` to 1 along each user's best plan."""
    for user, stock in enumerate(values.own):
        level = tables.stocks[stock, START]
        for slot in range(len(cost)):
            best, least, spent = -1, math.inf, 0.0
            for option in range(cost.shape[2]):
                amount = _amount(tables, slot, user, option, stock)
                total = cost[slot, user, option] + _later(
                    tables, values, slot, user, level - amount
                )
                if total < least and not is_overdrawn(tables, stock, level, amount):
                    best, least, spent = option, total, amount
            taken[slot, user, best] = best >= 0
            level = next_level(tables, slot, stock, level - spent)


@without_allocation
def _go_back(tables: Tables, values: Values, cost: Floats) -> float:
    """Fill in the table, and return the sum of the users' values at the start."""
    total, rows = 0.0, values.table.shape[1]
    for user, stock in enumerate(values.own):
        levels = values.table.shape[2] if stock >= 0 else 1
        cell = values.top[user] / max(levels - 1, 1)
        for slot in range(len(cost) - 1, -1, -1):
            row, is_idle = values.table[user, slot % rows], tables.tasks[slot, user, PROGRAM] < 0
            row[:levels] = math.inf
            for option in range(1 if is_idle else cost.shape[2]):
                own = 0.0 if is_idle else cost[slot, user, option]
                amount = _amount(tables, slot, user, option, stock)
                for k in range(levels if own < math.inf else 0):
                    if not is_overdrawn(tables, stock, k * cell, amount):
                        later = _later(tables, values, slot, user, k * cell - amount)
                        row[k] = min(row[k], own + later)
        total += _value(tables, values, 0, user, tables.stocks[stock, START])
    return total


@inlined
def _amount(tables: Tables, slot: int, user: int, option: int, stock: int) -> float:
    for k in spends_of(tables, option):
        own, amount = spend_of(tables, slot, user, k)
        if own == stock and amount:
            return amount
    return 0.0


@inlined
def _later(tables: Tables, values: Values, slot: int, user: int, left: float) -> float:
    """What follows from leaving this much of the stock in the slot."""
    stock = values.own[user]
    level = next_level(tables, slot, stock, left) if stock >= 0 else 0.0
    return tables.stocks[stock, LEVEL_PRICE] * level + _value(tables, values, slot + 1, user, level)


@inlined
def _value(tables: Tables, values: Values, slot: int, user: int, level: float) -> float:
    table, stock = values.table, values.own[user]
    last, row = table.shape[2] - 1, slot & 1 if values.is_bound else slot
    place = level / values.top[user] * last if stock >= 0 else 0.0
    if values.is_bound:
        is_backlog = tables.stocks[stock, KIND] == BACKLOG
        return table[user, row, int(min(place if is_backlog else np.ceil(place), last))]
    k = int(min(place, last - 1))  # Past the grid, its last slope goes on.
    return table[user, row, k] + (place - k) * (table[user, row, k + 1] - table[user, row, k])
