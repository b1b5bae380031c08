"""Which program comes next, for a policy that is told what the workload hides."""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.base.arrays import Floats, Ints
from mec_gym.scenarios.workloads import ProgramDistribution, program_distribution


class Demand(NamedTuple):
    """A task follows from the last one with a fixed chance, and is otherwise drawn afresh."""

    follow: float  # negative if a program is less likely to repeat than to be drawn
    shift: int  # the program that follows program j is j + shift
    fresh: Floats  # (P, N) the chances of a fresh draw in each phase; the first task is one
    phase: Ints  # (M,) of each task

    def transitions(self) -> Floats:
        """(P, N, N) the chance of each program in each phase, given the one before."""
        following = np.roll(np.eye(self.fresh.shape[1]), self.shift, axis=1)
        return self.follow * following + (1 - self.follow) * self.fresh[:, None]


def demand_of(declared: ProgramDistribution, num_tasks: int, popularity: Floats) -> Demand:
    """The demand of an episode whose first task has this popularity, by program."""
    fresh, phase = popularity[None], np.zeros(num_tasks, np.int64)
    if declared.drift_tasks:
        phase = np.arange(num_tasks) // declared.drift_tasks % len(popularity)
        fresh = np.array([np.roll(popularity, moves) for moves in range(phase.max() + 1)])
    return Demand(declared.net_follow, declared.shift, fresh, phase)


def told_demand(scenario: Scenario, instance: Instance, seed: int) -> Demand:
    """The demand given the seed's ranking; with no declared distribution, given every program."""
    if (declared := program_distribution(scenario)) is None:
        return Demand(0.0, 0, np.eye(scenario.num_programs), instance.program.copy())
    return demand_of(declared, scenario.num_tasks, declared.popularity[declared.first_ranks(seed)])
