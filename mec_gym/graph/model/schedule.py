"""The schedule of a job. The evaluator, the environment and the solver all run this code.

Four lanes work at the same time. Each serves one piece of work at a time, in the order of the
tasks. `times` holds the moment at which each lane is free, the makespan so far, and then three
times for each output that a later task needs. Outputs take turns in those *registers*.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import inlined

LANES = ("phone", "uplink", "server", "downlink")
PHONE, UPLINK, SERVER, DOWNLINK, MAKESPAN, FIRST_REGISTER = range(6)
# A register says when the output may be sent on, and when it is on each side. That is infinity
# until it has been sent. With `per-task` transfers, the first is when a child may upload.
SENDABLE, ON_PHONE, ON_SERVER, REGISTER_SIZE = range(4)

# The columns of `tasks`. `RESULT_S` is the download of an output that comes back at once.
LOCAL_S, LOCAL_J, EDGE_S, GENERATION_S, RESULT_S, POWER_W, UP_S_PER_BIT, DOWN_S_PER_BIT = range(8)
INPUT_BITS, OUTPUT_BITS, PROGRAM_BITS, PROGRAM, FIRST_PARENT, END_PARENT = range(8, 14)
REGISTER, LAST_CHILD, JOB_END, NUM_COLUMNS = range(14, 18)  # A result has -1 in the first two.
BETA, IS_PER_TASK = range(2)

# A piece's cause is an index into `mec_gym.model.evaluation.CAUSES`.
LOCAL, EDGE, UPLOAD, DOWNLOAD, PROGRAM_UPLOAD, GENERATION = range(6)
LANE_OF_CAUSE = (PHONE, SERVER, UPLINK, DOWNLINK, UPLINK, SERVER)
NO_LOG = np.zeros((0, 4))


class GraphTables(NamedTuple):
    """All that decides a cost, for the tasks of all jobs in order."""

    tasks: Floats  # (M, NUM_COLUMNS)
    parents: Ints  # Each task's are those from its FIRST_PARENT to before its END_PARENT.
    constants: Floats


@inlined
def run_task(
    tables: GraphTables, index: int, offload: bool, miss: bool, times: Floats, log: Floats
) -> float:
    """Schedule the task's pieces, and return the joules that they take.

    Unless the `log` is empty, each piece adds a row of its cause, task, start and end to it. Its
    first entry counts those rows.
    """
    task, is_per_task = tables.tasks[index], tables.constants[IS_PER_TASK] > 0
    parents = tables.parents[int(task[FIRST_PARENT]) : int(task[END_PARENT])]
    side, sendable, ready, sent_s = ON_SERVER if offload else ON_PHONE, 0.0, 0.0, 0.0
    for parent in parents:
        sendable = max(sendable, times[int(tables.tasks[parent, REGISTER]) + SENDABLE])
    if offload:
        sent_s = task[INPUT_BITS] * task[UP_S_PER_BIT]
        ready = _transfer(times, UPLOAD, sendable * is_per_task, sent_s, index, log)
    uploaded = ready
    for parent in parents:
        register = int(tables.tasks[parent, REGISTER])
        if times[register + side] == np.inf:
            cause, per_bit = (UPLOAD, UP_S_PER_BIT) if offload else (DOWNLOAD, DOWN_S_PER_BIT)
            seconds = tables.tasks[parent, OUTPUT_BITS] * task[per_bit]
            times[register + side] = _transfer(times, cause, times[register], seconds, index, log)
            sent_s += seconds * offload
        ready = max(ready, times[register + side])
    if miss:
        seconds = task[PROGRAM_BITS] * task[UP_S_PER_BIT]
        start = uploaded if is_per_task else sendable
        arrived = _transfer(times, PROGRAM_UPLOAD, start, seconds, index, log)
        sent_s = sent_s + seconds
        _work(times, GENERATION, arrived, task[GENERATION_S], index, log)
    cause, column = (EDGE, EDGE_S) if offload else (LOCAL, LOCAL_S)
    end = _work(times, cause, ready, task[column], index, log)
    back = np.inf if offload else end
    if offload and (is_per_task or task[REGISTER] < 0):
        times[DOWNLINK] *= not is_per_task  # There, downloads do not wait for each other.
        back = _transfer(times, DOWNLOAD, end, task[RESULT_S], index, log)
    if task[REGISTER] >= 0:
        output = times[int(task[REGISTER]) :]
        output[SENDABLE] = uploaded if offload and is_per_task else end
        output[ON_PHONE] = back
        output[ON_SERVER] = end if offload or is_per_task else np.inf
    return sent_s * task[POWER_W] if offload else task[LOCAL_J]


@inlined
def finish_task(tables: GraphTables, index: int, times: Floats) -> float:
    """After a job's last task, clear the lanes and return the makespan. Otherwise return 0."""
    if tables.tasks[index, JOB_END] > index + 1:
        return 0.0
    makespan = times[MAKESPAN]
    for entry in range(len(times)):
        times[entry] = 0.0
    return makespan


@inlined
def _transfer(
    times: Floats, cause: int, ready: float, seconds: float, task: int, log: Floats
) -> float:
    """A transfer of no bits is skipped, and ends when it is ready."""
    return _work(times, cause, ready, seconds, task, log) if seconds > 0 else ready


@inlined
def _work(times: Floats, cause: int, ready: float, seconds: float, task: int, log: Floats) -> float:
    lane = LANE_OF_CAUSE[cause]
    start = max(times[lane], ready)
    end = times[lane] = start + seconds
    times[MAKESPAN] = max(times[MAKESPAN], end)
    if len(log):
        log[0, 0] += 1
        row = log[int(log[0, 0])]
        row[0], row[1], row[2], row[3] = cause, task, start, end
    return end


def num_times(tables: GraphTables) -> int:
    """The length of `times`."""
    return int(max(tables.tasks[:, REGISTER].max() + REGISTER_SIZE, FIRST_REGISTER))
