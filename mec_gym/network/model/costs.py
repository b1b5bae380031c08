"""What a round costs. The evaluator, the environments, the solvers and the policies run this code.

A place is 0 for the phone and 1 + s for server s. A job is a task's use of an uplink, a downlink or
a CPU. Its root is the square root of its time alone, and the load of a resource is the sum of its
jobs' roots. A job takes root * load seconds, so all the jobs together take load ** 2.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.network.model import tables as columns
from mec_gym.network.model.tables import ACTIVE, BACKHAUL_BPS, BETA, CELL, PROGRAM, Tables

UPLINK, DOWNLINK, CPU = range(3)  # Loads are indexed by [one of these, server].


class LoneCosts(NamedTuple):
    """The fields are the seconds, and then the joules, that a task takes if it is alone."""

    local: float
    edge: float
    upload: float
    download: float
    program_upload: float
    generation: float
    wire: float
    program_fetch: float
    local_j: float
    upload_j: float
    program_upload_j: float


# The columns of `spent` are those fields, with the time lost to other users after the seconds.
DELAY_CAUSES = (*LoneCosts._fields[:8], "contention")
ENERGY_CAUSES = ("local", "upload", "program_upload")
CONTENTION, FIRST_ENERGY, NUM_CAUSES = 8, 9, 12
_EDGE, _UPLOAD, _DOWNLOAD, _PROGRAM_UPLOAD = range(1, 5)


@inlined
def lone_costs(tables: Tables, task: Floats, source: int, place: int, hit: bool) -> LoneCosts:
    """Cost a task whose input is at `source`. `hit` says that the place has its program."""
    cell, bits = 1 + int(task[CELL]), task[columns.BITS]
    if place == 0:
        download = bits * task[columns.DOWNLINK_S_PER_BIT] if source else 0.0
        wire = bits * wire_s_per_bit(tables, source, cell) if source else 0.0
        local_s, local_j = task[columns.LOCAL_S], task[columns.LOCAL_J]
        return LoneCosts(local_s, 0.0, 0.0, download, 0.0, 0.0, wire, 0.0, local_j, 0.0, 0.0)
    program, server = tables.programs[int(task[PROGRAM])], tables.servers[place - 1]
    lacking = 0.0 if hit else program[columns.UPLOAD_BITS]
    sent, fetched = (0.0, lacking) if program[columns.PUBLIC] else (lacking, 0.0)
    upload = 0.0 if source else bits * task[columns.UPLINK_S_PER_BIT]
    program_upload = sent * task[columns.UPLINK_S_PER_BIT]
    wire = bits * wire_s_per_bit(tables, source if source else cell, place)
    return LoneCosts(
        local=0.0,
        edge=task[columns.CYCLES] / server[columns.CPU_HZ],
        upload=upload,
        download=0.0,
        program_upload=program_upload,
        generation=0.0 if hit else program[columns.GENERATION_S],
        wire=wire + sent * wire_s_per_bit(tables, cell, place),
        program_fetch=fetched / server[BACKHAUL_BPS],
        local_j=0.0,
        upload_j=upload * task[columns.POWER_W],
        program_upload_j=program_upload * task[columns.POWER_W],
    )


@inlined
def wire_s_per_bit(tables: Tables, first: int, second: int) -> float:
    """Return the time of a bit on the wire between two places that are servers."""
    if first == second:
        return 0.0
    rates = tables.servers[:, BACKHAUL_BPS]
    return 1 / rates[first - 1] + 1 / rates[second - 1]


@inlined
def uncontended_tec(beta: float, alone: LoneCosts) -> float:
    """Return the task's TEC without the time of its jobs."""
    seconds = alone.local + alone.generation + alone.wire + alone.program_fetch
    return beta * seconds + (1 - beta) * (alone.local_j + alone.upload_j + alone.program_upload_j)


@inlined
def lone_tec(beta: float, alone: LoneCosts) -> float:
    """Return the whole TEC of a task that is alone."""
    jobs = alone.edge + alone.upload + alone.program_upload + alone.download
    return uncontended_tec(beta, alone) + beta * jobs


@inlined
def job_roots(alone: LoneCosts | Floats, weight: float = 1.0) -> tuple[float, float, float]:
    """Return sqrt(weight * seconds) of the jobs on the uplink, the downlink and the CPU."""
    up = math.sqrt(weight * (alone[_UPLOAD] + alone[_PROGRAM_UPLOAD]))
    return up, math.sqrt(weight * alone[_DOWNLOAD]), math.sqrt(weight * alone[_EDGE])


