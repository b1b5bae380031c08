"""The posterior of a hidden popularity ranking, by Bayes' rule on the programs so far."""

from functools import cached_property

import numpy as np

from mec_gym import Scenario
from mec_gym.core.arrays import Floats
from mec_gym.scenarios.workloads import ProgramDistribution
from oracle.online.distributions.tasks import declared_distributions

_MAX_BANDS = 32  # Neighbouring ranks are grouped into this many bands.
_SINKHORN_STEPS = 3
_TINY = 1e-300


class KnownRanking:
    """Program j has rank j, so there is nothing to find."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._seen, self._last = scenario, 0, -1
        self._by_rank = self._workload.popularity

    @cached_property
    def _workload(self) -> ProgramDistribution:
        return declared_distributions(self._scenario)[0]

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
