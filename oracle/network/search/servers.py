"""Planning one server's cache anew, with every user free to follow it.

It is a shortest path over the server's caches. Each cache keeps one best history, and with it every
user's least cost so far for each place, so that no user has yet had to decide where it ran. Users
see the others as the loads of the present plan, which makes the result a proposal to be measured.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined, without_allocation
from mec_gym.network.model.costs import prefetch_tec
from mec_gym.network.model.tables import ACTIVE, PUBLIC, SWITCHING_COST
from oracle.network.menus import HOME, NUM_COLUMNS, SEND, STAY, WIRE, Crowd, quote
from oracle.network.search.draft import Draft
from oracle.network.search.freedom import Freedom, choose_origins, trace_back
from oracle.network.search.users import add_jobs, value_menu, write_menu

_NOBODY = -1


class _Demand(NamedTuple):
    """The V users who have a task in the window."""

    users: Ints  # (V,)
    item: Ints  # (V, W) the task's index into the free programs, or -1
    menus: Floats  # (V, W, 1 + S, 4) in the present plan
    flipped: Floats  # (V, W, 2, 4) the server's row of that, on a miss and on a hit
    values: Floats  # (V, W + 1, 1 + S) the cost to come in the present plan


class _Histories(NamedTuple):
    """The best history that ends in each of the K caches."""

    so_far: Floats  # (V, 1 + S, K) each user's least cost, by where its data is
    paid: Floats  # (K,) for entries; infinite where there is no history
    origin: Ints  # (W, K) the cache one round earlier
    bringer: Ints  # (W, M, K) who best misses each program, after a round with each cache


def replan(draft: Draft, freedom: Freedom, loads: Floats) -> None:
    """Rewrite the free programs' schedule, and send a user to miss each one that needs it.

    The other places are left for `settle`. Nothing changes if no schedule fits.
    """
    demand = _demand(draft, freedom, loads)
    items, caches = freedom.holds.shape
    histories = _Histories(
        np.full((len(demand.users), demand.menus.shape[2], caches), np.inf),
        np.where(freedom.fits[0], 0.0, np.inf),
        np.zeros(freedom.fits.shape, np.int64),
        np.full((len(draft.held), items, caches), _NOBODY),
    )
    histories.so_far[np.arange(len(demand.users)), draft.place[0, demand.users]] = 0.0
    _extend(draft, freedom, demand, histories)
    if histories.paid.min() < np.inf:
        _write_back(draft, freedom, demand, histories)


def _demand(draft: Draft, freedom: Freedom, loads: Floats) -> _Demand:
    tasks, (rounds, servers, _) = draft.tables.tasks, draft.held.shape
    users = np.flatnonzero(tasks[..., ACTIVE].any(axis=0))
    demand = _Demand(
        users,
        np.ascontiguousarray(freedom.items(draft).T[users]),
        np.empty((len(users), rounds, 1 + servers, NUM_COLUMNS)),
        np.empty((len(users), rounds, 2, NUM_COLUMNS)),
        np.empty((len(users), rounds + 1, 1 + servers)),
    )
    promised = draft.held.copy()
    promised[:, freedom.server, freedom.programs] = False
    _write_menus(draft, 1 + freedom.server, loads, promised, demand)
    return demand


@without_allocation
def _write_menus(draft: Draft, here: int, loads: Floats, promised: Bools, demand: _Demand) -> None:
    for index, user in enumerate(demand.users):
        menu, flipped = demand.menus[index], demand.flipped[index]
        add_jobs(draft, user, -1.0, loads)
        write_menu(draft, user, loads, promised, menu)
        value_menu(menu, draft.place[-1, user], demand.values[index])
        for at in range(len(menu)):
            task, crowd = draft.tables.tasks[at, user], Crowd(loads[at], 0.0)
            for hit in range(2):
                quote(draft.tables, task, here, hit > 0, crowd, flipped[at, hit])
                if menu[at, here, STAY] == np.inf:  # its miss is needed on another server
                    flipped[at, hit, SEND] = flipped[at, hit, STAY] = np.inf
        add_jobs(draft, user, 1.0, loads)


@compiled
def _extend(draft: Draft, freedom: Freedom, demand: _Demand, histories: _Histories) -> None:
    """Take the histories through every round but the last, whose cache and places are kept."""
    items, caches = freedom.holds.shape
    after, spare = np.zeros(histories.so_far.shape), np.zeros((2, caches))
    score, regret, prefetch = np.zeros(caches), np.zeros((items, caches)), np.zeros(items)
    for item, program in enumerate(freedom.programs):
        public = draft.tables.programs[program, PUBLIC]
        prefetch[item] = prefetch_tec(draft.tables, freedom.server, program) if public else np.inf
    for at in range(len(draft.held) - 1):
        for cache in range(caches):
            score[cache] = histories.paid[cache]
        for item in range(items):
            for cache in range(caches):
                regret[item, cache] = prefetch[item]
        for user in range(len(after)):
            _run_task(freedom, demand, (user, at), histories.so_far[user], after[user], spare[0])
            least = spare[0]
            _appraise(after[user], demand.values[user, at + 1], least, score)
            item = demand.item[user, at]
            if item >= 0:
                here = 1 + freedom.server
                there, to_come = after[user, here], demand.values[user, at + 1, here]
                for cache in range(caches):
                    extra = there[cache] + to_come - least[cache]
                    if extra < regret[item, cache]:
                        regret[item, cache], histories.bringer[at, item, cache] = extra, user
        switching = draft.tables.constants[SWITCHING_COST]
        choose_origins(freedom.links, regret, switching, score, histories.origin[at + 1])
        _inherit(histories, after, at + 1, spare[1])
        for cache in range(caches):
            paid = spare[1, cache] + _enter(freedom, histories, (at, cache), prefetch, switching)
            possible = freedom.fits[at + 1, cache] and score[cache] < np.inf
            histories.paid[cache] = paid if possible else np.inf


@inlined
def _run_task(
    freedom: Freedom, demand: _Demand, task: tuple[int, int], old: Floats, new: Floats, hub: Floats
) -> None:
    """One user's least costs (1 + S, K) after its task, from those before."""
    menu, item, caches = demand.menus[task], demand.item[task], len(hub)
    at_home, home, local = old[0], new[0], menu[0, HOME]
    for cache in range(caches):
        home[cache], hub[cache] = at_home[cache] + local, np.inf
    for place in range(1, len(menu)):
        there, fetch, wire = old[place], menu[place, HOME], menu[place, WIRE]
        for cache in range(caches):
            home[cache] = min(home[cache], there[cache] + fetch)
            hub[cache] = min(hub[cache], there[cache] + wire)
    for place in range(1, len(menu)):
        free = item >= 0 and place == 1 + freedom.server
        on_miss = demand.flipped[task][0] if free else menu[place]
        on_hit = demand.flipped[task][1] if free else menu[place]
        sends, stays = (on_miss[SEND], on_hit[SEND]), (on_miss[STAY], on_hit[STAY])
        there, ran, wire, hits = old[place], new[place], on_hit[WIRE], freedom.holds[max(item, 0)]
        for cache in range(caches):
            send = sends[1] if hits[cache] else sends[0]
            stay = stays[1] if hits[cache] else stays[0]
            ran[cache] = min(at_home[cache] + send, min(there[cache], hub[cache] + wire) + stay)


