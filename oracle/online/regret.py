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

    def after_each(self, choices: Choices, programs: Ints, caches: Ints, counts: Ints) -> Floats:
        """(len(caches), 2) the cost to come by side, with `counts[i]` caches after task i."""


class FullTable(NamedTuple):
    """A value table that keeps every state."""

    expected: float
    value: Floats  # [later tasks, this task's program, cache, at_edge]

    def after_each(self, choices: Choices, programs: Ints, caches: Ints, counts: Ints) -> Floats:
        """(len(caches), 2) the cost to come by side, with `counts[i]` caches after task i."""
        _, count, num_caches, _ = self.value.shape
        later = np.arange(len(programs))[::-1]
        rows = np.repeat((later * count + programs) * num_caches, counts)
        return self.value.reshape(-1, 2).take(rows + caches, axis=0)


def regret_of(instance: Instance, plan: Plan, choices: Choices, table: ValueTable) -> Regret:
    """Compare each decision of a feasible plan with the best one from the same state."""
    costs, offload = instance.costs, plan.offload
    caches = _caches_held(plan, choices)

    asked, starts, counts = _caches_to_weigh(instance.program, caches, choices)
    value = table.after_each(choices, instance.program, asked, counts)
    taken, best_local = value[starts + 1, offload.astype(np.int64)], value[starts, 0]
    at_server = value[:, 1]
    at_server[starts] = at_server[starts + 1] = np.inf  # so that only an edge run's targets count
    best_edge = np.minimum.reduceat(at_server, starts)

    at_edge, miss = np.append(False, offload[:-1]), ~choices.members[caches[:-1], instance.program]
    stay = best_local + (costs.local + at_edge * costs.download[:-1])
    leave = best_edge + (costs.edge + ~at_edge * costs.upload + miss * costs.miss)
    offloading = np.where(offload, leave, stay) - np.minimum(stay, leave)
    caching = taken - np.where(offload, best_edge, best_local)
    return Regret(offloading, np.maximum(caching, 0), table.expected)  # rounding may go below 0


def _caches_held(plan: Plan, choices: Choices) -> Ints:
    """(M + 1,) the cache before each task, and the empty one after the last."""
    program, start, stop = plan.stays.T
    changes = np.zeros((len(choices.grown), len(plan.offload) + 1), np.bool_)
    changes[program, start] = changes[program, stop] = True
    caches = np.zeros(len(plan.offload) + 1, np.int64)
    for grown, held in zip(choices.grown, np.logical_xor.accumulate(changes, axis=1), strict=True):
        np.copyto(caches, grown.take(caches), where=held)
    return caches


def _caches_to_weigh(programs: Ints, caches: Ints, choices: Choices) -> tuple[Ints, Ints, Ints]:
    """Per task, the caches before and after it and all that an edge run could leave, end to end.

    The other arrays say where each task's begin, and how many there are.
    """
    entries = programs * len(choices.members) + caches[:-1]
    counts = 2 + choices.first[entries + 1] - choices.first[entries]
    starts = np.cumsum(counts) - counts
    offsets = np.repeat(choices.first[entries] - starts - 2, counts)
    asked = choices.targets.take(offsets + np.arange(len(offsets)), mode="clip")
    asked[starts], asked[starts + 1] = caches[:-1], caches[1:]
    return asked, starts, counts
