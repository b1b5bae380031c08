"""The exact program's step over one server's choice of its next cache."""

import numpy as np

from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled
from mec_gym.network.model.costs import prefetch_tec
from mec_gym.network.model.tables import ACTIVE, PROGRAM, PUBLIC, SWITCHING_COST, Tables


@compiled
def entry_prices(tables: Tables, at: int, server: int, place: Ints) -> Floats:
    """(N,) what each program pays to enter after a round with these places, or infinity."""
    prices = np.full(len(tables.programs), np.inf)
    for program in range(len(prices)):
        if tables.programs[program, PUBLIC]:
            prices[program] = tables.constants[SWITCHING_COST] + prefetch_tec(
                tables, server, program
            )
    for user in range(len(place)):
        if place[user] == 1 + server and tables.tasks[at, user, ACTIVE]:
            prices[int(tables.tasks[at, user, PROGRAM])] = tables.constants[SWITCHING_COST]
    return prices


@compiled
def change_cache(
    tables: Tables, at: int, server: int, places: Ints, links: Ints, values: Floats
) -> None:
    """Let the server drop programs and then add some, in values (rows, outer, its cache, inner).

    Each program's entry has a price of its own, so one pass per program finds the best set.
    """
    for row in range(len(values)):
        prices = entry_prices(tables, at, server, places[row])
        for own in values[row]:
            for link in range(len(links)):
                price, smaller, larger = prices[links[link, 0]], links[link, 1], links[link, 2]
                if price < np.inf:
                    for inner in range(own.shape[1]):
                        own[smaller, inner] = min(own[smaller, inner], own[larger, inner] + price)
            for link in range(len(links)):
                smaller, larger = links[link, 1], links[link, 2]
                for inner in range(own.shape[1]):
                    own[larger, inner] = min(own[larger, inner], own[smaller, inner])
