"""What a training run is asked to do."""

from dataclasses import dataclass
from typing import Any, Self

from baselines.adapters.each_user import DEFAULT_RULE
from baselines.neural.trained import RULES
from mec_gym import InputError
from mec_gym.base.checks import one_of, whole
from mec_gym.scenarios.problem import Problem

DEFAULT_STEPS = {"maskable-ppo": 1_536_000, "ppo": 1_536_000, "dqn": 1_024_000}
NETWORK_STEPS = {"maskable-ppo": 1_024_000, "ppo": 1_024_000}


@dataclass(frozen=True)
class TrainingSettings:
    """`train`'s arguments of these names. `caching` is None for a single user."""

    problem: Any
    algorithm: str
    steps: int
    seed: int
    caching: Any = None

    @classmethod
    def checked(
        cls, problem: Problem, *, algorithm: str, steps: int | None, seed: int, caching: str | None
    ) -> Self:
        """With the defaults of the problem's model in place of None."""
        if problem.is_network:
            usual = NETWORK_STEPS[one_of("algorithm for a network", algorithm, NETWORK_STEPS)]
            caching = one_of("caching rule", DEFAULT_RULE if caching is None else caching, RULES)
        else:
            usual = DEFAULT_STEPS[one_of("algorithm", algorithm, DEFAULT_STEPS)]
            if caching is not None:
                raise InputError("caching is for networks; a single user's agent chooses its cache")
        steps = usual if steps is None else whole("steps", steps, 1)
        return cls(problem, algorithm, steps, whole("seed", seed, 0, 2**32 - 1), caching)

    @property
    def longest_episode(self) -> int:
        """In tasks, or for a network in rounds."""
        length = "num_rounds" if self.problem.is_network else "num_tasks"
        episodes = self.problem.instances or [self.problem.scenario]
        return max(getattr(each, length) for each in episodes)

    def settings(self) -> dict[str, Any]:
        """JSON data of all that a resumed run must keep."""
        kept = {"algorithm": self.algorithm, "seed": self.seed, "problem": self.problem.describe()}
        return kept | ({"caching": self.caching} if self.caching else {})
