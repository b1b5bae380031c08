"""Stable-Baselines3 trains `shared_policy` for DQN, and for PPO from a version 1 checkpoint."""

import math
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger

from baselines.neural.trained import SHARED, TrainedAgent
from baselines.rl import learner
from baselines.rl.learner import GAMMA, NUM_ENVS, Learner, Report, TrainingSettings
from baselines.rl.policies import SharedDQNPolicy, SharedMaskablePolicy, SharedPolicy, plain_agent
from baselines.rl.vec_env import make_vec_env

FIRST_ENTROPY_BONUS = 0.05  # The bonus and the learning rate both fall linearly.


class LibraryLearner(Learner):
    """DQN's replay buffer is not part of a checkpoint; it refills after a resume."""

    version = SHARED.version

    def __init__(self, settings: TrainingSettings) -> None:
        super().__init__(settings)
        problem, seed = settings.problem, settings.seed
        envs = make_vec_env(NUM_ENVS, gamma=GAMMA, floor=learner.WORST_REWARD, **problem.arguments)
        shared: dict[str, Any] = {"env": envs, "gamma": GAMMA, "seed": seed, "device": "cpu"}
        self._model: Any
        if settings.algorithm == "dqn":
            observation_size = math.prod(envs.observation_space.shape or ())
            self._model = DQN(
                SharedDQNPolicy,
                learning_rate=lambda _: 1e-3 * self._share_left(),
                buffer_size=min(200_000, 50_000_000 // observation_size),
                learning_starts=10 * NUM_ENVS,
                batch_size=512,
                train_freq=1,
                target_update_interval=50 * NUM_ENVS,
                **shared,
            )
            self._model.exploration_schedule = lambda _: max(0.03, 4 * self._share_left() - 3)
        else:
            self._model = (MaskablePPO if settings.masked else PPO)(
                SharedMaskablePolicy if settings.masked else SharedPolicy,  # type: ignore[arg-type]
                learning_rate=lambda _: 2e-3 * self._share_left(),
                n_steps=learner.ROLLOUT_TASKS,
                batch_size=1600,
                n_epochs=3,
                gae_lambda=0.7,
                **shared,
            )
        self._model.set_logger(Logger(None, []))
        self._policy, self._optimizer = self._model.policy, self._model.policy.optimizer

    def agent(self, training: dict[str, Any]) -> TrainedAgent:
        """Return a copy of the present policy that needs no torch."""
        return plain_agent(self._policy, training)

    def _learn(self, steps: int, own_seed: int, first_episode: int, report: Report) -> None:
        model = self._model
        model.set_random_seed(own_seed)
        model.env.seed(first_episode)
        model.ent_coef = FIRST_ENTROPY_BONUS * self._share_left()
        model.num_timesteps = self.steps
        model._last_obs = None  # This makes learn() reset the environments.

        def callback(*_: object) -> bool:
            self.steps = int(model.num_timesteps)
            report(self.steps)
            return True

        model.learn(steps, callback=callback, reset_num_timesteps=False, log_interval=None)
