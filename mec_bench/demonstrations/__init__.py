"""`demonstrate`: what a scheme sees and does, for imitation and offline RL."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_bench.demonstrations import datasets
from mec_bench.demonstrations.recording import Recorder
from mec_bench.runs.planning import DEFAULT_EPISODES, MAX_EPISODES
from mec_gym.core.arrays import Bools, Floats, Seeds
from mec_gym.core.checks import whole
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import InstancesLike, problem_in
from mec_gym.core.streams import FIRST_TRAINING_SEED


@dataclass(frozen=True, repr=False, eq=False)
class Demonstrations:
    """One row per step, episode after episode.

    Attributes:
        observations, masks: What the environment showed before each action.
        actions, rewards: The action, and the environment's own reward for it.
        terminations: Whether the step ended its episode.
        seeds: One per episode.
    """

    observations: Any
    masks: Bools
    actions: Any
    rewards: Floats
    terminations: Bools
    seeds: Seeds

    def __repr__(self) -> str:
        mean = -self.rewards.sum() / len(self.seeds)
        return f"<Demonstrations of {len(self.seeds):,} episodes, mean TEC {mean:.4g}>"


def demonstrate(
    scheme: Any = "optimal",
    *,
    scenario: ScenarioLike | None = None,
    instance: InstancesLike | None = None,
    episodes: int | None = None,
    seed: int = FIRST_TRAINING_SEED,
    action_mode: str | None = None,
    observation_mode: str = "costs",
    minari: str | None = None,
    **parameters: Any,
) -> Demonstrations:
    """Record a scheme's play in the environment that the other arguments make.

    Args:
        scheme: Any one of `bench`'s agents: online or offline, built in or your own.
        episodes: By default 100, or each given instance once.
        seed: The first of consecutive seeds. The default lies in the training range.
        action_mode: By default `discrete`, or `placement` where that cannot follow the scheme.
        minari: Also store it as the local Minari data set with this id, such as
            `mec-gym/optimal-v0`. This needs the `datasets` extra.

    >>> demonstrate("lru", episodes=2, num_tasks=5).observations.shape
    (10, 59)
    """
    problem = problem_in("single", scenario, instance, **parameters)
    count = len(problem.instances) or DEFAULT_EPISODES if episodes is None else episodes
    count = whole("episodes", count, 1, MAX_EPISODES)
    first = whole("seed", seed, 0, 2**64 - count)
    name = scenario if isinstance(scenario, str) else "paper"
    recorder = Recorder(scheme, name, problem, action_mode, observation_mode)
    recorder.check_size(count)
    if minari is not None:
        datasets.check_new(minari)
    played = [recorder.record(each) for each in range(first, first + count)]
    if minari is not None:
        datasets.store(minari, recorder, played)
    return Demonstrations(
        observations=np.concatenate([each.observations[:-1] for each in played]),
        masks=np.concatenate([each.masks[:-1] for each in played]),
        actions=np.concatenate([each.actions for each in played]),
        rewards=np.concatenate([each.rewards for each in played]),
        terminations=np.concatenate([each.terminations for each in played]),
        seeds=np.array([each.seed for each in played], np.uint64),
    )
