"""Prices in place of stocks. docs/theory.md proves the bound that they give.

`price[slot, stock]` is the TEC of each unit spent. It is at most 0 for a backlog, since serving
one saves later costs, and at least 0 for a budget or a limit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Floats, Ints, frozen
from mec_gym.core.compiling import compiled
from mec_gym.model.system import FIT_TOLERANCE
from mec_gym.slotted.model import tables as columns
from mec_gym.slotted.model.stocks.levels import Ledger
from mec_gym.slotted.model.tables import AMOUNT, BACKLOG, BUDGET, KIND, LEVEL_PRICE, LIMIT, STOCK
from oracle.slotted.multipliers import ROUNDING, Multipliers

DRIFTS = (2, 4, 1, 8, 0.5)  # as multiples of a typical weight of the drift
PRICE_GRID = np.r_[0, np.geomspace(1e-4, 1e2, 500)]  # as multiples of a typical price
MAX_GRID_CELLS = 30_000_000  # budgets times spends


class Drift(NamedTuple):
    """Prices that follow the levels, as in drift plus penalty: `base[slot] - slope * level`."""

    base: Floats  # (T, Z)
    slope: Floats | float = 0.0  # (Z,)

    def price(self, slot: int, level: Floats) -> Floats:
        """(Z,) the prices of a slot that starts with these levels."""
        return self.base[slot] - self.slope * level


class Stocks:
    """What every plan's levels have in common, and what a price of each stock means.

    Attributes:
        kind, sign: (Z,) each stock's kind, and the sign of its prices.
        lowest, highest: (T + 1, Z) no plan's level is outside these.
        amount, unit: (Z,) a typical amount, and the size of a typical price.
    """

    def __init__(self, instance: SlottedInstance) -> None:
        costs, self._instance = instance.costs, instance
        self.kind, self._amounts = costs.stocks[:, KIND], costs.spends[..., AMOUNT]
        self._stock = costs.spends[..., STOCK].astype(np.int64)
        self._option = np.repeat(np.arange(instance.num_options), np.diff(costs.first_spend))
        self.sign = np.where(self.kind == BACKLOG, -1.0, 1.0)
        self.highest = Ledger(costs, np.full(instance.active.shape, -1)).level
        income = np.minimum(costs.income, costs.stocks[:, columns.CAPACITY])
        self.lowest = np.where(self.kind == LIMIT, self.highest, np.r_[self.highest[:1], income])
        is_spent = self._amounts > 0
        counts = np.bincount(self._stock[is_spent], minlength=len(self.kind))
        total = np.bincount(self._stock[is_spent], self._amounts[is_spent], len(self.kind))
        self.amount = np.where(counts, total / counts.clip(1), 1.0)
        lone = np.ma.array(costs.options[..., columns.LONE_TEC], mask=~instance.allowed)
        spread = (lone.max(axis=2) - lone.min(axis=2)).filled(0).sum() / max(instance.num_tasks, 1)
        self.unit = (spread or 1.0) / self.amount

    def surcharge(self, price: Floats, slots: slice = slice(None)) -> Floats:
        """(T, U, O) what each option's spends cost; or only in these slots, given their prices."""
        stock, first = self._stock[slots], self._instance.costs.first_spend
        paid = np.zeros((*stock.shape[:2], first[-1] + 1))  # The last column ends the last sum.
        paid[..., :-1] = self._amounts[slots] * price[np.arange(len(price))[:, None, None], stock]
        return np.add.reduceat(paid, first[:-1], axis=2) * (first[1:] > first[:-1])

    def spent(self, taken: Floats) -> Floats:
        """(T, Z) what is spent if each option is `taken` by this share of its task."""
        slots, stocks = self._instance.costs.income.shape
        cells = np.arange(slots)[:, None, None] * stocks + self._stock
        amounts = self._amounts * taken[..., self._option]
        totals = np.bincount(cells.ravel(), amounts.ravel(), slots * stocks)
        return totals.reshape(slots, stocks).astype(np.float64)

    def owners(self) -> Ints:
        """(U,) for each user, a budget or backlog that only this user spends from; or -1."""
        _, user, _ = where = np.nonzero(self._amounts)
        users, count = self._instance.num_users, len(self.kind)
        user, stock = np.divmod(np.unique(user * count + self._stock[where]), count)
        is_own = (np.bincount(stock, minlength=count)[stock] == 1) & (self.kind[stock] != LIMIT)
        own = np.full(users, -1)
        np.maximum.at(own, user[is_own], stock[is_own])
        return own

    def relaxed(self, price: Floats) -> Floats:
        """(T, Z) terms whose sum is the least that each stock can cost, less what it earns."""
        holding = self._instance.costs.stocks[:, LEVEL_PRICE]
        carrying = (holding - np.diff(price, axis=0, append=0)).clip(max=0)
        terms = holding * self.lowest[1:] - price * self.lowest[:-1]
        terms += carrying * (self.highest - self.lowest)[1:]
        return terms - (FIT_TOLERANCE + ROUNDING) * abs(price) * self.highest[:-1]

    def capped(self, price: Floats) -> Floats:
        """Prices at which serving a backlog earns no more than holding it for a slot longer."""
        costs = self._instance.costs
        to_the_end = np.arange(len(price), -1, -1)[:, None] * costs.stocks[:, LEVEL_PRICE]
        beyond = np.pad(price, ((0, 1), (0, 0))) + to_the_end
        least = np.maximum.accumulate(beyond[::-1])[::-1] - to_the_end
        return np.where(self.kind == BACKLOG, least[:-1].clip(max=0), price)

    def with_best_budgets(self, cost: Floats, price: Floats) -> Floats:
        """Give each budget in turn its best prices, for options of these fixed (T, U, O) costs."""
        budgets, price = np.flatnonzero(self.kind == BUDGET), price.copy()
        for stock in budgets if len(budgets) * self._amounts.size <= MAX_GRID_CELLS else ():
            grid = np.sort(np.r_[self.unit[stock] * PRICE_GRID, np.median(price[:, stock])])
            price[:, stock] = 0.0
            amount = self.surcharge(np.ones((len(price), 1)) * (np.arange(price.shape[1]) == stock))
            lowest, room = self.lowest[:, stock].copy(), (self.highest - self.lowest)[:, stock]
            priced = cost + self.surcharge(price)
            price[:, stock] = _best_prices(priced, amount, lowest, room.copy(), grid)
        return price

    def drifts(self) -> list[Drift]:
        """Rules of drift plus penalty. A budget gets dearer as it empties."""
        if not self._instance.has_levels:
            return []
        top, holding = self.highest.max(axis=0), self._instance.costs.stocks[:, LEVEL_PRICE]
        unit = self.unit * (self.kind == BUDGET) / 4
        slope = unit / np.where(top > 0, top, np.inf) + holding / self.amount
        return [Drift(np.broadcast_to(f * unit, self.lowest.shape), f * slope) for f in DRIFTS]


