"""Playing a scheme's decisions through an environment, and keeping every step."""

import uuid
from typing import Any, NamedTuple

import numpy as np

from baselines.schemes import built_in
from mec_bench.runs.episodes import Job, play_scheme
from mec_bench.runs.planning import named_agents
from mec_bench.runs.user_agents import resolve, sample_agent
from mec_gym import InputError, Instance, MecCacheEnv, plan_to_actions
from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.checks import whole
from mec_gym.core.problem import Problem

MAX_ENTRIES = 500_000_000  # steps times the observation's length


class Steps(NamedTuple):
    """One episode. It has one more observation and mask than actions: those after the end."""

    seed: int
    observations: Any
    masks: Bools
    actions: Any
    rewards: Floats
    terminations: Bools


class Recorder:
    """A scheme, and the environment in which its decisions are shown."""

    def __init__(
        self,
        given: Any,
        scenario: str,
        problem: Problem,
        action_mode: str | None,
        observation_mode: str,
    ) -> None:
        named = named_agents(given)
        if len(named) != 1:
            raise InputError(f"demonstrate takes one scheme, not {len(named)}")
        ((self.name, agent),) = named.items()
        self.problem, self._scheme = (
            problem,
            resolve(agent, scenario, uuid.uuid4(), built_in(problem)),
        )
        self._own_mode = None
        if self._scheme.agent:
            code = self._scheme.load
            player = sample_agent(code) if code else self._scheme.agent(problem.scenario)
            self._own_mode = getattr(player, "action_mode", "discrete")
        sizes = (each.sizes for each in problem.instances or [problem.instance(0)])
        is_even = all(len(set(each)) == 1 for each in sizes)
        followable = "discrete" if is_even or self._own_mode == "discrete" else "placement"
        self.modes: dict[str, Any] = {
            "action_mode": action_mode or followable,
            "observation_mode": observation_mode,
        }
        self._env = MecCacheEnv(**problem.arguments, **self.modes)

    def check_size(self, episodes: int) -> None:
        """Refuse more than fits in memory."""
        sources: Any = self.problem.instances or [self.problem.scenario]
        entries = episodes * max(each.num_tasks for each in sources) * self._env.layout.size
        whole("episodes times tasks times the observation's length", entries, 1, MAX_ENTRIES)

    def record(self, seed: int) -> Steps:
        """The episode that the seed names."""
        observation, info = self._env.reset(seed=seed)
        actions = self._actions(self._env.instance, seed)
        seen, rewards, ends, _, infos = zip(*map(self._env.step, actions), strict=True)
        masks = np.array([each["action_mask"] for each in (info, *infos)])
        observations = np.array([observation, *seen])
        return Steps(seed, observations, masks, actions, np.array(rewards), np.array(ends))

    def _actions(self, instance: Instance, seed: int) -> Any:
        """The agent's own, or else those that carry out its plan."""
        job = Job(
            scenario="",
            source=self.problem.scenario or instance,
            lookahead=self.problem.lookahead,
            seeds=range(seed, seed + 1),
            schemes={},
            time_limit=None,
            with_timeline=False,
            with_actions=True,
        )
        episode, _ = play_scheme(self._scheme, instance, seed, job)
        if self._own_mode == self.modes["action_mode"]:
            return np.array(episode.actions)
        return plan_to_actions(instance, episode.plan, self.modes["action_mode"])
