"""Many networks are played with the users' shared actor. Each user of each network is a row."""

from typing import Any, NamedTuple

from gymnasium.vector import AutoresetMode

from baselines.neural import user_policy
from baselines.neural.shared_policy import MAX_LOOKAHEAD
from baselines.neural.user_policy import UserInputs
from baselines.rl.rollouts import Behaviour, Rollouts, Transitions
from baselines.rl.user_rewards import BeforeRound, UserRewards
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.network.envs.vector import MecNetworkVectorEnv
from mec_gym.network.scenarios.problem import NetworkProblem


class RoundEvictions(NamedTuple):
    """These are the evictions of one round."""

    causes: Bools  # causes[e, u] says that the user's miss evicted a program.
    seen: UserInputs  # The users see these inputs next, in the networks that had an eviction.
    unevicted: UserInputs  # They would have seen these with the caches unchanged.


class UserRollouts(Rollouts):
    """The networks have about `num_rows` users together. The servers follow a rule.

    Attributes:
        evictions: There is one entry for each round of the last `play`.
    """

    def __init__(self, problem: NetworkProblem, num_rows: int, gamma: float, caching: str) -> None:
        users = problem.counts[0]
        self._envs = envs = MecNetworkVectorEnv(
            max(round(num_rows / users), 1),
            caching=caching,
            autoreset_mode=AutoresetMode.SAME_STEP,
            **problem.arguments,
        )
        self._rewards, self._layout = UserRewards(envs._engine, gamma), envs.layout
        self.lookahead, self.num_rows = min(problem.lookahead, MAX_LOOKAHEAD), envs.num_envs * users
        self.evictions: list[RoundEvictions] = []
        self._is_playing = False  # Evictions are not recorded while `start` spreads the cohorts.

    def play(self, behaviour: Behaviour, tasks: int) -> Transitions:
        """Play this many more rounds."""
        self.evictions, self._is_playing = [], True
        played = super().play(behaviour, tasks)
        self._is_playing = False
        return played

    def _advance(self, actions: Ints) -> tuple[Floats, Bools]:
        places = actions.reshape(self._envs.num_envs, -1)
        before = self._rewards.before_round(self._observations, places)
        observations, _, ended, _, info = self._envs.step(places)
        self._see(observations, info)
        if self._is_playing:
            self.evictions.append(self._evictions_since(before, ended))
        return self._rewards.after_round(before, info, ended).ravel(), ended.repeat(places.shape[1])

    def _evictions_since(self, before: BeforeRound, ended: Bools) -> RoundEvictions:
        causes, unevicted = self._rewards.without_evictions(before, ended)
        where = causes.any(axis=1)
        seen = UserInputs._make(each[where.repeat(causes.shape[1])] for each in self.inputs)
        return RoundEvictions(causes, seen, self._read(unevicted[where]))

    def _see(self, observations: Singles, info: dict[str, Any]) -> None:
        self._observations, self.inputs = observations, self._read(observations)
        self._allowed = info["action_mask"].reshape(self.num_rows, -1)

    def _read(self, observations: Singles) -> UserInputs:
        own = self._layout.of_user
        seen = self._layout._by_user(observations).reshape(-1, own.size)
        return user_policy.read(own, self.lookahead, seen)
