"""What an online agent is, and how one plays an episode."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from mec_gym import InputError, Instance, MecCacheEnv, Plan
from mec_gym.base.arrays import Bools, Singles
from mec_gym.base.streams import Stream, check_seed, generator

Policy = Callable[[Singles, Bools], Any]


class Agent(Protocol):
    """An online agent. It sees observations and masks, and nothing else of the episode.

    A plain function `policy(observation, action_mask)` serves wherever an agent does. Two more
    members are optional:

    - `reset(layout, rng)` is called before each episode, with its `ObservationLayout` and a
      seeded NumPy generator;
    - `action_mode = "placement"` asks for the environment's other action space.
    """

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """Choose the action for the current task."""


class NotApplicable(InputError):
    """An agent raises this where it does not fit the scenario. Tables then say so, and why."""


class Episode(NamedTuple):
    """What an agent did."""

    plan: Plan
    invalid_actions: int  # which the mask forbade
    thinking_s: float
    repairs: int = 0  # of placements that the mask allowed


def play(agent: Agent | Policy, instance: Instance, *, lookahead: int = 0, seed: int = 0) -> Plan:
    """Run the agent through the instance and return its plan. `seed` is for the agent's `rng`.

    >>> import mec_gym
    >>> play(lambda observation, action_mask: 1, mec_gym.generate(num_tasks=9))
    <Plan of 9 tasks, 9 offloaded>
    """
    return run_episode(agent, instance, lookahead, seed).plan


def run_episode(agent: Agent | Policy, instance: Instance, lookahead: int, seed: int) -> Episode:
    """`play`, with the count of masked actions and the time spent inside the agent."""
    act = policy_of(agent)
    mode = getattr(agent, "action_mode", "discrete")
    env = MecCacheEnv(instance=instance, lookahead=lookahead, action_mode=mode)
    observation, info = env.reset(seed=0)
    clock, invalid, repairs = time.perf_counter, 0, 0
    started = clock()
    if hasattr(agent, "reset"):
        agent.reset(env.layout, generator(check_seed(seed), Stream.AGENT))
    thinking_s = clock() - started
    for _ in range(instance.num_tasks):
        started = clock()
        action = act(observation, info["action_mask"])
        thinking_s += clock() - started
        observation, _, _, _, info = env.step(action)
        invalid += info["invalid_action"]
        repairs += info["repaired"]
    return Episode(env.plan, invalid - repairs, thinking_s, repairs)


def policy_of(agent: object) -> Policy:
    """The agent's `act` method, or the agent itself if it is a function."""
    act = getattr(agent, "act", agent)
    if not callable(act):
        raise InputError(
            "an agent needs act(observation, action_mask), or must be such a function; "
            f"this is a {type(agent).__name__}"
        )
    return act
