"""A controller's action is a choice for each of several users, and then the caches' bits."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.envs.actions import MultiChoice, outside, within
from mec_gym.envs.modes import Modes
from mec_gym.multiuser.caching import AGENT, CACHING

_PAUSED = 1  # the column of `cursor`


class ControllerEngine:
    """What the engines of several users do alike. A subclass has `layout`, `states` and `step`."""

    layout: Any
    states: Any

    def __init__(
        self, problem: Any, modes: Modes, caching: str, num_envs: int, choices: int
    ) -> None:
        self.problem, self.modes = problem, modes
        self.rule = CACHING.index(one_of("caching", caching, CACHING))
        users, servers, programs = problem.counts[:3]
        bits = servers * programs * (self.rule == AGENT)
        self._most = np.repeat([choices - 1, 1], [users, bits])
        self.actions = np.zeros((num_envs, users + bits), np.int64)
        self._masks = np.zeros((num_envs, users * choices + 2 * bits), np.bool_)

    @property
    def cursor(self) -> Ints:
        """By environment, its step, and whether it is paused."""
        return self.states.cursor

    def action_space(self) -> spaces.Space[Any]:
        """One environment's action space."""
        return MultiChoice(self._most + 1)

    def observation_space(self) -> spaces.Space[Any]:
        """One environment's observation space."""
        return self.modes.space(self.layout, self._masks.shape[1])

    def set_actions(self, actions: Any, batch_shape: tuple[int, ...]) -> None:
        """Check the actions against the space and keep them for `step`."""
        given = within(actions, (*batch_shape, len(self._most)), self._most)
        if given is None:
            cause = outside(actions, self.action_space(), batch_shape)
            parts = ": the users' choices and the caches' bits, unless caching is a rule"
            raise InputError(f"{cause}{parts * (self.rule == AGENT)}")
        self.actions[:] = given

    def step(self) -> tuple[Singles, Bools]:
        """Apply `actions`, record what they came to, and return new observations and masks."""
        raise NotImplementedError

    def observe(self) -> tuple[Singles, Bools]:
        """Observations and masks, without moving any environment. This clears the last results."""
        self.pause(True)
        seen = self.step()
        self.pause(False)
        return seen

    def pause(self, paused: Bools | bool) -> None:
        """Choose the environments that sit out the next step."""
        self.cursor[:, _PAUSED] = paused


def controller_actions(choices: Ints, asked: Bools, action_mode: str) -> Any:
    """An action per step, from the users' choices and the caches that are asked for in that step.

    It is the controller's with `discrete`, and a dict by agent with `parallel`.
    """
    bits = asked.astype(np.int8)
    if one_of("action_mode", action_mode, ["discrete", "parallel"]) == "discrete":
        return np.hstack([choices, bits.reshape(len(choices), bits[0].size)])
    return [
        {f"user_{user}": each for user, each in enumerate(own)}
        | {f"server_{server}": row for server, row in enumerate(caches)}
        for own, caches in zip(choices.tolist(), bits, strict=True)
    ]
