"""What the rest of an episode holds, as seen from each task. The search reads these tables."""

import itertools
from typing import NamedTuple

import numpy as np

from mec_gym import GraphInstance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled
from mec_gym.graph.model import schedule as columns
from mec_gym.graph.model.schedule import GraphTables

MAX_BITS = 62  # A cache is one integer, with a bit for each program that a later task needs.
FREE = -1  # In `Rules.side`, the search chooses the side.
_WEIGHTS = np.array([(a, b, 40 - a - b) for a in range(41) for b in range(41 - a)]) / 40


class Rules(NamedTuple):
    """These change the problem, for schemes and subproblems. None leaves a rule out."""

    side: Ints | None = None  # (M,) 0 or 1 where a task's side is fixed, and `FREE` elsewhere
    keepable: Bools | None = None  # (N,) the programs that may be cached
    held: Bools | None = None  # (N,) the cache at the start
    worth: Floats | None = None  # (N,) the TEC that is earned by holding a program at the end
    always_hits: bool = False  # Every program is at the edge for free.


class Outlook(NamedTuple):
    """Each array has a row for each task, and "later" means later in the same job."""

    side: Ints
    bit: Ints  # of the task's program in the cache, or -1 if it is never cached
    is_last: Bools  # No later job or task needs its program, and holding it earns nothing.
    size: Floats  # of its program
    credit: Floats  # the expected saving from holding its program; at 0, holding it is useless
    tail_s: Floats  # The longest path through its children, or -1 if it has none.
    edge_tail_s: Floats  # For each edge, the parent's `tail_s` through its later children alone.
    weights: Floats  # (M, 3) of the phone, the uplink and the server in the job's bound
    energy_left: Floats  # The least weighted energy of the later tasks.
    load_left: Floats  # The same, with their weighted time on those lanes.
    has_later_root: Bools
    has_later_input: Bools
    limit: float
    always_hits: bool


def outlook_of(instance: GraphInstance, rules: Rules) -> tuple[Outlook, Ints, bool]:
    """Also return the programs that are held at the start, and whether the bits sufficed."""
    tables, count = instance.costs, instance.num_tasks
    tasks, (timed, energy, weights) = tables.tasks.T, _lane_costs(instance)
    is_root = tasks[columns.FIRST_PARENT] == tasks[columns.END_PARENT]
    has_input = tasks[columns.INPUT_BITS] > 0
    own = energy.min(axis=0), _loads(weights.T, timed, energy), is_root, has_input
    energy_left, load_left, roots, inputs = _later_sums(tables, np.column_stack(own)).T.copy()
    bit, is_last, held, sufficed = _allot_bits(instance, rules)
    tail_s, edge_tail_s = _tails(tables)
    outlook = Outlook(
        side=np.full(count, FREE) if rules.side is None else rules.side.astype(np.int64),
        bit=bit,
        is_last=is_last,
        size=instance.sizes[instance.program],
        credit=_credits(instance, rules),
        tail_s=tail_s,
        edge_tail_s=edge_tail_s,
        weights=weights,
        energy_left=energy_left,
        load_left=load_left,
        has_later_root=roots > 0,
        has_later_input=inputs > 0,
        limit=float(instance.system.cache_limit),
        always_hits=rules.always_hits,
    )
    return outlook, held, sufficed


def least_cost(instance: GraphInstance) -> float:
    """A lower bound on the TEC, from the work that each job puts on the lanes."""
    timed, energy, weights = _lane_costs(instance)
    return float(_loads(weights.T, timed, energy).sum())


def job_slices(instance: GraphInstance) -> list[slice]:
    """The tasks of each job."""
    ends = itertools.accumulate(map(len, instance.jobs), initial=0)
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def miss_costs(instance: GraphInstance) -> Floats:
    """(M,) the energy and the time of a miss, in TEC. It may also make later uploads wait."""
    tasks, beta = instance.costs.tasks.T, instance.system.beta
    upload_s = tasks[columns.PROGRAM_BITS] * tasks[columns.UP_S_PER_BIT]
    timed = beta * (upload_s + tasks[columns.GENERATION_S])
    return timed + (1 - beta) * upload_s * tasks[columns.POWER_W]


