"""One server's cache is planned anew by a shortest path over its caches, and the users follow.

Each cache keeps one best history, and with it every user's least cost so far for each place. So no
user has yet had to decide where it ran. Users see the others as the loads of the present plan, so
the result is only a proposal, which the caller must measure.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined, without_allocation
from mec_gym.network.model.costs import prefetch_tec
from mec_gym.network.model.tables import ACTIVE, SWITCHING_COST
from oracle.network.routes import LOCAL, NUM_KINDS, STAY, UPLOAD, WIRE, fill_routes, fill_values
from oracle.network.search.neighborhood import Neighborhood, choose_origins, trace_back
from oracle.network.search.users import add_user, write_user_routes
from oracle.network.search.working_plan import WorkingPlan

_NOBODY = -1


class _WindowUsers(NamedTuple):
    """These are the users who have a task in the window, numbered from 0."""

    ids: Ints  # [user] is its number in the network.
    item: Ints  # [user, round] is the item of its task, or -1.
    routes: Floats  # [user, round, place, kind] is the cost with the present caches.
    by_hit: Floats  # [user, round, hit, kind] is the cost on this server, for a miss and a hit.
    values: Floats  # [user, round, place] is the cost to come with the present caches.


class _Histories(NamedTuple):
    """Each cache has the best history that ends in it."""

    so_far: Floats  # [user, place, cache] is the user's least cost so far.
    paid: Floats  # [cache] is the cost of the entries, or infinity if there is no history.
    origin: Ints  # [round, cache] is the cache one round earlier.
    missed_by: Ints  # [round, item, cache] is the user who can miss the item most cheaply.


def replan(plan: WorkingPlan, free: Neighborhood, loads: Floats) -> None:
    """Rewrite the free programs' schedule, and send a user to miss each one that needs it.

    The other places are left for `move_users`. Nothing changes if no schedule fits.
    """
    users = _window_users(plan, free, loads)
    items, caches = free.holds.shape
    histories = _Histories(
        np.full((len(users.ids), users.routes.shape[2], caches), np.inf),
        np.where(free.fits[0], 0.0, np.inf),
        np.zeros(free.fits.shape, np.int64),
        np.full((len(plan.held), items, caches), _NOBODY),
    )
    histories.so_far[np.arange(len(users.ids)), plan.place[0, users.ids]] = 0.0
    _extend(plan, free, users, histories)
    if histories.paid.min() < np.inf:
        _write_back(plan, free, users, histories)


def _window_users(plan: WorkingPlan, free: Neighborhood, loads: Floats) -> _WindowUsers:
    tasks, (rounds, servers, _) = plan.tables.tasks, plan.held.shape
    ids = np.flatnonzero(tasks[..., ACTIVE].any(axis=0))
    users = _WindowUsers(
        ids,
        np.ascontiguousarray(free.items(plan).T[ids]),
        np.empty((len(ids), rounds, 1 + servers, NUM_KINDS)),
        np.empty((len(ids), rounds, 2, NUM_KINDS)),
        np.empty((len(ids), rounds + 1, 1 + servers)),
    )
    kept = plan.held.copy()
    kept[:, free.server, free.programs] = False
    _cost_users(plan, 1 + free.server, loads, kept, users)
    return users


@without_allocation
def _cost_users(
    plan: WorkingPlan, here: int, loads: Floats, kept: Bools, out: _WindowUsers
) -> None:
    for index, user in enumerate(out.ids):
        routes, by_hit = out.routes[index], out.by_hit[index]
        add_user(plan, user, -1.0, loads)
        write_user_routes(plan, user, loads, kept, routes)
        fill_values(routes, plan.place[-1, user], out.values[index])
        for at in range(len(routes)):
            task = plan.tables.tasks[at, user]
            for hit in range(2):
                fill_routes(plan.tables, task, here, hit > 0, loads[at], False, by_hit[at, hit])
                if routes[at, here, STAY] == np.inf:  # Another server needs this user's miss.
                    by_hit[at, hit, UPLOAD] = by_hit[at, hit, STAY] = np.inf
        add_user(plan, user, 1.0, loads)


@compiled
def _extend(
    plan: WorkingPlan, free: Neighborhood, users: _WindowUsers, histories: _Histories
) -> None:
    """Take the histories through every round but the last, whose cache and places are kept."""
    items, caches = free.holds.shape
    after, least, paid = np.zeros(histories.so_far.shape), np.zeros(caches), np.zeros(caches)
    score, entry_extra, prefetch = np.zeros(caches), np.zeros((items, caches)), np.zeros(items)
    here, switching = 1 + free.server, plan.tables.constants[SWITCHING_COST]
    for item, program in enumerate(free.programs):
        prefetch[item] = prefetch_tec(plan.tables, free.server, program)
    for at in range(len(plan.held) - 1):
        for cache in range(caches):
            score[cache] = histories.paid[cache]
        for item in range(items):
            for cache in range(caches):
                entry_extra[item, cache] = prefetch[item]
        for user in range(len(after)):
            _run_task(free, users, (user, at), histories.so_far[user], after[user], least)
            _add_least_cost(after[user], users.values[user, at + 1], least, score)
            item = users.item[user, at]
            if item >= 0:
                there, to_come = after[user, here], users.values[user, at + 1, here]
                for cache in range(caches):
                    extra = there[cache] + to_come - least[cache]
                    if extra < entry_extra[item, cache]:
                        entry_extra[item, cache], histories.missed_by[at, item, cache] = extra, user
        choose_origins(free.arcs, entry_extra, switching, score, histories.origin[at + 1])
        _inherit(histories, after, at + 1, paid)
        for cache in range(caches):
            total = paid[cache] + _enter(free, histories, at, cache, prefetch, switching)
            possible = free.fits[at + 1, cache] and score[cache] < np.inf
            histories.paid[cache] = total if possible else np.inf


@inlined
def _run_task(
    free: Neighborhood, users: _WindowUsers, task: tuple, old: Floats, new: Floats, wired: Floats
) -> None:
    """Turn one user's least costs by [place, cache] before its task into those after it."""
    routes, item, caches = users.routes[task], users.item[task], len(wired)
    on_phone, ran_locally, local = old[0], new[0], routes[0, LOCAL]
    for cache in range(caches):
        ran_locally[cache], wired[cache] = on_phone[cache] + local, np.inf
    for place in range(1, len(routes)):
        there, download, wire = old[place], routes[place, LOCAL], routes[place, WIRE]
        for cache in range(caches):
            ran_locally[cache] = min(ran_locally[cache], there[cache] + download)
            wired[cache] = min(wired[cache], there[cache] + wire)
    for place in range(1, len(routes)):
        is_free = item >= 0 and place == 1 + free.server
        on_miss = users.by_hit[task][0] if is_free else routes[place]
        on_hit = users.by_hit[task][1] if is_free else routes[place]
        sends, stays = (on_miss[UPLOAD], on_hit[UPLOAD]), (on_miss[STAY], on_hit[STAY])
        there, ran, wire, hits = old[place], new[place], on_hit[WIRE], free.holds[max(item, 0)]
        for cache in range(caches):
            send = sends[1] if hits[cache] else sends[0]
            stay = stays[1] if hits[cache] else stays[0]
            ran[cache] = min(on_phone[cache] + send, min(there[cache], wired[cache] + wire) + stay)


