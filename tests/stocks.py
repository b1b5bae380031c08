"""What the tests of stocks share. The references here use nothing of the package."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import queues
import slotted

from mec_gym import Backlog, Budget, Limit, Spend

WITH_STOCKS = ["battery", "limit", "backlog", "queues-and-budget"]
NAMES = ("battery", "pool", "channels", "bits", "jobs")


def random_model(seed, slots, users, extra=False, with_queues=False, names=None):
    """A random model with some of: own and shared budgets and backlogs, and limits."""
    base = queues if with_queues else slotted
    model = base.random_model(seed, slots, users, min(users, 2), 2, extra)
    rng, shape = np.random.default_rng(seed + 2), (slots, users)
    names = names or rng.choice(NAMES, rng.integers(1, 5), replace=False).tolist()
    own, decimals = np.broadcast_to(np.arange(users), shape), rng.choice([1, 9])

    def some(high, size):
        return (rng.uniform(0, high, size) * (rng.random(size) > 0.15)).round(decimals)

    stocks = {
        "battery": Budget(some(1, users), some(0.6, shape), some(2, users)),
        "pool": Budget(some(3, 1), some(1, (slots, 1)) * rng.integers(2), np.array([np.inf])),
        "channels": Limit(some(2, (slots, 2))),
        "bits": Backlog(some(1, users), some(1, shape), some(1, users)),
        "jobs": Backlog(some(1, 1), some(2, (slots, 1)), some(1, 1)),
    }
    at = {"battery": own, "bits": own, "channels": rng.integers(2, size=shape)}
    options = []
    for index, option in enumerate(model.options):
        may_spend = [name for name in names if index != 1 or isinstance(stocks[name], Backlog)]
        spends = [Spend(name, some(1, shape), at.get(name, 0 * own)) for name in may_spend]
        options.append(replace(option, spends=spends, price=option.price + (index == 1)))
    return replace(model, options=options, stocks={name: stocks[name] for name in names})


def backlog_cost(model, plan):
    """What the backlogs cost; infinity if the plan overdraws a stock."""
    tec = 0.0
    for name, stock in model.stocks.items():
        level = None if isinstance(stock, Limit) else stock.start
        for slot, row in enumerate(plan):
            spent = Counter()
            for user, index in enumerate(row):
                for each in model.options[index].spends if index >= 0 else ():
                    spent[each.at[slot, user]] += (each.stock == name) * each.amount[slot, user]
            level = stock.capacity[slot] if isinstance(stock, Limit) else level
            left = level - [spent[at] for at in range(len(level))]
            if isinstance(stock, Backlog):
                level = left.clip(0) + stock.income[slot]
                tec += stock.price @ level
            elif left.min() < -1e-12:
                return math.inf
            elif isinstance(stock, Budget):
                level = np.minimum(left + stock.income[slot], stock.capacity)
    return tec


def tec_without_caches(model, plan):
    if (tec := backlog_cost(model, plan)) == math.inf:
        return tec
    if model.slot_s:
        return tec + queues.tasks_tec(model, plan)
    return tec + sum(slotted.slot_costs(model, slot, row).tec for slot, row in enumerate(plan))


def brute_force(model, cachings=None):
    return queues.brute_force(model, tec_without_caches, cachings)
