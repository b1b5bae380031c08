"""Users, and perhaps servers, each play their own policy on their own observation."""

import copy
import inspect
import operator
from typing import Any

import numpy as np

from baselines.adapters.stable_baselines import as_agent
from baselines.agent import NotApplicable
from mec_gym import InputError
from mec_gym.core.arrays import Bools, Ints
from mec_gym.core.blocks import BlockLayout
from mec_gym.core.checks import one_of
from mec_gym.core.engine import outside, within
from mec_gym.envs.actions import Choice
from mec_gym.multiuser.caching import CACHING
from mec_gym.multiuser.controller import FORMS, ServerActions
from mec_gym.multiuser.observation import ControllerLayout

DEFAULT_RULE = "lru"


class Team:
    """The policies that `parallel_env` trains, as one agent for `play`, `compare` and `bench`.

    Each user and each server gets its own copy of a policy, and sees only what that agent of
    `parallel_env` does. A policy is called as `policy(observation, action_mask)`, or has such an
    `act`. Its `reset(layout, rng)` may take a third argument, for the agent's name. A user is
    asked whenever it has a task, and a server in every step.

    Args:
        users: The policy that all users share, or a list with one for each.
        servers: The same for the servers. Without it, they follow the rule `caching`.
        server_actions: As in `parallel_env`.

    >>> import baselines, mec_gym
    >>> team = Team(lambda seen, mask: 1, lambda seen, mask: [1, 1, 0, 0, 0, 0])
    >>> baselines.play(team, mec_gym.generate("shared-cell")).cache[-1]
    ((0, 1),)
    """

    def __init__(
        self,
        users: Any,
        servers: Any = None,
        *,
        caching: str = DEFAULT_RULE,
        server_actions: str = "binary",
    ) -> None:
        if servers is None and caching == "agent":
            raise InputError("users choose no cache, so a per-user agent's caching must be a rule")
        self.users, self.servers = users, servers
        self.caching = one_of("caching", caching if servers is None else "agent", CACHING)
        self.server_actions = one_of("server_actions", server_actions, FORMS)
        first = users[0] if isinstance(users, list | tuple) and users else users
        for name in ("observation_mode", "reads_ahead"):
            if hasattr(first, name):
                setattr(self, name, getattr(first, name))

    def reset(self, layout: ControllerLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, users, servers = layout, layout.num_users or 1, layout.num_servers
        self._users = _copies(self.users, "user", users, layout.of_user, rng)
        if self.servers is not None:
            self._servers = _copies(self.servers, "server", servers, layout.of_server, rng)

    def act(self, observation: Any, action_mask: Bools) -> Ints:
        """Ask every user that has a task, and every server."""
        layout, users = self._layout, len(self._users)
        seen, choices = layout._by_user(observation), layout.shapes["cost"][1]
        masks, places = action_mask[: users * choices].reshape(users, -1), np.zeros(users, np.int64)
        for user in np.flatnonzero(layout.block(observation, "active")).tolist():
            action = self._users[user](seen[user], masks[user])
            if (place := within(action, (), choices - 1)) is None:
                raise InputError(f"user {user}: {outside(action, Choice(choices), ())}")
            places[user] = place
        if self.servers is None:
            return places
        form = ServerActions(self.server_actions, layout.num_programs)
        seen, masks = layout._by_server(observation), form.masks(action_mask[masks.size :])
        cached = layout.block(observation, "cached")
        actions = map(operator.call, self._servers, seen, masks)
        bits = [form.bits(f"server {s}", action, cached[s]) for s, action in enumerate(actions)]
        return np.hstack([places, *bits])


class EachUser(Team):
    """Every user plays a copy of one user's policy, which may name the servers' rule."""

    def __init__(self, agent: Any) -> None:
        super().__init__(agent, caching=getattr(agent, "caching", DEFAULT_RULE))


def _copies(
    given: Any, kind: str, count: int, layout: BlockLayout, rng: np.random.Generator
) -> list[Any]:
    """Each agent's own policy, ready for an episode."""
    policies = given if isinstance(given, list | tuple) else [given] * count
    if len(policies) != count:
        raise NotApplicable(f"the team has policies for {len(policies)} {kind}s, not {count}")
    acts = []
    for index, (policy, own_rng) in enumerate(zip(policies, rng.spawn(count), strict=True)):
        agent = policy() if inspect.isclass(policy) else copy.deepcopy(as_agent(policy))
        if hasattr(agent, "reset"):
            takes_name = _needed_arguments(agent.reset) == 3
            agent.reset(layout, own_rng, *[f"{kind}_{index}"] * takes_name)
        acts.append(getattr(agent, "act", agent))
    return acts


def _needed_arguments(function: Any) -> int:
    listed = inspect.signature(function).parameters.values()
    return sum(each.default is each.empty and each.kind < each.VAR_POSITIONAL for each in listed)
