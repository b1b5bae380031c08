"""How an online agent plays an episode."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.adapters.stable_baselines import as_agent
from baselines.adapters.team import EachUser, Team
from baselines.agent import Agent, NotApplicable, Policy
from mec_gym import InputError
from mec_gym.core.models import MODELS, Model, model_of, model_of_instance
from mec_gym.core.streams import Stream, check_seed, generator


class Episode(NamedTuple):
    """What an agent did."""

    plan: Any  # of the instance's model
    invalid_actions: int  # which the mask forbade
    thinking_s: float
    repairs: int = 0  # of placements that the mask allowed
    actions: Sequence[Any] = ()  # if they were asked for


def play(agent: Agent | Policy, instance: Any, *, lookahead: int = 0, seed: int = 0) -> Any:
    """Run the agent through the episode and return its plan. `seed` is for the agent's `rng`.

    >>> import mec_gym
    >>> play(lambda observation, action_mask: 1, mec_gym.generate(num_tasks=9))
    <Plan of 9 tasks, 9 offloaded>
    """
    return run_episode(agent, instance, lookahead, seed).plan


def run_episode(
    agent: Agent | Policy, instance: Any, lookahead: int, seed: int, *, keep_actions: bool = False
) -> Episode:
    """`play`, with the count of masked actions and the time spent inside the agent."""
    agent = _as_controller(as_agent(agent), model_of_instance(instance))
    act, env = policy_of(agent), env_for(agent, instance, lookahead)
    observation, info = env.reset(seed=0)
    clock, invalid, repairs = time.perf_counter, 0, 0
    started = clock()
    if hasattr(agent, "reset"):
        agent.reset(env.layout, generator(check_seed(seed), Stream.AGENT))
    thinking_s, actions, done = clock() - started, [], False
    while not done:
        started = clock()
        action = act(observation, info["action_mask"])
        thinking_s += clock() - started
        observation, _, done, _, info = env.step(action)
        if keep_actions:
            actions.append(np.array(action, env.action_space.dtype))
        invalid += info["invalid_action"]
        repairs += info["repaired"]
    return Episode(env.plan, invalid - repairs, thinking_s, repairs, actions)


def env_for(agent: object, instance: Any, lookahead: int) -> Any:
    """The environment in the form that the agent asks for."""
    agent = getattr(agent, "__self__", agent)  # a method asks for what its object does
    model = model_of(instance)
    is_physical = getattr(agent, "observation_mode", None) == "physical"
    if is_physical and "observation_mode" not in model.env_options:
        raise NotApplicable(f"{model.env_id} has no physical observations")
    modes = {name: getattr(agent, name) for name in model.env_options if hasattr(agent, name)}
    lookahead = min(lookahead, getattr(agent, "reads_ahead", lookahead))
    return model.env(instance=instance, lookahead=lookahead, **modes)


def not_for(model: Model, served: Sequence[str]) -> NotApplicable:
    """The refusal of an agent or a scheme that serves only the models with these names."""
    others = [MODELS[name] for name in served]
    hints = [each.conversion_hint for each in others if each.can_convert(model)]
    rest = f"; {hints[0]}" if hints else f", not for {model.title}"
    return NotApplicable(f"it is for {' and '.join(each.title for each in others)}{rest}")


def _as_controller(agent: Any, model: Model) -> Any:
    """Refuse an agent of another model, and give each user a copy of one user's policy."""
    owner = getattr(agent, "__self__", agent)
    per_user = getattr(owner, "per_user", False)
    needs_users = per_user or isinstance(owner, Team)
    served = [name for name, each in MODELS.items() if each.has_users or not needs_users]
    named = getattr(owner, "models", None)  # A user's agent may use this name for something else.
    if isinstance(named, list | tuple) and named and all(str(each) in MODELS for each in named):
        served = list(named)
    if model.name not in served:
        raise not_for(model, served)
    return EachUser(owner) if per_user else agent


def policy_of(agent: object) -> Policy:
    """The agent's `act` method, or the agent itself if it is a function."""
    act = getattr(agent, "act", agent)
    if not callable(act):
        raise InputError(
            "an agent needs act(observation, action_mask), an offline algorithm solve(instance), "
            f"or either must be such a function; this is a {type(agent).__name__}"
        )
    return act
