"""One user's choices as a shortest path over its places, when the others are only loads.

A menu (rounds, 1 + S, 4) has the TEC of each way to run each task. A wire's time is a part for each
of its ends, so a round takes S steps in place of S * S.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import inlined
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK, Demand, demand, uncontended_tec
from mec_gym.network.model.tables import (
    ACTIVE,
    BACKHAUL_BPS,
    BETA,
    BITS,
    CELL,
    LOCAL_J,
    LOCAL_S,
    Tables,
)

# A menu's columns, for a place: run on the phone with the input at that place; run at that place
# with the input on the phone; the same with the input there already; that place's end of a wire.
HOME, SEND, STAY, WIRE = range(4)
NUM_COLUMNS = 4


class Crowd(NamedTuple):
    """What a job finds on the links and CPUs in one round.

    A job of root a on a load t pays 2 a t + max(a - overlap * t, 0) ** 2 seconds. With no overlap,
    that is exactly what it adds to the jobs of the others.
    """

    loads: Floats  # (3, S) sums of roots
    overlap: float


def local_tec(network: Network) -> Floats:
    """(R + 1, U) each task's TEC on a phone that has its input."""
    tasks, beta = network.costs.tasks, network.system.beta
    return beta * tasks[..., LOCAL_S] + (1 - beta) * tasks[..., LOCAL_J]


@inlined
def quote(tables: Tables, task: Floats, place: int, hit: bool, crowd: Crowd, row: Floats) -> None:
    """Fill a menu's row (4,) for one task and place. An idle user's data can only stay."""
    row[HOME] = row[SEND] = row[STAY] = row[WIRE] = np.inf
    if not task[ACTIVE]:
        row[STAY if place else HOME] = 0.0
        return
    row[HOME] = _tec(tables, task, 0, demand(tables, task, place, 0, False), crowd)
    if place:
        row[SEND] = _tec(tables, task, place, demand(tables, task, 0, place, hit), crowd)
        row[STAY] = _tec(tables, task, place, demand(tables, task, place, place, hit), crowd)
        row[WIRE] = tables.constants[BETA] * task[BITS] / tables.servers[place - 1, BACKHAUL_BPS]


@inlined
def job_roots(asked: Demand) -> tuple[float, float, float]:
    """The roots of a task's jobs on the uplink, the downlink and the CPU."""
    up = asked.upload + asked.program_upload
    return math.sqrt(up), math.sqrt(asked.download), math.sqrt(asked.edge)


@inlined
def fill_values(menu: Floats, values: Floats) -> None:
    """From the last row of `values` (rounds + 1, 1 + S), the least cost to come in the others."""
    for at in range(len(menu) - 1, -1, -1):
        costs, after, by_wire = menu[at], values[at + 1], np.inf
        at_home = costs[0, HOME] + after[0]
        for place in range(1, len(costs)):
            by_wire = min(by_wire, costs[place, WIRE] + costs[place, STAY] + after[place])
            at_home = min(at_home, costs[place, SEND] + after[place])
        values[at, 0] = at_home
        for place in range(1, len(costs)):
            leaving = min(costs[place, HOME] + after[0], costs[place, WIRE] + by_wire)
            values[at, place] = min(costs[place, STAY] + after[place], leaving)


@inlined
def follow_values(menu: Floats, values: Floats, path: Ints) -> None:
    """From the first place of `path` (rounds + 1,), fill in the cheapest way on."""
    for at in range(len(menu)):
        costs, source = menu[at], path[at]
        best, least = 0, costs[source, HOME] + values[at + 1, 0]
        for place in range(1, len(costs)):
            cost = costs[place, STAY if source else SEND] + values[at + 1, place]
            if source and source != place:
                cost += costs[source, WIRE] + costs[place, WIRE]
            if cost < least:
                best, least = place, cost
        path[at + 1] = best


@inlined
def _tec(tables: Tables, task: Floats, place: int, asked: Demand, crowd: Crowd) -> float:
    (up, down, cpu), cell, beta = job_roots(asked), int(task[CELL]), tables.constants[BETA]
    seconds = _job_s(up, crowd.loads[UPLINK, cell], crowd.overlap)
    seconds += _job_s(down, crowd.loads[DOWNLINK, cell], crowd.overlap)
    seconds += _job_s(cpu, crowd.loads[CPU, max(place - 1, 0)], crowd.overlap)
    return uncontended_tec(beta, asked) + beta * seconds


@inlined
def _job_s(root: float, load: float, overlap: float) -> float:
    own = max(root - overlap * load, 0.0)
    return 2 * root * load + own * own
