"""Moving one user at a time to its best places, with the caches and the others fixed."""

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined, without_allocation
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, demand, is_hit, prefetch_tec
from mec_gym.network.model.tables import ACTIVE, CELL, PROGRAM, PUBLIC
from oracle.network.effort import Effort
from oracle.network.menus import (
    HOME,
    NUM_COLUMNS,
    SEND,
    STAY,
    Crowd,
    fill_values,
    follow_values,
    job_roots,
    quote,
)
from oracle.network.search.draft import Draft

SWEEPS = 3  # after a change of the caches
QUOTE_WORK = 60  # for a task and a place


def settle(draft: Draft, order: Ints, sweeps: int, effort: Effort) -> float:
    """Move the users in turn until none gains, or for that many sweeps. Return the TEC."""
    tec, loads = draft.measure()
    for _ in range(sweeps):
        if effort.spent:
            break
        _move_users(draft, order, loads)
        effort.spend(QUOTE_WORK * draft.place.size * (3 + draft.held.shape[1]))
        before, (tec, loads) = tec, draft.measure()
        if not tec < before:
            break
    return tec


@compiled
def _move_users(draft: Draft, order: Ints, loads: Floats) -> None:
    rounds, servers, _ = draft.held.shape
    menu, values = np.zeros((rounds, 1 + servers, NUM_COLUMNS)), np.zeros((rounds + 1, 1 + servers))
    for user in order:
        add_jobs(draft, user, -1.0, loads)
        write_menu(draft, user, loads, draft.held, menu)
        value_menu(menu, draft.place[-1, user], values)
        follow_values(menu, values, draft.place[:, user])
        add_jobs(draft, user, 1.0, loads)


@without_allocation
def add_jobs(draft: Draft, user: int, sign: float, loads: Floats) -> None:
    """Add the user's jobs to the loads, or take them off."""
    tables, place, held = draft
    for at in range(len(held)):
        task, here = tables.tasks[at, user], place[at + 1, user]
        if task[ACTIVE]:
            hit = is_hit(tables, task, here, held[at])
            up, down, cpu = job_roots(demand(tables, task, place[at, user], here, hit))
            loads[at, UPLINK, int(task[CELL])] += sign * up
            loads[at, DOWNLINK, int(task[CELL])] += sign * down
            loads[at, CPU, max(here - 1, 0)] += sign * cpu


@without_allocation
def write_menu(draft: Draft, user: int, loads: Floats, promised: Bools, menu: Floats) -> None:
    """What each choice of the user adds to the TEC, given the loads of the others.

    Where an entry in `promised` (W, S, N) rests on this user's miss alone, to run elsewhere also
    costs the prefetch, or is ruled out.
    """
    tables, held = draft.tables, draft.held
    for at in range(len(held)):
        task, crowd = tables.tasks[at, user], Crowd(loads[at], 0.0)
        for place in range(menu.shape[1]):
            hit = is_hit(tables, task, place, held[at])
            quote(tables, task, place, hit, crowd, menu[at, place])
        if _brings_alone(draft, promised, at, user):
            here, program = draft.place[at + 1, user], int(task[PROGRAM])
            public = tables.programs[program, PUBLIC]
            fine = prefetch_tec(tables, here - 1, program) if public else np.inf
            for place in range(menu.shape[1]):
                menu[at, place, HOME] += fine
                if place != here:
                    menu[at, place, SEND] += fine
                    menu[at, place, STAY] += fine


@without_allocation
def value_menu(menu: Floats, end: int, values: Floats) -> None:
    """The least cost to come, for a user whose data must end at this place."""
    for place in range(values.shape[1]):
        values[-1, place] = 0.0 if place == end else np.inf
    fill_values(menu, values)


@inlined
def _brings_alone(draft: Draft, held: Bools, at: int, user: int) -> bool:
    tasks, place = draft.tables.tasks[at], draft.place[at + 1]
    server, program = place[user] - 1, int(tasks[user, PROGRAM])
    if server < 0 or at + 1 == len(held) or not tasks[user, ACTIVE]:
        return False
    if held[at + 1, server, program] <= held[at, server, program]:
        return False
    missers = 0
    for other in range(len(place)):
        same = place[other] == place[user] and tasks[other, PROGRAM] == program
        missers += same and tasks[other, ACTIVE] > 0
    return missers == 1
