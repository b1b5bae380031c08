"""The users' menus when the links' contention is priced, and the steps that improve those prices.

Jobs of roots a cost the square of their sum. For any t >= 0, that is at least the sum over jobs of
2 a t + max(a - t, 0) ** 2, less t ** 2. At t = 0 each job is alone; at the true load it is exact.
"""

import math

import numpy as np

from mec_gym.base.arrays import Floats, Singles
from mec_gym.base.compiling import compiled, inlined
from mec_gym.network.model.costs import DOWNLINK, UPLINK, demand
from mec_gym.network.model.tables import ACTIVE, BETA, CELL, PROGRAM, Tables
from oracle.network.bounded.copies.soft import NEVER
from oracle.network.menus import HOME, NUM_COLUMNS, SEND, STAY, Crowd, job_roots, quote

MAX_COST = 1e6  # in units; lowering a cost keeps a bound valid
ROUNDING = 2e-7  # float32 is off by less than this share
_MOMENTUM = 0.9
_DAMPING = 0.2  # all rounds move at once, and a user answers to several
_ASKED, _RESPONSE, _LARGEST = range(3)


@compiled
def write_menus(
    tables: Tables, loads: Floats, rewards: Singles, unit: float, menus: Singles
) -> None:
    """Fill the users' lanes of the menus, rounding down.

    Args:
        loads: (R + 1, 3, S) each t, which is 0 for the CPUs.
        rewards: (R + 1, S, N) what a miss earns, in units.
    """
    row = np.zeros(NUM_COLUMNS)
    for at in range(len(menus)):
        crowd = Crowd(loads[at], 1.0)
        for user in range(tables.tasks.shape[1]):
            task = tables.tasks[at, user]
            for place in range(menus.shape[1]):
                server, program = max(place - 1, 0), int(task[PROGRAM])
                for hit in range(2 if place else 1):
                    present = hit > 0 or tables.installed[server, program]
                    quote(tables, task, place, present, crowd, row)
                    if at + 1 == len(menus):
                        row[SEND] = row[STAY] = np.inf
                    reward = rewards[at, server, program] if task[ACTIVE] and not hit else 0.0
                    for column in range(NUM_COLUMNS):
                        earned = reward if column in (SEND, STAY) else 0.0
                        menus[at, place, hit, column, user] = _scaled(row[column], unit, earned)


@inlined
def _scaled(cost: float, unit: float, reward: float) -> float:
    if cost == np.inf:
        return float(NEVER)
    net = min(cost / unit, MAX_COST) - reward
    return net - ROUNDING * abs(net)


@compiled
def move_tangents(
    tables: Tables, chances: Singles, heat: float, loads: Floats, speeds: Floats
) -> None:
    """Take a damped Newton step with momentum in each t ** 2, in which the bound is concave.

    Args:
        chances: Of each entry of the menus.
        heat: The TEC over which a chance changes by a factor of e.
        speeds: Each t ** 2's last change.
    """
    stiffness = tables.constants[BETA] / (_DAMPING * heat)
    for at in range(len(loads)):
        sums = np.zeros((3, loads.shape[2], 3))
        for user in range(tables.tasks.shape[1]):
            task = tables.tasks[at, user]
            if task[ACTIVE]:
                _count_task(tables, task, chances[at, :, :, :, user], loads[at], sums)
        for kind in (UPLINK, DOWNLINK):
            for server in range(loads.shape[2]):
                own, which = sums[kind, server], (at, kind, server)
                square, largest = loads[which] ** 2, own[_LARGEST]
                if largest > 0:
                    response = own[_RESPONSE] + largest / max(square, largest)
                    step = (own[_ASKED] - 1) / (stiffness * response + 1 / (square + largest))
                    speeds[which] = max(_MOMENTUM * speeds[which] + step, -square)
                    loads[which] = math.sqrt(square + speeds[which])


@inlined
def _count_task(tables: Tables, task: Floats, chance: Singles, loads: Floats, sums: Floats) -> None:
    cell, fetched, down = int(task[CELL]), 0.0, job_roots(demand(tables, task, 1, 0, False))[1]
    for place in range(1, len(chance)):
        fetched += chance[place, 0, HOME]
        for hit in range(2):
            present = hit > 0 or tables.installed[place - 1, int(task[PROGRAM])]
            for column in range(SEND, STAY + 1):
                source = place if column == STAY else 0
                up = job_roots(demand(tables, task, source, place, present))[0]
                _count_job(up, chance[place, hit, column], loads[UPLINK, cell], sums[UPLINK, cell])
    _count_job(down, fetched, loads[DOWNLINK, cell], sums[DOWNLINK, cell])


@inlined
def _count_job(root: float, chance: float, load: float, sums: Floats) -> None:
    """A job pays this share of a rise in t ** 2."""
    if root > 0:
        share = 1.0 if root >= load else root / load
        sums[_ASKED] += chance * share
        sums[_RESPONSE] += chance * share * share
        sums[_LARGEST] = max(sums[_LARGEST], root * root)