def _lane_costs(instance: GraphInstance) -> tuple[Floats, Floats, Floats]:
    """Return three tables.

    They are (3, M) each task's cost of time on the phone, the uplink and the server; (2, M) its
    cost of energy on each side; and (M, 3) the lanes' weights that give its job the highest bound.
    """
    tasks, beta = instance.costs.tasks.T, instance.system.beta
    input_s = tasks[columns.INPUT_BITS] * tasks[columns.UP_S_PER_BIT]
    timed = beta * np.array([tasks[columns.LOCAL_S], input_s, tasks[columns.EDGE_S]])
    energy = (1 - beta) * np.array([tasks[columns.LOCAL_J], input_s * tasks[columns.POWER_W]])
    weights = np.empty((instance.num_tasks, 3))
    for job in job_slices(instance):
        # Any weights give a valid bound, so a sample of a long job may choose them.
        sample = slice(job.start, job.stop, 1 + (job.stop - job.start) // 2_000)
        bounds = _loads(_WEIGHTS.T[..., None], timed[:, sample], energy[:, sample]).sum(axis=1)
        weights[job] = _WEIGHTS[bounds.argmax()]
    return timed, energy, weights


def _loads(weights: Floats, timed: Floats, energy: Floats) -> Floats:
    """Each task's energy and weighted time on the three lanes, on its cheaper side."""
    on_phone = energy[0] + weights[0] * timed[0]
    return np.minimum(on_phone, energy[1] + weights[1] * timed[1] + weights[2] * timed[2])


def _credits(instance: GraphInstance, rules: Rules) -> Floats:
    """For each task, its program's most costly later miss, or its worth if that is higher."""
    most = [0.0] * instance.num_programs if rules.worth is None else rules.worth.tolist()
    credit, misses = [], miss_costs(instance).tolist()
    for program, miss in zip(instance.program.tolist()[::-1], misses[::-1], strict=True):
        credit.append(most[program])
        most[program] = max(most[program], miss)
    return np.array(credit[::-1])


def _allot_bits(instance: GraphInstance, rules: Rules) -> tuple[Ints, Bools, Ints, bool]:
    """A program has a bit from its first task to its last, and then another program may have it."""
    count, program = instance.num_tasks, instance.program
    may_keep = (instance.sizes <= instance.system.cache_limit) & (not rules.always_hits)
    may_keep &= True if rules.keepable is None else rules.keepable
    last = np.full(instance.num_programs, -1)
    np.maximum.at(last, program, np.arange(count))
    if rules.worth is not None:
        last[rules.worth > 0] = count
    is_held = False if rules.held is None else rules.held
    held = np.flatnonzero(is_held & (last >= 0))[:MAX_BITS].tolist()
    bits = {each: bit for bit, each in enumerate(held)}
    free, bit, sufficed = list(range(MAX_BITS - 1, len(held) - 1, -1)), np.full(count, -1), True
    is_last = last[program] == np.arange(count)
    for task, (each, ends) in enumerate(zip(program.tolist(), is_last.tolist(), strict=True)):
        if each not in bits and may_keep[each] and not ends:
            if free:
                bits[each] = free.pop()
            else:
                sufficed = False
        if each in bits:
            bit[task] = bits[each]
            if ends:
                free.append(bits.pop(each))
    return bit, is_last, np.array(held, np.int64), sufficed


@compiled
def _later_sums(tables: GraphTables, values: Floats) -> Floats:
    sums = np.zeros(values.shape)
    for task in range(len(values) - 2, -1, -1):
        if tables.tasks[task, columns.JOB_END] > task + 1:
            for column in range(values.shape[1]):
                sums[task, column] = sums[task + 1, column] + values[task + 1, column]
    return sums


@compiled
def _tails(tables: GraphTables) -> tuple[Floats, Floats]:
    """A path takes each task's quicker run, and no transfer but a result's download."""
    tail_s, edge_tail_s = np.full(len(tables.tasks), -1.0), np.empty(len(tables.parents))
    for index in range(len(tail_s) - 1, -1, -1):
        task = tables.tasks[index]
        away_s = task[columns.EDGE_S] + task[columns.RESULT_S] * (tail_s[index] < 0)
        path_s = min(task[columns.LOCAL_S], away_s) + max(tail_s[index], 0.0)
        for edge in range(int(task[columns.FIRST_PARENT]), int(task[columns.END_PARENT])):
            edge_tail_s[edge] = tail_s[tables.parents[edge]]
            tail_s[tables.parents[edge]] = max(edge_tail_s[edge], path_s)
    return tail_s, edge_tail_s
