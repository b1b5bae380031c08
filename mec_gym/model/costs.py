"""From tasks and channels to what each option costs. Everything else is scored from these."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints, frozen
from mec_gym.core.errors import InputError
from mec_gym.model import physics
from mec_gym.model.system import System

MAX_COST = 1e150


class Batch(NamedTuple):
    """The numbers of B instances of one system, one instance per column.

    Row M of the task arrays is the paper's pseudo-task M + 1, the result: it has bits and a
    gain, but no cycles, and its program is 0 by convention.
    """

    program: Ints  # (M + 1, B)
    input_bits: Floats  # (M + 1, B)
    cycles: Floats  # (M + 1, B)
    channel_gain: Floats  # (M + 1, B)
    upload_bits: Floats  # (N, B)
    size: Floats  # (N, B)
    generation_s: Floats  # (N, B)


class Usage(NamedTuple):
    """Delay and energy by cause at the best frequency and power; arrays of shape (M + 1, B)."""

    local_s: Floats  # tau^l
    local_j: Floats  # e^l
    edge_s: Floats  # tau^c
    upload_s: Floats  # tau^u
    upload_j: Floats  # e^u
    download_s: Floats  # tau^d
    program_s: Floats  # tau^s
    program_j: Floats  # e^s
    generation_s: Floats  # W
    power_w: Floats  # p*


def usage(system: System, batch: Batch) -> Usage:
    """Apply the models of section II-A to every task."""
    with np.errstate(all="ignore"):
        s_per_bit, power_w = physics.uplink(system, batch.channel_gain)
        local_s = batch.cycles / physics.cpu_frequency_hz(system)
        upload_s = batch.input_bits * s_per_bit
        width = batch.program.shape[1]
        cell = batch.program * width + np.arange(width)
        program_s = batch.upload_bits.take(cell) * s_per_bit
        used = Usage(
            local_s=local_s,
            local_j=local_s * physics.cpu_power_w(system),
            edge_s=batch.cycles / system.server_cpu_hz,
            upload_s=upload_s,
            upload_j=upload_s * power_w,
            download_s=batch.input_bits * physics.downlink_s_per_bit(system, batch.channel_gain),
            program_s=program_s,
            program_j=program_s * power_w,
            generation_s=batch.generation_s.take(cell),
            power_w=power_w,
        )
    for name, values in zip(Usage._fields, used, strict=True):
        if not values.item(values.argmax()) <= MAX_COST:  # quicker than max, and finds NaN too
            task = int(np.argwhere(~(values <= MAX_COST))[0, 0])
            raise InputError(
                f"{name} of task {task} overflows: its bits, cycles or channel gain, "
                "or a system parameter, is too extreme to compute with"
            )
    return used


def weigh(beta: float, used: Usage) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """TEC of the local run, edge run, upload, miss and download of every task."""
    return (
        beta * used.local_s + (1 - beta) * used.local_j,
        beta * used.edge_s,
        beta * used.upload_s + (1 - beta) * used.upload_j,
        beta * (used.program_s + used.generation_s) + (1 - beta) * used.program_j,
        beta * used.download_s,
    )


@dataclass(frozen=True, eq=False)
class TaskCosts:
    """The TEC of each thing that can happen to a task: the coefficients of problem (P3).

    Attributes:
        local: (M,) l*, running on the phone.
        edge: (M,) beta tau^c, running on the server.
        upload: (M,) o*, sending the input, when the previous task ran locally.
        miss: (M,) s*, sending and generating the program, when it is not cached.
        download: (M + 1,) beta tau^d, fetching the input; the last entry is the result's.
    """

    local: Floats
    edge: Floats
    upload: Floats
    miss: Floats
    download: Floats

    @classmethod
    def of(cls, beta: float, used: Usage) -> "TaskCosts":
        """The costs of the first instance in `used`."""
        local, edge, upload, miss, download = (frozen(cost[:, 0]) for cost in weigh(beta, used))
        return cls(local[:-1], edge[:-1], upload[:-1], miss[:-1], download)

    @cached_property
    def table(self) -> Floats:
        """(M + 1, 5) for compiled loops: columns LOCAL to DOWNLOAD, and the result's row last."""
        table = np.zeros((len(self.download), 5))
        for index, cost in enumerate((self.local, self.edge, self.upload, self.miss)):
            table[:-1, index] = cost
        table[:, DOWNLOAD] = self.download
        return frozen(table)


LOCAL, EDGE, UPLOAD, MISS, DOWNLOAD = range(5)