@inlined
def _appraise(so_far: Floats, to_come: Floats, least: Floats, score: Floats) -> None:
    """Add to each cache's score the `least` that one user can pay in all."""
    for cache in range(len(least)):
        least[cache] = np.inf
    for place in range(len(to_come)):
        there, rest = so_far[place], to_come[place]
        for cache in range(len(least)):
            least[cache] = min(least[cache], there[cache] + rest)
    for cache in range(len(least)):
        score[cache] += least[cache]


@inlined
def _inherit(histories: _Histories, after: Floats, at: int, paid: Floats) -> None:
    origin = histories.origin[at]
    for cache in range(len(origin)):
        paid[cache] = histories.paid[origin[cache]]
    for user in range(len(after)):
        for place in range(after.shape[1]):
            own, inherited = histories.so_far[user, place], after[user, place]
            for cache in range(len(origin)):
                own[cache] = inherited[np.uint64(origin[cache])]


@inlined
def _enter(
    freedom: Freedom, histories: _Histories, state: tuple[int, int], prefetch: Floats, each: float
) -> float:
    """Tie the bringers of a cache's new programs to the server; return the entries' price."""
    (at, cache), price = state, 0.0
    origin = histories.origin[at + 1, cache]
    for item in range(len(prefetch) if origin != cache else 0):
        if freedom.holds[item, cache] > freedom.holds[item, origin]:
            user = histories.bringer[at, item, origin]
            price += each + (prefetch[item] if user == _NOBODY else 0.0)
            for place in range(0 if user == _NOBODY else histories.so_far.shape[1]):
                if place != 1 + freedom.server:
                    histories.so_far[user, place, cache] = np.inf
    return price


def _write_back(draft: Draft, freedom: Freedom, demand: _Demand, histories: _Histories) -> None:
    caches = trace_back(freedom, histories.origin)
    held = freedom.holds[:, caches].T
    draft.held[:, freedom.server, freedom.programs] = held
    for at, item in np.argwhere(held[1:] > held[:-1]):
        if (index := histories.bringer[at, item, caches[at]]) != _NOBODY:
            user = demand.users[index]
            busy = np.flatnonzero(draft.tables.tasks[at + 1 :, user, ACTIVE])
            draft.place[at + 1 : at + 2 + busy[0] if len(busy) else None, user] = 1 + freedom.server
