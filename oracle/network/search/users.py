"""One user at a time moves to its best places, with the caches and the other users fixed."""

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined, without_allocation
from mec_gym.network.model.costs import add_jobs, is_hit, job_roots, lone_costs, prefetch_tec
from mec_gym.network.model.tables import ACTIVE, CELL, PROGRAM
from oracle.core.clock import WorkBudget
from oracle.network import routes as routing
from oracle.network.routes import LOCAL, NUM_KINDS, STAY, UPLOAD
from oracle.network.search.working_plan import WorkingPlan

SWEEPS = 3  # Each user moves at most this many times after a change of the caches.
ROUTE_WORK = 60  # Costing one task at one place takes this much.


def move_users(plan: WorkingPlan, order: Ints, sweeps: int, budget: WorkBudget) -> float:
    """Move the users in turn until none gains, or for that many sweeps. Return the TEC."""
    tec, loads = plan.measure()
    for _ in range(sweeps):
        if budget.spent:
            break
        _sweep(plan, order, loads)
        budget.spend(ROUTE_WORK * plan.place.size * (3 + plan.held.shape[1]))
        before, (tec, loads) = tec, plan.measure()
        if not tec < before:
            break
    return tec


@compiled
def _sweep(plan: WorkingPlan, order: Ints, loads: Floats) -> None:
    rounds, places = len(plan.held), 1 + plan.held.shape[1]
    routes, values = np.zeros((rounds, places, NUM_KINDS)), np.zeros((rounds + 1, places))
    for user in order:
        add_user(plan, user, -1.0, loads)
        write_user_routes(plan, user, loads, plan.held, routes)
        routing.fill_values(routes, plan.place[-1, user], values)
        routing.follow_values(routes, values, plan.place[:, user])
        add_user(plan, user, 1.0, loads)


@without_allocation
def add_user(plan: WorkingPlan, user: int, sign: float, loads: Floats) -> None:
    """Add the user's jobs to the loads of all rounds. A sign of -1 removes them."""
    tables, place, held = plan
    for at in range(len(held)):
        task, here = tables.tasks[at, user], place[at + 1, user]
        if task[ACTIVE]:
            hit = is_hit(tables, task, here, held[at])
            roots = job_roots(lone_costs(tables, task, place[at, user], here, hit))
            add_jobs(loads[at], roots, int(task[CELL]), here, sign)


@without_allocation
def write_user_routes(
    plan: WorkingPlan, user: int, loads: Floats, kept: Bools, routes: Floats
) -> None:
    """Fill the routes with what each adds to the TEC, given the loads of the other users.

    If an entry into the `kept` caches needs this user's miss, running elsewhere costs a prefetch.
    """
    tables, held = plan.tables, plan.held
    for at in range(len(held)):
        task = tables.tasks[at, user]
        for place in range(routes.shape[1]):
            hit = is_hit(tables, task, place, held[at])
            routing.fill_routes(tables, task, place, hit, loads[at], False, routes[at, place])
        if _entry_needs_user(plan, kept, at, user):
            here = plan.place[at + 1, user]
            prefetch = prefetch_tec(tables, here - 1, int(task[PROGRAM]))
            for place in range(routes.shape[1]):
                routes[at, place, LOCAL] += prefetch
                if place != here:
                    routes[at, place, UPLOAD] += prefetch
                    routes[at, place, STAY] += prefetch


@inlined
def _entry_needs_user(plan: WorkingPlan, held: Bools, at: int, user: int) -> bool:
    """Say whether the user's program enters after this round, and nobody else misses it there."""
    tasks, place = plan.tables.tasks[at], plan.place[at + 1]
    server, program = place[user] - 1, int(tasks[user, PROGRAM])
    if server < 0 or at + 1 == len(held) or not tasks[user, ACTIVE]:
        return False
    if held[at + 1, server, program] <= held[at, server, program]:
        return False
    misses = 0
    for other in range(len(place)):
        same = place[other] == place[user] and tasks[other, PROGRAM] == program
        misses += same and tasks[other, ACTIVE] > 0
    return misses == 1
