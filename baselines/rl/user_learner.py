"""PPO trains one policy that all users of a network share."""

from typing import Any

import numpy as np

from baselines.neural import user_policy
from baselines.neural.trained import TrainedUserAgent
from baselines.rl.ppo_learner import PPOLearner, Tuning
from baselines.rl.rollouts import join_inputs
from baselines.rl.user_rollouts import UserRollouts
from mec_gym.core.arrays import Singles

NUM_ROWS = 256  # The networks have about this many users together.


class UserLearner(PPOLearner):
    """A step is one round of one user."""

    version = 3
    architecture = user_policy
    tuning = Tuning(gamma=0.99, gae_lambda=0.9, rollout_tasks=25, first_entropy_bonus=0.4)
    _rollouts: UserRollouts

    def agent(self, training: dict[str, Any]) -> TrainedUserAgent:
        """Return a copy of the present policy that needs no torch."""
        weights, lookahead = self._policy.arrays(), self._rollouts.lookahead
        return TrainedUserAgent(weights, lookahead, True, training, self._settings.caching)

    def _new_rollouts(self) -> UserRollouts:
        settings = self._settings
        return UserRollouts(settings.problem, NUM_ROWS, self.tuning.gamma, settings.caching)

    def _credit(self, estimates: Singles) -> Singles:
        """A user who evicts a program also gets the change in the other users' values."""
        by_round, seen, unevicted = zip(*self._rollouts.evictions, strict=True)
        causes = np.concatenate(by_round)
        where = causes.any(axis=1)
        if not where.any():
            return estimates
        gains = np.zeros(causes.shape, np.float32)
        differences = self._values(join_inputs(seen)) - self._values(join_inputs(unevicted))
        gains[where] = differences.reshape(-1, causes.shape[1])
        shares = causes / causes.sum(axis=1, keepdims=True).clip(1)
        to_others = gains.sum(axis=1, keepdims=True) - gains
        return estimates + (shares * to_others).astype(np.float32).ravel()
