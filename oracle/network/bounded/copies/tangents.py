"""Tangents bound the contention, and Newton steps improve the points t at which they touch.

A job's *root* a is the square root of its cost alone. Jobs that share a resource cost

    sum(a) ** 2 >= sum(2 a t + max(a - t, 0) ** 2) - t ** 2, for any t >= 0.

At t = 0 each job pays as if it were alone, and at t = sum(a) the two sides are equal. An uplink or
downlink has one t in each round. A CPU has one for each round and cache, since its load depends on
the cache.

The bound is concave in t ** 2. Call min(a / t, 1) a job's *share*. If each job is there with a
probability p, the slope is sum(p * share) - 1. At the temperature T, the curvature is about
sum(p * share ** 2) / T. A step is the slope over the curvature. It cannot make the bound invalid.
"""

import math
from typing import TypeVar

import numpy as np

from mec_gym.core.arrays import Floats, Singles
from mec_gym.core.compiling import compiled, inlined
from mec_gym.network.model.costs import DOWNLINK, UPLINK, job_roots, lone_costs
from mec_gym.network.model.tables import ACTIVE, BETA, CELL, PROGRAM, Tables
from oracle.network.bounded.copies.arrays import MAX_MULTIPLIER, ROUNDING, TINY, Sweep
from oracle.network.bounded.copies.lanes import HUGE, ONE, ZERO, Temperature, clip
from oracle.network.routes import LOCAL, NUM_KINDS, STAY, UPLOAD, fill_routes

MAX_COST = 1e6  # A route's cost is capped at this many units.
_MOMENTUM = 0.9
_DAMPING = 0.2  # Steps are short because all rounds move at once.
# A radio's jobs are summed up by sum(p * share), sum(p * share ** 2) and the largest a ** 2.
_SHARES, _SQUARED_SHARES, _LARGEST, _NUM_SUMS = range(4)
_HALF, _EIGHTH = np.float32(0.5), np.float32(1 / 8)

Number = TypeVar("Number", np.float32, Floats)


@compiled
def write_routes(tables: Tables, sweep: Sweep) -> None:
    """Fill the users' routes, with the radio tangents and the miss multipliers, rounding down."""
    routes, multipliers, row = sweep.costs.routes, sweep.multipliers, np.zeros(NUM_KINDS)
    for at in range(len(routes)):
        tangents = multipliers.radio_tangent[at]
        for user in range(tables.tasks.shape[1]):
            task = tables.tasks[at, user]
            for place in range(routes.shape[1]):
                server, program = max(place - 1, 0), int(task[PROGRAM])
                for hit in range(2 if place else 1):
                    present = hit > 0 or tables.installed[server, program]
                    fill_routes(tables, task, place, present, tangents, True, row)
                    if at + 1 == len(routes):  # A result must go to the phone.
                        row[UPLOAD] = row[STAY] = np.inf
                    is_miss = task[ACTIVE] > 0 and not hit
                    credit = multipliers.miss[at, server, program] if is_miss else 0.0
                    for kind in range(NUM_KINDS):
                        cost = min(row[kind] / sweep.costs.unit, MAX_COST)
                        cost -= credit if kind in (UPLOAD, STAY) else 0.0
                        cost -= ROUNDING * abs(cost)
                        routes[at, place, hit, kind, user] = HUGE if row[kind] == np.inf else cost


@inlined
def waiting_cost(root: Number, tangent: Number) -> Number:
    """What a job pays beyond its cost alone, a ** 2. `root` must be min(a, t)."""
    return root * (tangent + tangent - root)


