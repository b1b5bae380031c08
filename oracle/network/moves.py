"""The exact program's steps over the users' places. Each goes back over a part of a round.

Forwards, some users download, then data crosses wires between servers, and then the others upload
and all run. That also allows a download followed by an upload, which never beats the wire.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled
from mec_gym.network.model.costs import (
    NUM_CAUSES,
    charge_round,
    demand,
    uncontended_tec,
    weighed,
    wire_s_per_bit,
)
from mec_gym.network.model.tables import ACTIVE, BETA, BITS, CELL, CPU_HZ, CYCLES, Tables


class _Options(NamedTuple):
    """What each user may do in one step. The first 1 + S options leave its data where it is."""

    number: Ints  # (U,) of options
    ends: Ints  # (1 + 2 S, 2) the place before the step, and after it
    cost: Floats  # (U, 1 + 2 S, columns) the TEC of all but its job on the cell's link
    root: Floats  # likewise, the square root of that job's TEC alone


@compiled
def download(tables: Tables, at: int, values: Floats) -> Floats:
    """Any active user whose data is on a server may fetch it."""
    options, beta = _new_options(tables, at, values.shape[1], 0), tables.constants[BETA]
    servers = len(tables.servers)
    for user, task in enumerate(tables.tasks[at]):
        for server in range(servers):
            asked = demand(tables, task, 1 + server, 0, False)
            options.cost[user, 1 + servers + server] = beta * asked.wire
            options.root[user, 1 + servers + server] = math.sqrt(beta * asked.download)
    return _contend(tables.tasks[at], options, values)


@compiled
def cross_wires(tables: Tables, at: int, values: Floats) -> None:
    """Any active user's data may go from one server to another. This works in place."""
    places, stride = 1 + len(tables.servers), len(values)
    for task in tables.tasks[at]:
        stride //= places
        for row in range(len(values) if task[ACTIVE] and places > 2 else 0):
            source = row // stride % places
            for target in range(1, places if source else 0):
                cost = tables.constants[BETA] * task[BITS] * wire_s_per_bit(tables, source, target)
                here, there = values[row], values[row + (target - source) * stride]
                for column in range(len(here)):
                    here[column] = min(here[column], there[column] + cost)


@compiled
def upload(tables: Tables, at: int, places: Ints, hits: Bools, values: Floats) -> Floats:
    """Every active user runs where its data is, or sends that from its phone to a server."""
    options, beta = _new_options(tables, at, values.shape[1], 1), tables.constants[BETA]
    for user, task in enumerate(tables.tasks[at]):
        for option in range(len(options.ends) if task[ACTIVE] else 0):
            source, place = options.ends[option]
            on_miss = demand(tables, task, source, place, False)
            on_hit = demand(tables, task, source, place, True)
            costs = uncontended_tec(beta, on_miss), uncontended_tec(beta, on_hit)
            jobs = on_miss.upload + on_miss.program_upload, on_hit.upload
            roots = math.sqrt(beta * jobs[0]), math.sqrt(beta * jobs[1])
            for column, hit in enumerate(hits[user, max(place - 1, 0)]):
                options.cost[user, option, column] = costs[1] if hit else costs[0]
                options.root[user, option, column] = roots[1] if hit else roots[0]
    return _contend(tables.tasks[at], options, _with_cpus(tables, at, places, values))


@compiled
def round_costs(tables: Tables, at: int, source: Ints, places: Ints, held: Bools) -> Floats:
    """The round's TEC for each row of places; infinite where that moves an idle user's data."""
    costs = np.zeros(len(places))
    spent, roots = np.zeros((len(source), NUM_CAUSES)), np.zeros((3, len(held)))
    for row, place in enumerate(places):
        charge_round(tables, at, source, place, held, roots, spent)
        for user in range(len(source)):
            stays = tables.tasks[at, user, ACTIVE] > 0 or place[user] == source[user]
            costs[row] += weighed(tables, spent[user]) if stays else np.inf
    return costs


@compiled
def _new_options(tables: Tables, at: int, columns: int, server_end: int) -> _Options:
    """Options of no cost. The moves join the phone with each server, which is their end 0 or 1."""
    servers, tasks = len(tables.servers), tables.tasks[at]
    count, ends = np.empty(len(tasks), np.int64), np.zeros((1 + 2 * servers, 2), np.int64)
    for user in range(len(tasks)):
        count[user] = 1 + servers * (2 if tasks[user, ACTIVE] else 1)
    for place in range(1, 1 + servers):
        ends[place, 0] = ends[place, 1] = ends[servers + place, server_end] = place
    shape = (len(tasks), len(ends), columns)
    return _Options(count, ends, np.zeros(shape), np.zeros(shape))


@compiled
def _with_cpus(tables: Tables, at: int, places: Ints, values: Floats) -> Floats:
    """The values plus the jobs on the servers' CPUs, which depend on the places alone."""
    total, roots = np.empty_like(values), np.zeros(1 + len(tables.servers))
    for row, place in enumerate(places):
        roots[:] = 0.0
        for user, task in enumerate(tables.tasks[at]):
            roots[place[user]] += math.sqrt(task[CYCLES])
        seconds = 0.0
        for server in range(len(tables.servers)):
            seconds += roots[1 + server] ** 2 / tables.servers[server, CPU_HZ]
        for column in range(values.shape[1]):
            total[row, column] = values[row, column] + tables.constants[BETA] * seconds
    return total


@compiled
def _contend(tasks: Floats, options: _Options, values: Floats) -> Floats:
    """Try every combination of options, depth first, with each cell's users after one another.

    A link's jobs together cost the square of the sum of their roots. `cost` and `load` hold the
    cost so far, and that sum for the current cell, at each depth.
    """
    users, columns, places = len(tasks), values.shape[1], (len(options.ends) + 1) // 2
    order = [user for cell in range(places) for user in range(users) if tasks[user, CELL] == cell]
    best = np.full_like(values, np.inf)
    cost, load = np.zeros((users + 1, columns)), np.zeros((users + 1, columns))
    rows, chosen = np.zeros((users + 1, 2), np.int64), np.full(users, -1)
    depth = 0
    while depth >= 0:
        user, option = order[depth], chosen[depth] + 1
        if option == options.number[user]:
            chosen[depth] = -1
            depth -= 1
            continue
        chosen[depth] = option
        for end in range(2):
            rows[depth + 1, end] = rows[depth, end] + options.ends[option, end] * places ** (
                users - 1 - user
            )
        own, root = options.cost[user, option], options.root[user, option]
        so_far, others = cost[depth], load[depth]
        if depth + 1 == users:
            before, after = best[rows[users, 0]], values[rows[users, 1]]
            for column in range(columns):
                job = root[column] * (root[column] + 2 * others[column])
                before[column] = min(
                    before[column], so_far[column] + own[column] + job + after[column]
                )
        else:
            depth += 1
            same_cell = 1.0 if tasks[order[depth], CELL] == tasks[user, CELL] else 0.0
            for column in range(columns):
                job = root[column] * (root[column] + 2 * others[column])
                cost[depth, column] = so_far[column] + own[column] + job
                load[depth, column] = same_cell * (others[column] + root[column])
    return best
