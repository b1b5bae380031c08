"""A network as the plain arrays that compiled code reads."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.errors import InputError
from mec_gym.model import physics
from mec_gym.model.costs import MAX_COST
from mec_gym.model.instance import Program
from mec_gym.model.system import FIT_TOLERANCE, Hardware
from mec_gym.multiuser.users import Grid, Server
from mec_gym.network.model.system import NetworkSystem

# The columns of `tasks`, `servers`, `programs` and `constants`
ACTIVE, PROGRAM, CELL, BITS, CYCLES, GAIN = range(6)
LOCAL_S, LOCAL_J, UPLINK_S_PER_BIT, DOWNLINK_S_PER_BIT, POWER_W = range(6, 11)
NUM_TASK_COLUMNS = 11
CPU_HZ, BACKHAUL_BPS, LIMIT = range(3)
UPLOAD_BITS, SIZE, GENERATION_S, PUBLIC = range(4)
ROUNDS, BETA, SWITCHING_COST, PREFETCH_WEIGHT = range(4)


class Tables(NamedTuple):
    """All that decides a cost."""

    tasks: Floats  # (R + 1, U, 11) the grid, and what the physics makes of it
    servers: Floats  # (S, 3)
    programs: Floats  # (N, 4)
    installed: Bools  # (S, N)
    constants: Floats  # (4,)


def task_table(hardware: Hardware, grid: Grid) -> Floats:
    """Apply the paper's physics to every task, as if its user were alone."""
    with np.errstate(all="ignore"):
        gain = np.where(grid.active, grid.channel_gain, hardware.uplink_noise_w)
        uplink, power_w = physics.uplink(hardware, gain)
        local_s = grid.cycles / physics.cpu_frequency_hz(hardware)
        local_j = local_s * physics.cpu_power_w(hardware)
        downlink = physics.downlink_s_per_bit(hardware, gain)
    table = np.stack([*grid, local_s, local_j, uplink, downlink, power_w], axis=-1)
    table[~grid.active] = 0
    return table


def server_table(servers: Sequence[Server]) -> Floats:
    """(S, 3)."""
    rows = [(s.cpu_hz, s.backhaul_bps, s.cache_capacity * (1 + FIT_TOLERANCE)) for s in servers]
    return np.array(rows)


def program_table(programs: Sequence[Program]) -> Floats:
    """(N, 4)."""
    return np.array([(p.upload_bits, p.size, p.generation_s, p.public) for p in programs])


def installed_table(servers: Sequence[Server], num_programs: int) -> Bools:
    """(S, N)."""
    installed = np.zeros((len(servers), num_programs), np.bool_)
    for row, server in zip(installed, servers, strict=True):
        row[list(server.installed)] = True
    return installed


def constant_table(system: NetworkSystem, num_rounds: int) -> Floats:
    """(4,)."""
    return np.array([num_rounds, system.beta, system.switching_cost, system.prefetch_weight])


def without_overflow(tables: Tables, name_of_user: Callable[[int], str]) -> Tables:
    """Return the tables, unless some task could cost more than can be computed with."""
    tasks, servers, programs = tables.tasks, tables.servers, tables.programs
    with np.errstate(all="ignore"):
        bits = tasks[..., BITS] + programs[..., UPLOAD_BITS].max()
        s_per_bit = tasks[..., UPLINK_S_PER_BIT] + tasks[..., DOWNLINK_S_PER_BIT]
        seconds = bits * (s_per_bit + 2 / servers[:, BACKHAUL_BPS].min()) + tasks[..., LOCAL_S]
        seconds += tasks[..., CYCLES] / servers[:, CPU_HZ].min() + programs[..., GENERATION_S].max()
        worst = seconds * (1 + tasks[..., POWER_W]) + tasks[..., LOCAL_J]
    if not worst.max() <= MAX_COST:
        at, user = np.argwhere(~(worst <= MAX_COST))[0, -2:]
        raise InputError(
            f"user {name_of_user(user)!r}, round {at}: the cost overflows; the task's bits, cycles "
            "or channel gain, or a program's or server's numbers, are too extreme to compute with"
        )
    return tables