@inlined
def add_jobs(loads: Floats, roots: Any, cell: int, place: int, weight: float) -> None:
    """Add a task's three roots, times the weight, to the loads. A weight of -1 removes them."""
    loads[UPLINK, cell] += weight * roots[UPLINK]
    loads[DOWNLINK, cell] += weight * roots[DOWNLINK]
    loads[CPU, max(place - 1, 0)] += weight * roots[CPU]


@inlined
def marginal_delay(root: Any, load: Any) -> Any:
    """Return (load + root) ** 2 - load ** 2, which is what one more job adds to all delays."""
    return 2 * root * load + root * root


@inlined
def marginal_delays(loads: Floats, roots: Any, cell: int, place: int) -> float:
    """Return the sum of `marginal_delay` over a task's three jobs."""
    delay = marginal_delay(roots[UPLINK], loads[UPLINK, cell])
    delay += marginal_delay(roots[DOWNLINK], loads[DOWNLINK, cell])
    return delay + marginal_delay(roots[CPU], loads[CPU, max(place - 1, 0)])


@inlined
def fetch_seconds(tables: Tables, server: Any, program: Any) -> Any:
    """Return the time to fetch a program from the core network and to generate it."""
    transfer = tables.programs[program, columns.UPLOAD_BITS] / tables.servers[server, BACKHAUL_BPS]
    return transfer + tables.programs[program, columns.GENERATION_S]


@inlined
def prefetch_tec(tables: Tables, server: int, program: int) -> float:
    """Return what a prefetch costs beyond the switching cost. It is infinite unless public."""
    weight = tables.constants[columns.PREFETCH_WEIGHT] * tables.constants[BETA]
    public = tables.programs[program, columns.PUBLIC]
    return weight * fetch_seconds(tables, server, program) if public else np.inf


@compiled
def prefetch_table(tables: Tables) -> Floats:
    """Return `prefetch_tec` by [server, program]."""
    costs = np.empty(tables.installed.shape)
    for server, program in np.ndindex(costs.shape):
        costs[server, program] = prefetch_tec(tables, server, program)
    return costs


@compiled
def entry_costs(tables: Tables, at: int, server: int, place: Ints) -> Floats:
    """Return what each program would pay to enter the cache after a round with these places."""
    costs, switching = np.empty(len(tables.programs)), tables.constants[columns.SWITCHING_COST]
    for program in range(len(costs)):
        costs[program] = switching + prefetch_tec(tables, server, program)
    for user in range(len(place)):
        if place[user] == 1 + server and tables.tasks[at, user, ACTIVE]:
            costs[int(tables.tasks[at, user, PROGRAM])] = switching
    return costs


@inlined
def is_hit(tables: Tables, task: Floats, place: int, held: Bools) -> bool:
    """Say whether the place is a server that holds the task's program or has it installed."""
    program = int(task[PROGRAM])
    return place > 0 and (held[place - 1, program] or tables.installed[place - 1, program])


@inlined
def charge_round(
    tables: Tables, at: int, source: Ints, place: Ints, held: Bools, loads: Floats, spent: Floats
) -> None:
    """Fill `spent[user, cause]` and the loads, for round `at` or for the results after the last.

    Each user's data goes from its `source` to its `place`. The caches are `held[server, program]`.
    """
    tasks = tables.tasks[at]
    loads[:] = 0.0
    spent[:] = 0.0
    for user in range(len(tasks)):
        task, here = tasks[user], place[user]
        if task[ACTIVE]:
            alone = lone_costs(tables, task, source[user], here, is_hit(tables, task, here, held))
            for cause in range(len(alone)):
                spent[user, cause + (cause >= CONTENTION)] = alone[cause]
            add_jobs(loads, job_roots(alone), int(task[CELL]), here, 1.0)
    for user in range(len(tasks)):
        cell, (up, down, cpu) = int(tasks[user, CELL]), job_roots(spent[user])
        spent[user, CONTENTION] = (
            up * (loads[UPLINK, cell] - up)
            + down * (loads[DOWNLINK, cell] - down)
            + cpu * (loads[CPU, max(place[user] - 1, 0)] - cpu)
        )


@inlined
def delay_and_energy(spent: Floats) -> tuple[float, float]:
    """Return the totals of one user's row of `spent`."""
    delay = energy = 0.0
    for cause in range(FIRST_ENERGY):
        delay += spent[cause]
    for cause in range(FIRST_ENERGY, NUM_CAUSES):
        energy += spent[cause]
    return delay, energy


@inlined
def weighed(tables: Tables, spent: Floats) -> float:
    """Return the TEC of one user's row of `spent`."""
    delay, energy = delay_and_energy(spent)
    return tables.constants[BETA] * delay + (1 - tables.constants[BETA]) * energy
