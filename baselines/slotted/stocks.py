"""Users who choose together must not overdraw a stock together."""

from collections.abc import Callable

import numpy as np

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Bools, Ints
from mec_gym.core.compiling import compiled
from mec_gym.slotted.model.stocks.levels import can_pay, spend
from mec_gym.slotted.model.tables import START, Tables


def affordable(now: SlottedInstance) -> Bools:
    """(U, O) the allowed options of a one-slot instance that a user could pay for alone."""
    offered, users = now.allowed[0].copy(), np.arange(now.num_users)
    _narrow(now.costs, users, users, True, offered)
    return offered


def within_stocks(
    now: SlottedInstance, offered: Bools, choose: Callable[[Bools], Ints], order: Ints | None = None
) -> Ints:
    """(U,) what `choose` takes from the (U, O) offered options, in a one-slot instance.

    Users are served in this order. If one cannot pay, the rest choose again from what is left.
    """
    chosen = choose(offered)
    if now.has_stocks:
        offered, order = offered.copy(), np.arange(now.num_users) if order is None else order
        while _narrow(now.costs, order, chosen, False, offered):
            chosen = choose(offered)
    return chosen


@compiled
def _narrow(tables: Tables, order: Ints, chosen: Ints, is_short: bool, offered: Bools) -> bool:
    """Hold users to their choices until one `is_short`, and from there offer what can be paid."""
    level, used = tables.stocks[:, START], np.zeros(len(tables.stocks))
    for user in order:
        is_short = is_short or not can_pay(tables, 0, user, chosen[user], level, used)
        for option in range(offered.shape[1]):
            if is_short:
                offered[user, option] &= can_pay(tables, 0, user, option, level, used)
            else:
                offered[user, option] &= option == chosen[user]
        if not is_short:
            spend(tables, 0, user, chosen[user], 1.0, used)
    return is_short
