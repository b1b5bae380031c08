"""With the other users reduced to loads, one user's best places are a shortest path.

A route is a way to run one task. `routes[round, place, kind]` is its TEC, and the kinds are:

- LOCAL: the task runs on the phone, and its input is at the place.
- UPLOAD: the task runs at the place, and its input is on the phone.
- STAY: the task runs at the place, and its input is there already.
- WIRE: this is the place's end of a wire. Input from another server pays STAY and both ends, so a
  round takes S steps in place of S * S.
"""

import numpy as np

from mec_gym import Network
from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined
from mec_gym.network.model import costs
from mec_gym.network.model import tables as columns
from mec_gym.network.model.tables import ACTIVE, BACKHAUL_BPS, BETA, BITS, CELL, Tables

LOCAL, UPLOAD, STAY, WIRE = range(4)
NUM_KINDS = 4


def local_tec(network: Network) -> Floats:
    """Return, by [round, user], the TEC of each task on a phone that has its input."""
    tasks, beta = network.costs.tasks, network.system.beta
    return beta * tasks[..., columns.LOCAL_S] + (1 - beta) * tasks[..., columns.LOCAL_J]


@inlined
def fill_routes(
    tables: Tables, task: Floats, place: int, hit: bool, loads: Floats, for_bound: bool, row: Floats
) -> None:
    """Fill `row[kind]` for one task and place. An idle user's data can only stay.

    A job pays what it adds to the delays at these loads. For a bound, the loads are tangent points
    and it pays `tangent_delay`.
    """
    row[LOCAL] = row[UPLOAD] = row[STAY] = row[WIRE] = np.inf
    if not task[ACTIVE]:
        row[STAY if place else LOCAL] = 0.0
        return
    row[LOCAL] = _tec(tables, task, place, 0, False, loads, for_bound)
    if place:
        row[UPLOAD] = _tec(tables, task, 0, place, hit, loads, for_bound)
        row[STAY] = _tec(tables, task, place, place, hit, loads, for_bound)
        row[WIRE] = tables.constants[BETA] * task[BITS] / tables.servers[place - 1, BACKHAUL_BPS]


@inlined
def tangent_delay(root: float, tangent: float) -> float:
    """For every tangent >= 0, sum(roots) ** 2 >= sum(tangent_delay(roots)) - tangent ** 2."""
    excess = max(root - tangent, 0.0)
    return 2 * root * tangent + excess * excess


@inlined
def fill_values(routes: Floats, end: int, values: Floats) -> None:
    """Fill `values[round, place]` with the least cost to come, if the data must finish at `end`."""
    for place in range(values.shape[1]):
        values[-1, place] = 0.0 if place == end else np.inf
    for at in range(len(routes) - 1, -1, -1):
        tec, after, by_wire = routes[at], values[at + 1], np.inf
        from_phone = tec[0, LOCAL] + after[0]
        for place in range(1, len(tec)):
            by_wire = min(by_wire, tec[place, WIRE] + tec[place, STAY] + after[place])
            from_phone = min(from_phone, tec[place, UPLOAD] + after[place])
        values[at, 0] = from_phone
        for place in range(1, len(tec)):
            leaving = min(tec[place, LOCAL] + after[0], tec[place, WIRE] + by_wire)
            values[at, place] = min(tec[place, STAY] + after[place], leaving)


@inlined
def follow_values(routes: Floats, values: Floats, path: Ints) -> None:
    """Fill `path[1:]` with the places of the shortest path that starts at `path[0]`."""
    for at in range(len(routes)):
        tec, source = routes[at], path[at]
        best, least = 0, tec[source, LOCAL] + values[at + 1, 0]
        for place in range(1, len(tec)):
            cost = tec[place, STAY if source else UPLOAD] + values[at + 1, place]
            if source and source != place:
                cost += tec[source, WIRE] + tec[place, WIRE]
            if cost < least:
                best, least = place, cost
        path[at + 1] = best


@inlined
def _tec(
    tables: Tables, task: Floats, source: int, place: int, hit: bool, loads: Floats, for_bound: bool
) -> float:
    alone, beta = costs.lone_costs(tables, task, source, place, hit), tables.constants[BETA]
    roots, cell = costs.job_roots(alone), int(task[CELL])
    if for_bound:
        seconds = tangent_delay(roots[costs.UPLINK], loads[costs.UPLINK, cell])
        seconds += tangent_delay(roots[costs.DOWNLINK], loads[costs.DOWNLINK, cell])
        seconds += tangent_delay(roots[costs.CPU], loads[costs.CPU, max(place - 1, 0)])
    else:
        seconds = costs.marginal_delays(loads, roots, cell, place)
    return costs.uncontended_tec(beta, alone) + beta * seconds