@inlined
def _add_least_cost(so_far: Floats, to_come: Floats, least: Floats, score: Floats) -> None:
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
    """Give each cache the costs of its origin."""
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
    free: Neighborhood, histories: _Histories, at: int, cache: int, prefetch: Floats, each: float
) -> float:
    """Return the cost of a cache's entries, and keep the users who miss them on the server."""
    origin, cost = histories.origin[at + 1, cache], 0.0
    for item in range(len(prefetch) if origin != cache else 0):
        if free.holds[item, cache] > free.holds[item, origin]:
            user = histories.missed_by[at, item, origin]
            cost += each + (prefetch[item] if user == _NOBODY else 0.0)
            for place in range(0 if user == _NOBODY else histories.so_far.shape[1]):
                if place != 1 + free.server:
                    histories.so_far[user, place, cache] = np.inf
    return cost


def _write_back(
    plan: WorkingPlan, free: Neighborhood, users: _WindowUsers, histories: _Histories
) -> None:
    caches = trace_back(free, histories.origin)
    held = free.holds[:, caches].T
    plan.held[:, free.server, free.programs] = held
    for at, item in np.argwhere(held[1:] > held[:-1]):
        if (index := histories.missed_by[at, item, caches[at]]) != _NOBODY:
            user = users.ids[index]
            busy = np.flatnonzero(plan.tables.tasks[at + 1 :, user, ACTIVE])
            plan.place[at + 1 : at + 2 + busy[0] if len(busy) else None, user] = 1 + free.server
