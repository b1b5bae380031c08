"""PPO on one policy that all users of a network share."""

from typing import Any

import numpy as np

from baselines.neural import user_policy
from baselines.neural.trained import TrainedUserAgent
from baselines.rl.ppo_learner import PPOLearner, Tuning
from baselines.rl.rollouts import joined
from baselines.rl.user_rollouts import UserRollouts
from mec_gym.base.arrays import Singles

NUM_ROWS = 256  # users, over all networks


class UserLearner(PPOLearner):
    """A step is one round of one user."""

    version = 3
    network = user_policy
    tuning = Tuning(gamma=0.99, trace_decay=0.9, rollout_tasks=25, first_entropy_bonus=0.4)
    _rollouts: UserRollouts

    def agent(self, training: dict[str, Any]) -> TrainedUserAgent:
        """A copy of the present policy that needs no torch."""
        weights, lookahead = self._policy.arrays(), self._rollouts.lookahead
        return TrainedUserAgent(weights, lookahead, True, training, self._settings.caching)

    def _new_rollouts(self) -> UserRollouts:
        settings = self._settings
        return UserRollouts(settings.problem, NUM_ROWS, self.tuning.gamma, settings.caching)

    def _credit(self, found: Singles) -> Singles:
        """Whoever evicts a program also gets what the critic says that is worth to the others."""
        by_round, seen, spared = zip(*self._rollouts.evictions, strict=True)
        causes = np.concatenate(by_round)
        where = causes.any(axis=1)
        if not where.any():
            return found
        gains = np.zeros(causes.shape, np.float32)
        differences = self._values(joined(seen)) - self._values(joined(spared))
        gains[where] = differences.reshape(-1, causes.shape[1])
        shares = causes / causes.sum(axis=1, keepdims=True).clip(1)
        to_others = gains.sum(axis=1, keepdims=True) - gains
        return found + (shares * to_others).astype(np.float32).ravel()
