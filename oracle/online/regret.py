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


def regret_of(instance: Instance, plan: Plan, choices: Choices, table: ValueTable) -> Regret:
    """Compare each decision of a feasible plan with the best one from the same state."""
    costs, num_tasks = instance.costs, instance.num_tasks
    held = np.zeros((num_tasks + 1, instance.num_programs), np.bool_)
    for program, start, stop in plan.stays:
        held[start:stop, program] = True
    caches = [choices.number[row.tobytes()] for row in held]

    best, taken = np.empty((num_tasks, 2)), np.empty(num_tasks)
    for task, program in enumerate(instance.program.tolist()):
        targets = choices.after_edge(program, caches[task])
        asked = np.append(caches[task : task + 2], targets)
        value = table.after(choices, num_tasks - 1 - task, program, asked)
        best[task] = value[0, 0], value[2:, 1].min()
        taken[task] = value[1, int(plan.offload[task])]

    tasks, side = np.arange(num_tasks), plan.offload.astype(np.int64)
    at_edge = np.append(False, plan.offload[:-1])
    stay = costs.local + at_edge * costs.download[:-1]
    leave = costs.edge + ~at_edge * costs.upload + ~held[tasks, instance.program] * costs.miss
    total = best + np.column_stack([stay, leave])
    caching = np.maximum(taken - best[tasks, side], 0)  # holding less may win by a rounding error
    return Regret(total[tasks, side] - total.min(axis=1), caching, table.expected)
