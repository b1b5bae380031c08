"""What a training run is asked to do."""

from dataclasses import dataclass
from typing import Any

from mec_gym.base.models import length_of


@dataclass(frozen=True)
class TrainingSettings:
    """`train`'s arguments of these names. `caching` is None where the agent chooses the cache."""

    problem: Any
    algorithm: str
    steps: int
    seed: int
    caching: Any = None

    @property
    def longest_episode(self) -> int:
        """In steps of the environment."""
        return max(map(length_of, self.problem.instances or [self.problem.scenario]))

    def describe(self) -> dict[str, Any]:
        """JSON data of all that a resumed run must keep."""
        kept = {"algorithm": self.algorithm, "seed": self.seed, "problem": self.problem.describe()}
        return kept | ({"caching": self.caching} if self.caching else {})
