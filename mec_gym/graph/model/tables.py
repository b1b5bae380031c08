"""From jobs to the tables of a schedule, and the order of a job's tasks by rank."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mec_gym.core.arrays import Floats, frozen
from mec_gym.core.compiling import compiled
from mec_gym.core.errors import InputError
from mec_gym.graph.model import schedule as columns
from mec_gym.graph.model.schedule import GraphTables
from mec_gym.model import physics
from mec_gym.model.costs import MAX_COST, Batch, usage


def tabulate(system: Any, jobs: Sequence[Any], batch: Batch, input_bits: Floats) -> GraphTables:
    """Apply the paper's physics to every task. The `batch` has each task's output as its bits."""
    lengths, used = [*map(len, jobs)], usage(system, batch)
    ends, gain = np.repeat(np.cumsum(lengths), lengths), batch.channel_gain[:-1, 0]
    counts = np.array([len(own) for job in jobs for own in job.parents])
    parents = np.array([each for job in jobs for own in job.parents for each in own], np.int64)
    parents += np.repeat(ends - np.repeat(lengths, lengths), counts)
    last_child = np.full(len(gain), -1)
    np.maximum.at(last_child, parents, np.repeat(np.arange(len(gain)), counts))
    result_gain = np.repeat([job.result_channel_gain for job in jobs], lengths)
    is_per_task, program = system.transfers == "per-task", batch.program[:-1, 0]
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
    tasks, free, count = tables.tasks, [0.0][:0], 0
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


def ordered_by_rank(instance: Any) -> Any:
    """The instance with each job's tasks in order of falling rank, as HEFT takes them.

    A task's rank is the quicker of its local run and its upload, edge run and download, plus the
    largest rank of its children. Of equal ranks, the earlier task stays first.
    """
    tasks, jobs, first = instance.costs.tasks.T, [], 0
    input_s = tasks[columns.INPUT_BITS] * tasks[columns.UP_S_PER_BIT]
    away_s = input_s + tasks[columns.EDGE_S] + tasks[columns.RESULT_S]
    own = np.minimum(tasks[columns.LOCAL_S], away_s)
    for job in instance.jobs:
        rank, first = own[first : first + len(job)].copy(), first + len(job)
        later = np.zeros(len(job))
        for task in reversed(range(len(job))):
            rank[task] += later[task]
            later[[*job.parents[task]]] = np.maximum(later[[*job.parents[task]]], rank[task])
        order = np.argsort(-rank, kind="stable")
        place = np.argsort(order).tolist()
        arrays = {k: each[order] for k, each in vars(job).items() if isinstance(each, np.ndarray)}
        parents = [sorted(place[each] for each in job.parents[task]) for task in order]
        jobs.append(job.replace(**arrays, parents=parents))
    return instance.replace(jobs=jobs)
