"""A model of several users as a PettingZoo environment. Only this module imports PettingZoo."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from mec_gym.base.arrays import Bools
from mec_gym.base.errors import InputError
from mec_gym.envs.actions import Choice, outside, within
from mec_gym.envs.caching import AGENT
from mec_gym.envs.episodic import EpisodicEnv
from mec_gym.envs.modes import Modes

_USER_INFO = {
    "user_delay_s": "delay_s",
    "user_energy_j": "energy_j",
    "offloaded": "offloaded",
    "hit": "hit",
}


class MecParallelEnv(ParallelEnv):
    """What `mec_gym.parallel_env` gives, whose docstring is its manual."""

    metadata = {"name": "MecNetwork-v0", "is_parallelizable": True, **EpisodicEnv.metadata}  # noqa: RUF012

    def __init__(self, env: Any, dict_observation: bool | Sequence[str]) -> None:
        """`env` is the controller's environment."""
        self._env, self._modes = env, Modes(dict_observation=dict_observation)
        self.metadata = self.metadata | {"name": env._engine.problem.model.env_id}
        self.render_mode, self.state_space = env.render_mode, env.observation_space
        users, servers, programs = env._engine.problem.counts[:3]
        choices = int(env.action_space.nvec[0])
        self._users = [f"user_{index}" for index in range(users)]
        self._servers = [
            f"server_{index}" for index in range(servers * (env._engine.rule == AGENT))
        ]
        server_space = self._server_space()
        env.layout._check_agents(len(self._servers) * server_space.high.nbytes)
        self.possible_agents = [*self._users, *self._servers]
        self.agents: list[str] = []
        self.action_spaces = {name: Choice(choices) for name in self._users}
        self.action_spaces |= {name: spaces.MultiBinary(programs) for name in self._servers}  # type: ignore[misc]
        self.observation_spaces = dict.fromkeys(
            self._users, self._modes.space(self.layout, choices)
        )
        self.observation_spaces |= dict.fromkeys(self._servers, server_space)
        self._state: Any = None

    @property
    def layout(self) -> Any:
        """Of a user's observation. `state_layout` is that of `state()`."""
        return self._env.layout.of_user

    @property
    def state_layout(self) -> Any:
        """Of the controller's observation."""
        return self._env.layout

    @property
    def instance(self) -> Any:
        """The whole current episode, future included: for oracles and scoring, not for agents."""
        return self._env.instance

    @property
    def plan(self) -> Any:
        """The decisions made so far in this episode, as they were carried out."""
        return self._env.plan

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """The same for all users, and for all servers."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """A user's place or option, or a server's bit per program."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """As the controller's, but other options pass in silence, as PettingZoo's test wants."""
        given = {"instance": (options or {}).get("instance")}
        self._state, info = self._env.reset(seed=seed, options=given)
        self.agents = list(self.possible_agents)
        return self._observe(info["action_mask"]), {
            name: {"seed": info["seed"]} for name in self.agents
        }

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """Run one round or slot."""
        if not self.agents:
            raise self._env._not_running()
        self._state, _, done, _, info = self._env.step(self._joined(actions))
        changes = info["server_tec"]
        paid = (
            [*info["user_tec"], *changes]
            if self._servers
            else info["user_tec"] + changes.sum() / len(self._users)
        )
        names = self.agents
        rewards = {name: -float(tec) for name, tec in zip(names, paid, strict=True)}
        rows = zip(*(info[key].tolist() for key in _USER_INFO), strict=True)
        infos: dict[str, Any] = {
            name: dict(zip(_USER_INFO.values(), row, strict=True))
            for name, row in zip(self._users, rows, strict=True)
        }
        infos |= {name: {} for name in self._servers}
        self.agents = [] if done else names
        ended, cut = dict.fromkeys(names, done), dict.fromkeys(names, False)
        return self._observe(info["action_mask"]), rewards, ended, cut, infos

    def state(self) -> Any:
        """The controller's observation."""
        self._env._require_start()
        return self._state.copy()

    def render(self) -> Any:
        """As the controller's environment does."""
        return self._env.render()

    def _joined(self, actions: Mapping[str, Any]) -> Any:
        """The controller's action."""
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, not a {type(actions).__name__}")
        if strays := sorted(actions.keys() ^ self.action_spaces.keys(), key=str):
            cause = "has no action" if strays[0] in self.action_spaces else "is no agent here"
            hint = '; servers act only with caching="agent"' * (
                not self._servers and "server" in str(strays[0])
            )
            raise InputError(f"{strays[0]!r} {cause}{hint}")
        parts = []
        for name, space in self.action_spaces.items():
            most = 1 if space.shape else space.n - 1
            if (given := within(actions[name], space.shape or (), most)) is None:
                raise InputError(f"{name}: {outside(actions[name], space, ())}")
            parts.append(given)
        return np.hstack(parts)

    def _observe(self, mask: Bools) -> dict[str, Any]:
        layout, users = self._env._engine.layout, len(self._users)
        masks = mask[: users * self.action_spaces[self._users[0]].n].reshape(users, -1)
        seen = map(self._modes.shown, layout._by_user(self._state), masks)
        observations = dict(zip(self._users, seen, strict=True))
        if self._servers:
            shared = self._state[: layout.offsets["active"]]
            own = np.hstack([np.eye(len(self._servers)), layout._requests(self._state)])
            for name, row in zip(self._servers, own, strict=True):
                observations[name] = np.concatenate([shared, row], dtype=np.float32)
        return observations

    def _server_space(self) -> spaces.Box:
        layout, whole = self.state_layout, self.state_layout.space()
        shared, own = layout.offsets["active"], layout.num_servers + layout.num_programs
        most_tasks = np.log1p(np.full(layout.num_programs, len(self._users) + 1))
        high = np.hstack([whole.high[:shared], np.ones(layout.num_servers), most_tasks])
        return spaces.Box(
            np.pad(whole.low[:shared], (0, own)).astype(np.float32), high.astype(np.float32)
        )
