"""Every user plays its own copy of one user's policy."""

import copy
from typing import Any

import numpy as np

from mec_gym import InputError
from mec_gym.base.arrays import Bools, Ints
from mec_gym.envs.actions import Choice, outside, within
from mec_gym.envs.blocks import BlockLayout

DEFAULT_RULE = "lru"


class EachUser:
    """This controller gives each user a copy of the agent, and only that user's observation."""

    def __init__(self, agent: Any) -> None:
        self._agent = agent
        self.caching = getattr(agent, "caching", DEFAULT_RULE)
        if self.caching == "agent":
            raise InputError("users choose no cache, so a per-user agent's caching must be a rule")
        for name in ("observation_mode", "reads_ahead"):
            if hasattr(agent, name):
                setattr(self, name, getattr(agent, name))

    def reset(self, layout: BlockLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._policies = layout, []
        for own_rng in rng.spawn(layout.num_users or 1):
            agent = copy.deepcopy(self._agent)
            if hasattr(agent, "reset"):
                agent.reset(layout.of_user, own_rng)
            self._policies.append(getattr(agent, "act", agent))

    def act(self, observation: Any, action_mask: Bools) -> Ints:
        """Ask every user that has a task."""
        seen = self._layout._by_user(observation)
        masks = action_mask.reshape(len(self._policies), -1)
        places = np.zeros(len(masks), np.int64)
        for user in np.flatnonzero(self._layout.block(observation, "active")).tolist():
            action = self._policies[user](seen[user], masks[user])
            if (place := within(action, (), masks.shape[1] - 1)) is None:
                raise InputError(f"user {user}: {outside(action, Choice(masks.shape[1]), ())}")
            places[user] = place
        return places
