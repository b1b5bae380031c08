"""A round's places and next caches together, given what each is worth later."""

from typing import NamedTuple

import numpy as np

from baselines.network.rounds import Game, cost_among, join
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import inlined, without_allocation
from mec_gym.network.model.tables import LIMIT, PROGRAM, SIZE, Tables

MAX_TURNS = 8  # for each user


class Offer(NamedTuple):
    """(S, N) what holding each program next is worth, less the price of its entry."""

    if_run: Floats  # when one of its tasks runs there now
    otherwise: Floats


class _Choice(NamedTuple):
    places: Ints  # (U,)
    loads: Floats  # (3, S)
    runs: Ints  # (S, N) the tasks of each program on each server
    caches: Bools  # (S, N)


def choose(tables: Tables, game: Game, offer: Offer, starts: list[Ints]) -> tuple[Ints, Bools]:
    """From each start, move one user at a time while the total falls. Return the best end."""
    shape = offer.if_run.shape
    ends = [
        _Choice(
            start.copy(),
            np.zeros((3, shape[0])),
            np.zeros(shape, np.int64),
            np.zeros(shape, np.bool_),
        )
        for start in starts
    ]
    best = min(ends, key=lambda choice: _descend(tables, game, offer, choice))
    return best.places, best.caches


@without_allocation
def _descend(tables: Tables, game: Game, offer: Offer, choice: _Choice) -> float:
    places, total = choice.places, 0.0
    for user in range(len(places)):
        total += _enter(tables, game, offer, choice, user, places[user], 1)
    for _ in range(MAX_TURNS):
        moved = False
        for user in range(len(places)):
            if game.active[user]:
                least = _enter(tables, game, offer, choice, user, places[user], -1)
                total -= least
                for place in range(game.cost.shape[1]):
                    cost = _added(tables, game, offer, choice, user, place)
                    if cost < least - 1e-9 * abs(least):
                        places[user], least, moved = place, cost, True
                total += _enter(tables, game, offer, choice, user, places[user], 1)
        if not moved:
            break
    for server in range(len(choice.caches)):
        _fill_cache(tables, offer, choice, server)
    return total


@inlined
def _enter(
    tables: Tables, game: Game, offer: Offer, choice: _Choice, user: int, place: int, sign: int
) -> float:
    """Put the user at the place, or with a sign of -1 take it away. Return what it adds there."""
    cost = _added(tables, game, offer, choice, user, place) if sign > 0 else 0.0
    join(game, user, place, float(sign), choice.loads)
    if place:
        choice.runs[place - 1, int(tables.tasks[0, user, PROGRAM])] += sign
    return cost if sign > 0 else _added(tables, game, offer, choice, user, place)


@inlined
def _added(
    tables: Tables, game: Game, offer: Offer, choice: _Choice, user: int, place: int
) -> float:
    """What an absent user would add to the total, less what it would make a cache worth."""
    cost = cost_among(game, user, place, choice.loads, 1.0)
    server, j = place - 1, int(tables.tasks[0, user, PROGRAM])
    if (
        place
        and not choice.runs[server, j]
        and offer.if_run[server, j] > max(offer.otherwise[server, j], 0.0)
    ):
        cost += _fill_cache(tables, offer, choice, server)
        choice.runs[server, j] = 1
        cost -= _fill_cache(tables, offer, choice, server)
        choice.runs[server, j] = 0
    return cost


@inlined
def _fill_cache(tables: Tables, offer: Offer, choice: _Choice, server: int) -> float:
    """Take programs by their worth per size while any fits, and return their worth."""
    cache, room, total = choice.caches[server], tables.servers[server, LIMIT], 0.0
    for j in range(len(cache)):
        cache[j] = False
    while True:
        best, best_worth, best_density = -1, 0.0, 0.0
        for j in range(len(cache)):
            worth = (
                offer.if_run[server, j] if choice.runs[server, j] else offer.otherwise[server, j]
            )
            size = tables.programs[j, SIZE]
            if not cache[j] and size <= room and worth / (size + 1e-100) > best_density:
                best, best_worth, best_density = j, worth, worth / (size + 1e-100)
        if best < 0:
            return total
        cache[best], room, total = True, room - tables.programs[best, SIZE], total + best_worth
