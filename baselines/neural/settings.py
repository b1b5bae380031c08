"""The settings say what a training run is asked to do."""

from dataclasses import dataclass
from typing import Any

from mec_gym.core.models import length_of


@dataclass(frozen=True)
class TrainingSettings:
    """These are arguments of `train`. `caching` is None where the agent chooses the cache."""

    problem: Any
    algorithm: str
    steps: int
    seed: int
    caching: Any = None

    @property
    def longest_episode(self) -> int:
        """Return the length of the longest episode, in steps of the environment."""
        return max(map(length_of, self.problem.instances or [self.problem.scenario]))

    def describe(self) -> dict[str, Any]:
        """Return the settings that a resumed run must keep, as JSON data."""
        kept = {"algorithm": self.algorithm, "seed": self.seed, "problem": self.problem.describe()}
        return kept | ({"caching": self.caching} if self.caching else {})
