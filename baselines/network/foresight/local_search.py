"""A local search chooses a round's places and the next caches together.

It moves one user at a time, to lower the round's cost less the worth of the next caches.
"""

from typing import NamedTuple

import numpy as np

from baselines.network.game import RoundGame, join, marginal_tec
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import inlined, without_allocation
from mec_gym.network.model.tables import LIMIT, PROGRAM, SIZE, Tables

MAX_TURNS = 8  # Each user moves at most this many times.


class NetWorth(NamedTuple):
    """[server, program] is the worth of holding it next, less the cost of its entry."""

    if_run: Floats  # This holds if one of its tasks runs there now.
    otherwise: Floats


class _Decision(NamedTuple):
    places: Ints
    loads: Floats
    runs: Ints  # [server, program] counts the tasks that run there.
    caches: Bools


def choose(
    tables: Tables, game: RoundGame, net: NetWorth, starts: list[Ints]
) -> tuple[Ints, Bools]:
    """Search from each start, and return the places and caches of the best result."""
    shape, decisions = net.if_run.shape, []
    for start in starts:
        runs, caches = np.zeros(shape, np.int64), np.zeros(shape, np.bool_)
        decisions.append(_Decision(start.copy(), np.zeros((3, shape[0])), runs, caches))
    best = min(decisions, key=lambda state: _descend(tables, game, net, state))
    return best.places, best.caches


@without_allocation
def _descend(tables: Tables, game: RoundGame, net: NetWorth, state: _Decision) -> float:
    places, total = state.places, 0.0
    for user in range(len(places)):
        total += _added_cost(tables, game, net, state, user, places[user])
        _count_user(tables, game, state, user, 1)
    for _ in range(MAX_TURNS):
        moved = False
        for user in range(len(places)):
            if game.active[user]:
                _count_user(tables, game, state, user, -1)
                least = _added_cost(tables, game, net, state, user, places[user])
                total -= least
                for place in range(game.cost.shape[1]):
                    cost = _added_cost(tables, game, net, state, user, place)
                    if cost < least - 1e-9 * abs(least):
                        places[user], least, moved = place, cost, True
                total += least
                _count_user(tables, game, state, user, 1)
        if not moved:
            break
    for server in range(len(state.caches)):
        _fill_cache(tables, net, state, server)
    return total


@inlined
def _count_user(tables: Tables, game: RoundGame, state: _Decision, user: int, sign: int) -> None:
    """Add the user at its place to the loads and the runs. A sign of -1 removes it."""
    place = state.places[user]
    join(game, user, place, float(sign), state.loads)
    if place:
        state.runs[place - 1, int(tables.tasks[0, user, PROGRAM])] += sign


@inlined
def _added_cost(
    tables: Tables, game: RoundGame, net: NetWorth, state: _Decision, user: int, place: int
) -> float:
    """Return what a removed user would add to the TEC, less what it adds to a cache's worth."""
    cost = marginal_tec(game, user, place, state.loads)
    server, j = place - 1, int(tables.tasks[0, user, PROGRAM])
    is_first_run = place > 0 and not state.runs[server, j]
    if is_first_run and net.if_run[server, j] > max(net.otherwise[server, j], 0.0):
        cost += _fill_cache(tables, net, state, server)
        state.runs[server, j] = 1
        cost -= _fill_cache(tables, net, state, server)
        state.runs[server, j] = 0
    return cost


@inlined
def _fill_cache(tables: Tables, net: NetWorth, state: _Decision, server: int) -> float:
    """Take programs by their worth per size while any fits, and return their worth."""
    cache, room, total = state.caches[server], tables.servers[server, LIMIT], 0.0
    for j in range(len(cache)):
        cache[j] = False
    while True:
        best, best_worth, best_density = -1, 0.0, 0.0
        for j in range(len(cache)):
            worth = net.if_run[server, j] if state.runs[server, j] else net.otherwise[server, j]
            size = tables.programs[j, SIZE]
            if not cache[j] and size <= room and worth / (size + 1e-100) > best_density:
                best, best_worth, best_density = j, worth, worth / (size + 1e-100)
        if best < 0:
            return total
        cache[best], room, total = True, room - tables.programs[best, SIZE], total + best_worth
