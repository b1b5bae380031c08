"""What each decision of a plan gave away against a value table."""

from typing import NamedTuple, Protocol

import numpy as np

from mec_gym import Instance, Plan
from mec_gym.base.arrays import Floats, Ints
from oracle.online.choices import Choices


class Regret(NamedTuple):
    """Over episodes, the mean of all regrets summed is a policy's excess over the online optimum.

    Attributes:
        offloading: (M,) the TEC lost by each task's side, with the best cache for that side.
        caching: (M,) the further TEC lost by the cache that the task left.
        expected: The optimum's expected TEC, given this episode's programs.
    """

    offloading: Floats
    caching: Floats
    expected: float


class ValueTable(Protocol):
    """The least expected cost of an episode, and of what remains after each task."""

    @property
    def expected(self) -> float:
        """From the start."""

    def after(self, choices: Choices, later: int, program: int, caches: Ints) -> Floats:
        """(len(caches), 2) the cost to come by side, after a task of this program."""


class FullTable(NamedTuple):
    """A value table that keeps every state."""

    expected: float
    value: Floats  # [later tasks, this task's program, cache, at_edge]

    def after(self, choices: Choices, later: int, program: int, caches: Ints) -> Floats:
        """(len(caches), 2) the cost to come by side, after a task of this program."""
        return self.value[later, program, caches]


def regret_of(instance: Instance, plan: Plan, choices: Choices, table: ValueTable) -> Regret:
    """Compare each decision of a feasible plan with the best one from the same state."""
    costs, num_tasks = instance.costs, instance.num_tasks
    held = np.zeros((num_tasks + 1, instance.num_programs), np.bool_)
    for program, start, stop in plan.stays:
        held[start:stop, program] = True
    caches = np.array([choices.number[row.tobytes()] for row in held])

    tasks, side = np.arange(num_tasks), plan.offload.astype(np.int64)
    asked, starts = _caches_to_weigh(instance.program, caches, choices)
    value = _look_up(table, choices, instance.program, asked, starts)
    taken, best_local = value[starts + 1, side], value[starts, 0]
    value[starts, 1] = value[starts + 1, 1] = np.inf  # so that only an edge run's targets count
    best = np.column_stack([best_local, np.minimum.reduceat(value[:, 1], starts)])

    at_edge = np.append(False, plan.offload[:-1])
    stay = costs.local + at_edge * costs.download[:-1]
    leave = costs.edge + ~at_edge * costs.upload + ~held[tasks, instance.program] * costs.miss
    total = best + np.column_stack([stay, leave])
    caching = np.maximum(taken - best[tasks, side], 0)  # holding less may win by a rounding error
    return Regret(total[tasks, side] - total.min(axis=1), caching, table.expected)


def _caches_to_weigh(programs: Ints, caches: Ints, choices: Choices) -> tuple[Ints, Ints]:
    """Per task, the caches before and after it and all that an edge run could leave, end to end.

    The second array is where each task's begin.
    """
    entries = programs * len(choices.members) + caches[:-1]
    counts = 2 + choices.first[entries + 1] - choices.first[entries]
    starts = np.cumsum(counts) - counts
    offsets = np.repeat(choices.first[entries] - starts - 2, counts)
    asked = choices.targets.take(offsets + np.arange(len(offsets)), mode="clip")
    asked[starts], asked[starts + 1] = caches[:-1], caches[1:]
    return asked, starts


def _look_up(
    table: ValueTable, choices: Choices, programs: Ints, asked: Ints, starts: Ints
) -> Floats:
    """(len(asked), 2) the cost to come from each of those caches."""
    later = np.arange(len(programs))[::-1]
    if isinstance(table, FullTable):
        counts = np.diff(starts, append=len(asked))
        return table.value[later.repeat(counts), programs.repeat(counts), asked]
    by_task = zip(later.tolist(), programs.tolist(), np.split(asked, starts[1:]), strict=True)
    return np.concatenate([table.after(choices, *each) for each in by_task])
