"""What a round costs. The evaluator, the environments and the exact program all run this code.

A place is 0 for the phone and 1 + s for server s. An uplink, a downlink or a CPU whose jobs would
take t_1 ... t_k alone gives job i the time sqrt(t_i) * (sqrt(t_1) + ... + sqrt(t_k)).
"""

import math
from typing import NamedTuple

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import inlined
from mec_gym.network.model.tables import (
    ACTIVE,
    BACKHAUL_BPS,
    BETA,
    BITS,
    CELL,
    CPU_HZ,
    CYCLES,
    DOWNLINK_S_PER_BIT,
    GENERATION_S,
    LOCAL_J,
    LOCAL_S,
    POWER_W,
    PREFETCH_WEIGHT,
    PROGRAM,
    PUBLIC,
    UPLINK_S_PER_BIT,
    UPLOAD_BITS,
    Tables,
)

UPLINK, DOWNLINK, CPU = range(3)  # the rows of `roots`, which holds each resource's sum of roots


class Demand(NamedTuple):
    """What a task takes with nobody else about, by cause: seconds, and then joules."""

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


# The columns of `spent`: a demand's, with the time lost to other users after its seconds
DELAY_CAUSES = (*Demand._fields[:8], "contention")
ENERGY_CAUSES = ("local", "upload", "program_upload")
CONTENTION, FIRST_ENERGY, NUM_CAUSES = 8, 9, 12


@inlined
def demand(tables: Tables, task: Floats, source: int, place: int, hit: bool) -> Demand:
    """Of a row of `tasks` whose input is at `source`. `hit` says that the place has its program."""
    cell, bits = 1 + int(task[CELL]), task[BITS]
    if place == 0:
        download = bits * task[DOWNLINK_S_PER_BIT] if source else 0.0
        wire = bits * wire_s_per_bit(tables, source, cell) if source else 0.0
        return Demand(
            task[LOCAL_S], 0.0, 0.0, download, 0.0, 0.0, wire, 0.0, task[LOCAL_J], 0.0, 0.0
        )
    program, server = tables.programs[int(task[PROGRAM])], tables.servers[place - 1]
    lacking = 0.0 if hit else program[UPLOAD_BITS]
    sent, fetched = (0.0, lacking) if program[PUBLIC] else (lacking, 0.0)
    upload = 0.0 if source else bits * task[UPLINK_S_PER_BIT]
    program_upload = sent * task[UPLINK_S_PER_BIT]
    wire = bits * wire_s_per_bit(tables, source if source else cell, place)
    return Demand(
        local=0.0,
        edge=task[CYCLES] / server[CPU_HZ],
        upload=upload,
        download=0.0,
        program_upload=program_upload,
        generation=0.0 if hit else program[GENERATION_S],
        wire=wire + sent * wire_s_per_bit(tables, cell, place),
        program_fetch=fetched / server[BACKHAUL_BPS],
        local_j=0.0,
        upload_j=upload * task[POWER_W],
        program_upload_j=program_upload * task[POWER_W],
    )


@inlined
def wire_s_per_bit(tables: Tables, first: int, second: int) -> float:
    """Between two places that are servers."""
    if first == second:
        return 0.0
    rates = tables.servers[:, BACKHAUL_BPS]
    return 1 / rates[first - 1] + 1 / rates[second - 1]


@inlined
def uncontended_tec(beta: float, asked: Demand) -> float:
    """The TEC of all but the jobs on the uplink, the downlink and the CPU."""
    seconds = asked.local + asked.generation + asked.wire + asked.program_fetch
    return beta * seconds + (1 - beta) * (asked.local_j + asked.upload_j + asked.program_upload_j)


@inlined
def lone_tec(beta: float, asked: Demand) -> float:
    """The task's whole TEC with nobody else about."""
    jobs = asked.edge + asked.upload + asked.program_upload + asked.download
    return uncontended_tec(beta, asked) + beta * jobs


@inlined
def prefetch_tec(tables: Tables, server: int, program: int) -> float:
    """What a public program pays, beyond the switching cost, to enter without a miss."""
    fetch_s = tables.programs[program, UPLOAD_BITS] / tables.servers[server, BACKHAUL_BPS]
    miss_s = fetch_s + tables.programs[program, GENERATION_S]
    return tables.constants[PREFETCH_WEIGHT] * tables.constants[BETA] * miss_s


@inlined
def is_hit(tables: Tables, task: Floats, place: int, held: Bools) -> bool:
    """Whether the place is a server that holds the task's program or has it installed."""
    program = int(task[PROGRAM])
    return place > 0 and (held[place - 1, program] or tables.installed[place - 1, program])


@inlined
def charge_round(
    tables: Tables, at: int, source: Ints, place: Ints, held: Bools, roots: Floats, spent: Floats
) -> None:
    """Fill `spent` (U, 12) and `roots` (3, S) for round `at`, or for the results if that is R.

    `source` and `place` are (U,), and `held` (S, N) is the caches before the round.
    """
    tasks = tables.tasks[at]
    roots[:] = 0.0
    spent[:] = 0.0
    for user in range(len(tasks)):
        task, here = tasks[user], place[user]
        if task[ACTIVE]:
            asked = demand(tables, task, source[user], here, is_hit(tables, task, here, held))
            for cause in range(len(asked)):
                spent[user, cause + (cause >= CONTENTION)] = asked[cause]
            up, down, cpu = _job_roots(spent[user])
            roots[UPLINK, int(task[CELL])] += up
            roots[DOWNLINK, int(task[CELL])] += down
            roots[CPU, max(here - 1, 0)] += cpu
    for user in range(len(tasks)):
        cell, (up, down, cpu) = int(tasks[user, CELL]), _job_roots(spent[user])
        spent[user, CONTENTION] = (
            up * (roots[UPLINK, cell] - up)
            + down * (roots[DOWNLINK, cell] - down)
            + cpu * (roots[CPU, max(place[user] - 1, 0)] - cpu)
        )


@inlined
def delay_and_energy(spent: Floats) -> tuple[float, float]:
    """The totals of one user's row of `spent`."""
    delay = energy = 0.0
    for cause in range(FIRST_ENERGY):
        delay += spent[cause]
    for cause in range(FIRST_ENERGY, NUM_CAUSES):
        energy += spent[cause]
    return delay, energy


@inlined
def weighed(tables: Tables, spent: Floats) -> float:
    """The TEC of one user's row of `spent`."""
    delay, energy = delay_and_energy(spent)
    return tables.constants[BETA] * delay + (1 - tables.constants[BETA]) * energy


_EDGE, _UPLOAD, _DOWNLOAD, _PROGRAM_UPLOAD = range(1, 5)


@inlined
def _job_roots(spent: Floats) -> tuple[float, float, float]:
    """The input and the program go up as one job."""
    up = spent[_UPLOAD] + spent[_PROGRAM_UPLOAD]
    return math.sqrt(up), math.sqrt(spent[_DOWNLOAD]), math.sqrt(spent[_EDGE])
