"""PPO trains one policy that all users of a slotted model share. The servers follow a rule.

A rule's caches do not depend on the options that users take, so an option has no later effect.
Each user's reward is minus what the whole slot would have saved by that user's best other option.
"""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.neural import option_policy
from baselines.neural.trained import TrainedOptionAgent
from baselines.rl.ppo_learner import PPOLearner, Tuning
from baselines.rl.rollouts import Rollouts
from baselines.rl.user_learner import NUM_ROWS
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.slotted.envs.env import MecSlottedVectorEnv
from mec_gym.slotted.envs.shaping import typical_slot_cost
from mec_gym.slotted.model.tables import FIRST_FEATURE
from mec_gym.slotted.scenarios.problem import SlottedProblem
from oracle.slotted.option_search import marginal_costs


class OptionRollouts(Rollouts):
    """Each user of each environment is a row."""

    def __init__(self, problem: SlottedProblem, caching: str) -> None:
        sample, same_step = problem.sample, AutoresetMode.SAME_STEP
        count = max(round(NUM_ROWS / sample.num_users), 1)
        self._envs = MecSlottedVectorEnv(
            count, caching=caching, autoreset_mode=same_step, **problem.arguments
        )
        self._layout, self.lookahead, self.num_rows = self._envs.layout, 0, count * sample.num_users
        self._unit = typical_slot_cost(sample) * sample.num_slots / max(sample.num_tasks, 1) or 1.0
        features = sample.costs.tasks[sample.active, FIRST_FEATURE:].T[: option_policy.MAX_FEATURES]
        self.scales = {
            name: [float(values.mean()), float(values.std()) or 1.0] if len(values) else [0.0, 1.0]
            for name, values in zip(sample.names.features, features, strict=False)
        }

    def _advance(self, actions: Ints) -> tuple[Floats, Bools]:
        engine, options = self._envs._engine, actions.reshape(self._envs.num_envs, -1)
        masks, regrets = self._allowed.reshape(*options.shape, -1), []
        for instance, slot, mask, row in zip(
            engine.instances, engine.cursor[:, 0].tolist(), masks, options, strict=True
        ):
            active = instance.active[slot]
            changes = marginal_costs(
                instance, slot, mask & active[:, None], np.where(active, row, -1)
            )
            regrets.append(changes.min(axis=1, initial=0))
        observations, _, ended, _, info = self._envs.step(options)
        self._see(observations, info)
        return np.ravel(regrets) / self._unit, ended.repeat(options.shape[1])

    def _see(self, observations: Singles, info: dict[str, Any]) -> None:
        own = self._layout.of_user
        seen = self._layout._by_user(observations).reshape(-1, own.size)
        self.inputs = option_policy.read(own, self.scales, seen)
        self._allowed = info["action_mask"].reshape(self.num_rows, -1)


class OptionLearner(PPOLearner):
    """A step is one slot of one user."""

    version = 4
    architecture = option_policy
    tuning = Tuning(gamma=0.0, gae_lambda=0.0, rollout_tasks=10, first_entropy_bonus=0.2)
    _rollouts: OptionRollouts

    def agent(self, training: dict[str, Any]) -> TrainedOptionAgent:
        """Return a copy of the present policy that needs no torch."""
        options, shared = (
            list(self._rollouts._layout.options),
            (self._policy.arrays(), 0, True, training),
        )
        return TrainedOptionAgent(*shared, self._settings.caching, options, self._rollouts.scales)

    def _new_rollouts(self) -> OptionRollouts:
        return OptionRollouts(self._settings.problem, self._settings.caching)

    def _num_embeddings(self) -> int:
        return self._settings.problem.sample.num_options
