"""How stocks change. The evaluator, the environments and the solvers run this code.

`level[stock]` is the level at the start of a slot, and `used[stock]` is what that slot has spent.
"""

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.slotted.model.tables import (
    AMOUNT,
    BACKLOG,
    CAPACITY,
    KIND,
    LEVEL_PRICE,
    LIMIT,
    START,
    STOCK,
    Tables,
)


@inlined
def spends_of(tables: Tables, option: int) -> range:
    """The option's rows of `spends`. The option -1 has none."""
    return range(tables.first_spend[option], tables.first_spend[option + 1])


@inlined
def spend_of(tables: Tables, slot: int, user: int, k: int) -> tuple[int, float]:
    """The stock and the amount of a row of `spends`."""
    return int(tables.spends[slot, user, k, STOCK]), tables.spends[slot, user, k, AMOUNT]


@inlined
def is_overdrawn(tables: Tables, stock: int, level: float, used: float) -> bool:
    """Whether a slot may not spend this much."""
    return used > level * (1 + FIT_TOLERANCE) and tables.stocks[stock, KIND] != BACKLOG


@inlined
def can_pay(tables: Tables, slot: int, user: int, option: int, level: Floats, used: Floats) -> bool:
    """Whether the stocks allow the option, on top of what is `used`."""
    for k in spends_of(tables, option):
        stock, amount = spend_of(tables, slot, user, k)
        if amount and is_overdrawn(tables, stock, level[stock], used[stock] + amount):
            return False
    return True


@inlined
def spend(tables: Tables, slot: int, user: int, option: int, sign: float, used: Floats) -> None:
    """Add the option's amounts to `used`. A sign of -1 gives them back."""
    for k in spends_of(tables, option):
        stock, amount = spend_of(tables, slot, user, k)
        used[stock] += sign * amount


@inlined
def next_level(tables: Tables, slot: int, stock: int, left: float) -> float:
    """The stock's level after this slot, if `left` is its level less what the slot spent."""
    if tables.stocks[stock, KIND] == LIMIT:
        return tables.income[min(slot + 1, len(tables.income) - 1), stock]
    return min(max(left, 0.0) + tables.income[slot, stock], tables.stocks[stock, CAPACITY])


@inlined
def end_slot(tables: Tables, slot: int, level: Floats, used: Floats) -> float:
    """Move the levels on to the next slot, and clear `used`. Return the backlogs' TEC."""
    tec = 0.0
    for stock in range(len(level)):
        level[stock], used[stock] = next_level(tables, slot, stock, level[stock] - used[stock]), 0.0
        tec += tables.stocks[stock, LEVEL_PRICE] * level[stock]
    return tec


@without_allocation
def play_stocks(tables: Tables, slot: int, chosen: Ints, level: Floats, used: Floats) -> float:
    """Spend for a slot's options and end the slot. The TEC is infinite if they overdraw a stock."""
    used[:], tec = 0.0, 0.0
    for user, option in enumerate(chosen):
        tec += 0.0 if can_pay(tables, slot, user, option, level, used) else np.inf
        spend(tables, slot, user, option, 1.0, used)
    return tec + end_slot(tables, slot, level, used)


@without_allocation
def refuse_over_limits(
    tables: Tables, slot: int, candidates: Ints, used: Floats, tec: Floats
) -> None:
    """Make the TEC infinite for each row of a slot's options that overdraws a `Limit`."""
    for row in range(len(candidates)):
        used[:] = 0.0
        for user in range(candidates.shape[1]):
            spend(tables, slot, user, candidates[row, user], 1.0, used)
        for stock, amount in enumerate(used):
            is_limit = tables.stocks[stock, KIND] == LIMIT
            if is_limit and is_overdrawn(tables, stock, tables.income[slot, stock], amount):
                tec[row] = np.inf


@without_allocation
def keep_within_stocks(
    tables: Tables, option: Ints, fallback: Ints, level: Floats, used: Floats
) -> None:
    """Serve the (T, U) options in order, and give a task its fallback if it cannot pay."""
    for slot in range(len(option)):
        for user in range(option.shape[1]):
            if not can_pay(tables, slot, user, option[slot, user], level, used):
                option[slot, user] = fallback[slot, user]
            spend(tables, slot, user, option[slot, user], 1.0, used)
        end_slot(tables, slot, level, used)


class Ledger:
    """What a plan does to the stocks, up to the first slot that overdraws one.

    Attributes:
        level: (T + 1, Z) at the start of each slot, and after the last.
        used: (T, Z) what each slot spends.
        tec: (T,) that of the backlogs.
        overdrawn: That slot and stock, or None.
    """

    def __init__(self, tables: Tables, option: Ints) -> None:
        self.level = np.tile(tables.stocks[:, START], (len(option) + 1, 1))
        self.used = np.zeros(tables.income.shape)
        slot, stock = _play(tables, option, self.level, self.used) if self.used.size else (-1, -1)
        self.overdrawn = (slot, stock) if slot >= 0 else None
        self.tec = self.level[1:] @ tables.stocks[:, LEVEL_PRICE]


@without_allocation
def _play(tables: Tables, option: Ints, level: Floats, used: Floats) -> tuple[int, int]:
    for slot in range(len(option)):
        for user in range(option.shape[1]):
            spend(tables, slot, user, option[slot, user], 1.0, used[slot])
        for stock in range(used.shape[1]):
            now, amount = level[slot, stock], used[slot, stock]
            if is_overdrawn(tables, stock, now, amount):
                return slot, stock
            level[slot + 1, stock] = next_level(tables, slot, stock, now - amount)
    return -1, -1
