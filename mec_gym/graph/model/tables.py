"""From jobs to the tables of a schedule."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mec_gym.core.arrays import Floats, frozen
from mec_gym.core.compiling import compiled
from mec_gym.core.errors import InputError
from mec_gym.graph.model import schedule as columns
from mec_gym.graph.model.schedule import GraphTables
from mec_gym.model import physics
from mec_gym.model.costs import MAX_COST, Batch, usage
from mec_gym.model.system import System


class Job(Protocol):
    """What the tables need of a `TaskGraph`, beyond its tasks' own numbers."""

    @property
    def parents(self) -> Sequence[Sequence[int]]: ...
    @property
    def result_channel_gain(self) -> float: ...


def tabulate(
    system: System, is_per_task: bool, jobs: Sequence[Job], batch: Batch, input_bits: Floats
) -> GraphTables:
    """Apply the paper's physics to every task. The `batch` has each task's output as its bits."""
    lengths, used = [len(job.parents) for job in jobs], usage(system, batch)
    ends, gain = np.repeat(np.cumsum(lengths), lengths), batch.channel_gain[:-1, 0]
    counts = np.array([len(own) for job in jobs for own in job.parents])
    parents = np.array([each for job in jobs for own in job.parents for each in own], np.int64)
    parents += np.repeat(ends - np.repeat(lengths, lengths), counts)
    last_child = np.full(len(gain), -1)
    np.maximum.at(last_child, parents, np.repeat(np.arange(len(gain)), counts))
    result_gain = np.repeat([job.result_channel_gain for job in jobs], lengths)
    program = batch.program[:-1, 0]
    used_gain = gain if is_per_task else np.where(last_child < 0, result_gain, gain)
    tasks = np.empty((len(gain), columns.NUM_COLUMNS))
    with np.errstate(all="ignore"):
        up, down = physics.uplink(system, gain)[0], physics.downlink_s_per_bit(system, gain)
        back_s = batch.input_bits[:-1, 0] * physics.downlink_s_per_bit(system, used_gain)
        for index, values in {
            columns.LOCAL_S: used.local_s,
            columns.LOCAL_J: used.local_j,
            columns.EDGE_S: used.edge_s,
            columns.GENERATION_S: used.generation_s,
            columns.RESULT_S: back_s,
            columns.POWER_W: used.power_w,
            columns.UP_S_PER_BIT: up,
            columns.DOWN_S_PER_BIT: down,
            columns.INPUT_BITS: input_bits,
            columns.OUTPUT_BITS: batch.input_bits,
            columns.PROGRAM_BITS: batch.upload_bits[program],
            columns.PROGRAM: program,
            columns.FIRST_PARENT: counts.cumsum() - counts,
            columns.END_PARENT: counts.cumsum(),
            columns.REGISTER: last_child,  # `_allot_registers` replaces all but the -1.
            columns.LAST_CHILD: last_child,
            columns.JOB_END: ends,
        }.items():
            tasks[:, index] = values.ravel()[: len(gain)]
        most_bits = tasks[:, columns.INPUT_BITS : columns.PROGRAM].max()
        is_extreme = ~(back_s + most_bits * (up + down) <= MAX_COST)
    if is_extreme.any():
        raise InputError(
            f"a transfer of task {is_extreme.argmax()} overflows: its bits or gain are too extreme"
        )
    constants = np.array([system.beta, is_per_task], np.float64)
    _allot_registers(GraphTables(tasks, parents, constants))
    return GraphTables(frozen(tasks), frozen(parents), frozen(constants))


@compiled
def _allot_registers(tables: GraphTables) -> None:
    """An output takes a register that is free once its task has read its parents' outputs."""
    tasks, count = tables.tasks, 0
    free = [0.0][:0]  # an empty list whose type numba can tell
    for index in range(len(tasks)):
        first, end = int(tasks[index, columns.FIRST_PARENT]), int(tasks[index, columns.END_PARENT])
        for parent in tables.parents[first:end]:
            if tasks[parent, columns.LAST_CHILD] == index:
                free.append(tasks[parent, columns.REGISTER])
        if tasks[index, columns.LAST_CHILD] >= 0:
            if not free:
                free.append(float(columns.FIRST_REGISTER + count * columns.REGISTER_SIZE))
                count += 1
            tasks[index, columns.REGISTER] = free.pop()
