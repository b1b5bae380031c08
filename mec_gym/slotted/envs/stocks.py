"""What a step adds in a model with stocks: levels move on, backlogs are paid, and both are seen."""

from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.blocks import MAX_SIZE_FEATURE
from mec_gym.core.compiling import without_allocation
from mec_gym.slotted.model.stocks.levels import can_pay, end_slot, spend_of, spends_of
from mec_gym.slotted.model.tables import LEVEL_PRICE, Tables
from mec_gym.slotted.model.validation import LARGEST_FEATURE

# The rows of a state's `stocks`. The OWNER is the only user who could spend from it so far.
LEVEL, USED, OWNER, NUM_BY_STOCK = range(4)
NOBODY, SEVERAL = -1, -2  # other values of OWNER
# `available`, and then the blocks of `SPENDS` and `LEVELS` in observation.py
_AVAILABLE, _SPEND, _AHEAD_SPEND, _SPEND_LEVEL, _SPEND_SHARE, _LEVEL = range(6)


@without_allocation
def pay_for_backlogs(tables: Tables, slot: int, stocks: Floats, user_tec: Floats) -> float:
    """End the slot, and return the backlogs' TEC. Each is paid by its owner, or else by all."""
    for user in range(len(user_tec)):
        for k in range(tables.spends.shape[2]):
            stock, amount = spend_of(tables, slot, user, k)
            if amount and stocks[OWNER, stock] != user:
                stocks[OWNER, stock] = user if stocks[OWNER, stock] == NOBODY else SEVERAL
    total, shared = end_slot(tables, slot, stocks[LEVEL], stocks[USED]), 0.0
    for stock in range(stocks.shape[1]):
        tec, owner = tables.stocks[stock, LEVEL_PRICE] * stocks[LEVEL, stock], stocks[OWNER, stock]
        if owner >= 0:
            user_tec[int(owner)] += tec
        else:
            shared += tec
    for user in range(len(user_tec)):
        user_tec[user] += shared / len(user_tec)
    return total


@without_allocation
def observe_stocks(
    tables: Tables, slot: int, stocks: Floats, starts: Ints, out: Singles, mask: Bools
) -> None:
    """Write the blocks that begin at `starts`, and hide what a user could not pay for alone."""
    (slots, users, options, _), level = tables.options.shape, stocks[LEVEL]
    size = starts[_AHEAD_SPEND] - starts[_SPEND]
    width = size // (users * options)
    lookahead = (starts[_SPEND_LEVEL] - starts[_AHEAD_SPEND]) // max(size, 1)
    for stock in range(len(level)):
        out[starts[_LEVEL] + stock] = min(level[stock], LARGEST_FEATURE)
    for entry in range(users * options):
        user, option = divmod(entry, options)
        if not can_pay(tables, slot, user, option, level, stocks[USED]):
            mask[entry], out[starts[_AVAILABLE] + entry] = False, 0.0
        for rank, k in enumerate(spends_of(tables, option)):
            (stock, amount), place = spend_of(tables, slot, user, k), entry * width + rank
            if amount:
                share = amount / max(level[stock], 1e-200)
                out[starts[_SPEND] + place] = min(amount, LARGEST_FEATURE)
                out[starts[_SPEND_LEVEL] + place] = out[starts[_LEVEL] + stock]
                out[starts[_SPEND_SHARE] + place] = min(share, MAX_SIZE_FEATURE)
            for ahead in range(min(lookahead, slots - 1 - slot)):
                amount = spend_of(tables, slot + 1 + ahead, user, k)[1]
                place = ((user * lookahead + ahead) * options + option) * width + rank
                out[starts[_AHEAD_SPEND] + place] = min(amount, LARGEST_FEATURE)
