"""The programs of an episode as a Markov chain, once the popularity ranking is known.

A task follows from the last one with a fixed probability, and is otherwise a *fresh draw*:

    P(j | i) = follow * [j = i + shift] + (1 - follow) * popularity[phase, j]
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.scenarios.workloads import ProgramDistribution, program_distribution


class ProgramChain(NamedTuple):
    """The chain over N programs for M tasks. The first task is a fresh draw."""

    follow: float  # It is negative if a repeat is less likely than in a fresh draw.
    shift: int
    popularity: Floats  # (P, N) Each of P phases has its own distribution of a fresh draw.
    phase: Ints  # (M,) Each task belongs to one phase.

    def transitions(self) -> Floats:
        """Return P(j | i) as [phase, i, j]."""
        following = np.roll(np.eye(self.popularity.shape[1]), self.shift, axis=1)
        return self.follow * following + (1 - self.follow) * self.popularity[:, None]


def program_chain(declared: ProgramDistribution, num_tasks: int, initial: Floats) -> ProgramChain:
    """Return the chain of an episode whose programs have this popularity at the first task."""
    popularity, phase = initial[None], np.zeros(num_tasks, np.int64)
    if declared.drift_tasks:
        phase = np.arange(num_tasks) // declared.drift_tasks % len(initial)
        popularity = np.array([np.roll(initial, moves) for moves in range(phase.max() + 1)])
    return ProgramChain(declared.net_follow, declared.shift, popularity, phase)


def revealed_chain(scenario: Scenario, instance: Instance, seed: int) -> ProgramChain:
    """Return the chain given the seed's ranking, or given every program if none is declared."""
    if (declared := program_distribution(scenario)) is None:
        return ProgramChain(0.0, 0, np.eye(scenario.num_programs), instance.program.copy())
    initial = declared.popularity[declared.first_ranks(seed)]
    return program_chain(declared, scenario.num_tasks, initial)