class Prices:
    """Multipliers of stocks. A limit has one for each slot, and another stock one for all slots."""

    def __init__(self, stocks: Stocks, start: Floats | float = 0.0) -> None:
        self._stocks, self._sizes = stocks, Multipliers(stocks.lowest[1:].shape, stocks.unit / 50)
        self._sizes.values += np.abs(start)

    @property
    def values(self) -> Floats:
        """(T, Z) the prices."""
        return self._stocks.capped(self._stocks.sign * self._sizes.values)

    def step(self, taken: Floats, progress: float, only_limits: bool = False) -> None:
        """Move them against the spending of these (T, U, O) shares of the tasks."""
        stocks = self._stocks
        excess = stocks.sign * (stocks.spent(taken) - stocks.lowest[:-1]) / stocks.amount
        overall = 0.0 if only_limits else excess.mean(axis=0)
        self._sizes.step(np.where(stocks.kind == LIMIT, excess, overall), progress)


def with_prices(instance: SlottedInstance, surcharge: Floats, level: ArrayLike) -> SlottedInstance:
    """The instance with dearer options, in which a slot may spend its `level` of each stock.

    Its stocks are all limits, and nothing spends from a former backlog. So its slots are
    independent, and whatever solves one slot of a model with limits can be given it.
    """
    costs = instance.costs
    options, stocks = costs.options.copy(), np.zeros(costs.stocks.shape)
    options[..., [columns.OWN_TEC, columns.LONE_TEC, columns.PRICE]] += surcharge[..., None]
    spends, income = costs.spends.copy(), np.full(costs.income.shape, level, np.float64)
    spends[costs.stocks[spends[..., STOCK].astype(np.int64), KIND] == BACKLOG] = 0.0
    stocks[:, KIND], stocks[:, columns.START] = LIMIT, income[0]
    costs = costs._replace(options=frozen(options), spends=frozen(spends))
    return replace(instance, costs=costs._replace(stocks=frozen(stocks), income=frozen(income)))


@compiled
def _best_prices(
    cost: Floats, amount: Floats, lowest: Floats, room: Floats, grid: Floats
) -> Floats:
    """(T,) the prices from the rising `grid` that give one budget its highest bound.

    This is a longest path. A price may fall for free, and a rise costs the `room` of the budget.
    """
    count = len(grid)
    value, least = np.zeros(count), np.empty(count)
    origin = np.empty((len(cost), count), np.int16)
    for slot in range(len(cost)):
        came = origin[slot]
        for k in range(count - 1, -1, -1):
            came[k] = k
            if k + 1 < count and value[k + 1] > value[k]:
                value[k], came[k] = value[k + 1], came[k + 1]
        for k in range(1, count):
            risen = value[k - 1] - (grid[k] - grid[k - 1]) * room[slot]
            if risen > value[k]:
                value[k], came[k] = risen, came[k - 1]
        for user in range(cost.shape[1]):
            if amount[slot, user].max() > 0:
                least[:] = np.inf
                for option in range(cost.shape[2]):
                    fixed, spent = cost[slot, user, option], amount[slot, user, option]
                    for k in range(count):
                        least[k] = min(least[k], fixed + grid[k] * spent)
                for k in range(count):
                    value[k] += least[k]
        for k in range(count):
            value[k] -= grid[k] * lowest[slot]
    prices, k = np.empty(len(cost)), int(value.argmax())
    for slot in range(len(cost) - 1, -1, -1):
        prices[slot], k = grid[k], origin[slot, k]
    return prices