@inlined
def update_cpu_tangent(sweep: Sweep, at: int, server: int, cache: int, temp: Temperature) -> None:
    """Take a Newton step in t ** 2 for one cache, and fill its row of `sweep.waiting`."""
    roots, reduced = sweep.costs.cpu_roots[at, server], sweep.reduced[cache]
    server_lane, tangent = sweep.layout.program.shape[1], sweep.multipliers.cpu_tangent[at, cache]
    level, per_tangent = reduced[server_lane], ONE / tangent
    shares, curvature, all_squared, num_jobs = ZERO, ZERO, ZERO, TINY
    for lane in range(len(roots)):
        # The user is there with p = exp(-d), where d is its reduced cost above the server's, over
        # T. The polynomial (1 - d / 8) ** 8 is close to that, and vectorizes.
        p = clip(ONE - (reduced[lane] - level) * temp.inverse * _EIGHTH, ZERO, ONE)
        p *= p
        p *= p
        p *= p
        share = min(roots[lane] * per_tangent, ONE)
        shares += p * share
        curvature += p * share * share
        all_squared += share * share
        num_jobs += ONE if share > 0 else ZERO
    curvature += all_squared / num_jobs  # This allows for one more job that a lower t may attract.
    square, waiting = tangent * tangent, sweep.waiting[cache]
    # The second term is the curvature from the shares themselves, which fall as t rises.
    step = (shares - ONE) / (curvature * temp.inverse + _HALF / (square + temp.level))
    tangent = np.sqrt(clip(square + step, _HALF * square + TINY, MAX_MULTIPLIER))
    for lane in range(len(waiting)):
        waiting[lane] = waiting_cost(min(roots[lane], tangent), tangent)
    waiting[server_lane] = -sweep.layout.server_weight * tangent * tangent
    sweep.multipliers.cpu_tangent[at, cache] = tangent


@compiled
def update_radio_tangents(tables: Tables, sweep: Sweep, temperature: float) -> None:
    """Take a damped Newton step with momentum in the t ** 2 of each uplink and downlink."""
    tangents, momentum = sweep.multipliers.radio_tangent, sweep.radio_momentum
    rounds, resources, servers = tangents.shape
    scale = tables.constants[BETA] / (_DAMPING * (temperature * sweep.costs.unit))
    for at in range(rounds):
        sums = np.zeros((resources, servers, _NUM_SUMS))
        for user, task in enumerate(tables.tasks[at]):
            if task[ACTIVE]:
                _add_task(tables, task, sweep.probabilities[at, :, :, :, user], tangents[at], sums)
        for resource in (UPLINK, DOWNLINK):
            for server in range(servers):
                shares, squared_shares, largest = sums[resource, server]
                if largest > 0:
                    radio = at, resource, server
                    square = tangents[radio] ** 2
                    curvature = squared_shares + largest / max(square, largest)  # as for a CPU
                    step = (shares - 1) / (scale * curvature + 1 / (square + largest))
                    momentum[radio] = max(_MOMENTUM * momentum[radio] + step, -square)
                    tangents[radio] = math.sqrt(square + momentum[radio])


@inlined
def _add_task(tables: Tables, task: Floats, taken: Singles, tangents: Floats, sums: Floats) -> None:
    """Add the task's radio jobs to the sums. `taken[place, hit, kind]` is a probability."""
    cell, downloads = int(task[CELL]), 0.0
    for place in range(1, len(taken)):
        downloads += taken[place, 0, LOCAL]
        for hit in range(2):
            present = hit > 0 or tables.installed[place - 1, int(task[PROGRAM])]
            for kind in range(UPLOAD, STAY + 1):
                source = place if kind == STAY else 0
                up = job_roots(lone_costs(tables, task, source, place, present))[UPLINK]
                _add_job(up, taken[place, hit, kind], tangents[UPLINK, cell], sums[UPLINK, cell])
    down = job_roots(lone_costs(tables, task, 1, 0, False))[DOWNLINK]
    _add_job(down, downloads, tangents[DOWNLINK, cell], sums[DOWNLINK, cell])


@inlined
def _add_job(root: float, probability: float, tangent: float, sums: Floats) -> None:
    """Add one job to the sums of its radio."""
    if root > 0:
        share = 1.0 if root >= tangent else root / tangent
        sums[_SHARES] += probability * share
        sums[_SQUARED_SHARES] += probability * share * share
        sums[_LARGEST] = max(sums[_LARGEST], root * root)
