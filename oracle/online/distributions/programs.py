"""The programs of an episode as a Markov chain, once the popularity ranking is known.

A task follows from the last one with a fixed probability, and is otherwise a *fresh draw*:

    P(j | i) = follow * [j = i + shift] + (1 - follow) * popularity[phase, j]

A hidden ranking has a posterior, by Bayes' rule on the programs so far.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.core.arrays import Floats, Ints
from mec_gym.scenarios.workloads import ProgramDistribution, program_distribution
from oracle.online.distributions.tasks import declared_distributions

_MAX_BANDS = 32  # Neighbouring ranks are grouped into this many bands.
_SINKHORN_STEPS = 3
_TINY = 1e-300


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


class KnownRanking:
    """Program j has rank j, so there is nothing to find."""

    def __init__(self, scenario: Scenario) -> None:
        self._workload, self._seen, self._last = declared_distributions(scenario)[0], 0, -1
        self._by_rank = self._workload.popularity

    def observe(self, program: int) -> None:
        """Add the next task."""
        follows = self._seen and program == (self._last + self._workload.shift) % len(self._by_rank)
        self._update(program, self._workload.follow * follows)
        self._seen, self._last = self._seen + 1, program

    def popularity(self) -> Floats:
        """Return the posterior mean of each program's popularity at the first task."""
        return self._by_rank

    def _update(self, program: int, by_repeat: float) -> None:
        """Update the posterior with a task that had this probability of arising as a repeat."""

    def _log_probability(self, by_repeat: float, popularity: Floats) -> Floats:
        return np.log(by_repeat + (1 - self._workload.follow) * popularity + _TINY)


class DriftingRanking(KnownRanking):
    """The exact posterior of the program that starts as the favourite."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._evidence = np.zeros(scenario.num_programs)
        self._spectrum = np.fft.rfft(self._by_rank)

    def popularity(self) -> Floats:
        """Return the posterior mean of each program's popularity at the first task."""
        belief = np.exp(self._evidence - self._evidence.max())
        mixed = np.fft.irfft(np.fft.rfft(belief / belief.sum()) * self._spectrum, len(belief))
        return np.maximum(mixed, 0)

    def _update(self, program: int, by_repeat: float) -> None:
        moves, count = self._seen // self._workload.drift_tasks, len(self._by_rank)
        rank = (program - moves - np.arange(count)) % count
        self._evidence += self._log_probability(by_repeat, self._by_rank[rank])


class ShuffledRanking(KnownRanking):
    """Each program's likelihood of each rank. Sinkhorn scaling gives each rank one program."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        count = scenario.num_programs
        edges = np.geomspace(1, count + 1, _MAX_BANDS + 1).round().astype(np.int64) - 1
        edges = np.unique(edges)
        self._places = np.diff(edges)
        self._by_band = np.add.reduceat(self._by_rank, edges[:-1]) / self._places
        self._likelihood = np.ones((count, len(self._places)))
        self._scale = self._places / count

    def popularity(self) -> Floats:
        """Return the approximate posterior mean of each program's popularity."""
        for _ in range(_SINKHORN_STEPS):
            taken = (1 / (self._likelihood @ self._scale)) @ self._likelihood
            self._scale = self._places / taken
            self._scale = np.maximum(self._scale / self._scale.max(), 1e-100)
        expected = self._likelihood @ (self._scale * self._by_band)
        expected /= self._likelihood @ self._scale
        return expected / expected.sum()

    def _update(self, program: int, by_repeat: float) -> None:
        evidence = np.log(self._likelihood[program])
        evidence += self._log_probability(by_repeat, self._by_band)
        self._likelihood[program] = np.maximum(np.exp(evidence - evidence.max()), 1e-100)


def ranking_for(scenario: Scenario) -> KnownRanking:
    """Return the prior, which is the belief before the first task."""
    workload = declared_distributions(scenario)[0]
    if workload.drift_tasks:
        return DriftingRanking(scenario)
    return ShuffledRanking(scenario) if workload.shuffled else KnownRanking(scenario)
