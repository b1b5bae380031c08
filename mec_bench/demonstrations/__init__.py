"""`demonstrate`: what a scheme sees and does, for imitation and offline RL."""

import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.schemes import built_in
from mec_bench.demonstrations import datasets
from mec_bench.runs.episodes import Job, play_scheme
from mec_bench.runs.planning import DEFAULT_EPISODES, MAX_EPISODES, named_agents
from mec_bench.runs.user_agents import resolve, sample_agent
from mec_gym import InputError, Instance, plan_to_actions
from mec_gym.core.arrays import Bools, Floats, Seeds
from mec_gym.core.checks import whole
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import InstancesLike, Problem, problem_in
from mec_gym.core.streams import FIRST_TRAINING_SEED

MAX_ENTRIES = 500_000_000  # steps times the observation's length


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
    recorder = _Recorder(scheme, name, problem, action_mode, observation_mode)
    recorder.check_size(count)
    if minari is not None:
        datasets.check_new(minari)
    played = [recorder.record(each) for each in range(first, first + count)]
    if minari is not None:
        datasets.store(minari, recorder.name, problem, recorder.modes, played)
    return Demonstrations(
        observations=np.concatenate([each.observations[:-1] for each in played]),
        masks=np.concatenate([each.masks[:-1] for each in played]),
        actions=np.concatenate([each.actions for each in played]),
        rewards=np.concatenate([each.rewards for each in played]),
        terminations=np.concatenate([each.terminations for each in played]),
        seeds=np.array([each.seed for each in played], np.uint64),
    )


class _Recorder:
    """A scheme, and the environment in which its decisions are shown."""

    def __init__(
        self, given: Any, scenario: str, problem: Problem, action: str | None, observation: str
    ) -> None:
        named = named_agents(given)
        if len(named) != 1:
            raise InputError(f"demonstrate takes one scheme, not {len(named)}")
        ((self.name, agent),) = named.items()
        self._problem = problem
        self._scheme = resolve(agent, scenario, uuid.uuid4(), built_in(problem))
        self._own_mode = None  # An offline scheme has none.
        if self._scheme.agent:
            code = self._scheme.load
            player = sample_agent(code) if code else self._scheme.agent(problem.scenario)
            self._own_mode = getattr(player, "action_mode", "discrete")
        sizes = (each.sizes for each in problem.instances or [problem.instance(0)])
        is_even = all(len(set(each)) == 1 for each in sizes)
        followable = "discrete" if is_even or self._own_mode == "discrete" else "placement"
        self.modes = {"action_mode": action or followable, "observation_mode": observation}
        self._env = problem.model.env(**problem.arguments, **self.modes)

    def check_size(self, episodes: int) -> None:
        """Refuse more than fits in memory."""
        sources: Any = self._problem.instances or [self._problem.scenario]
        entries = episodes * max(each.num_tasks for each in sources) * self._env.layout.size
        whole("episodes times tasks times the observation's length", entries, 1, MAX_ENTRIES)

    def record(self, seed: int) -> datasets.Steps:
        """The episode that the seed names."""
        observation, info = self._env.reset(seed=seed)
        actions = self._actions(self._env.instance, seed)
        seen, rewards, ends, _, infos = zip(*map(self._env.step, actions), strict=True)
        masks = np.array([each["action_mask"] for each in (info, *infos)])
        observations = np.array([observation, *seen])
        return datasets.Steps(seed, observations, masks, actions, np.array(rewards), np.array(ends))

    def _actions(self, instance: Instance, seed: int) -> Any:
        """The agent's own, or else those that carry out its plan."""
        source, seeds = self._problem.scenario or instance, range(seed, seed + 1)
        job = Job("", source, self._problem.lookahead, seeds, schemes={}, with_actions=True)
        episode, _ = play_scheme(self._scheme, instance, seed, job)
        if self._own_mode == self.modes["action_mode"]:
            return np.array(episode.actions)
        return plan_to_actions(instance, episode.plan, self.modes["action_mode"])
