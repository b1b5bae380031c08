"""PPO (Schulman et al., 2017) on the embedded network, with or without action masks.

Stable-Baselines3's loop costs more than a network this small does. This one plays in NumPy, reads
each observation once, and scores only the replacements that are allowed.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from baselines.embedded_network import Inputs
from baselines.rl.actor_critic import ActorCritic
from baselines.rl.learner import GAMMA, NUM_ENVS, ROLLOUT_TASKS, WORST_REWARD, Learner, Report
from baselines.rl.rollouts import Behaviour, Experience, Rollouts
from baselines.trained import TrainedAgent
from mec_gym.base.arrays import Bools, Floats
from mec_gym.scenarios.problem import Problem

FIRST_LEARNING_RATE = 3e-3  # falls linearly
# Falls with the square of the share left. Less would keep the first cache that happens to pay.
FIRST_ENTROPY_BONUS = 0.5
EPOCHS, BATCH_SIZE = 2, 800
TRACE_DECAY = 0.8  # lambda of generalised advantage estimation
CLIP_RANGE, MAX_GRADIENT_NORM = 0.2, 0.5


class _Targets(NamedTuple):
    """What was done in each state, and what came of it."""

    allowed: Tensor
    actions: Tensor
    log_probabilities: Tensor
    advantages: Tensor
    returns: Tensor


class PPOLearner(Learner):
    """Alternates a rollout in every environment with a few epochs of gradient steps on it."""

    version = 2
    _policy: ActorCritic

    def __init__(self, problem: Problem, algorithm: str, total_steps: int, seed: int) -> None:
        super().__init__(problem, algorithm, total_steps, seed)
        self._rollouts = Rollouts(problem, NUM_ENVS, GAMMA, self._masked)
        self._policy = ActorCritic(self._rollouts.lookahead, problem.num_programs, seed)
        self._optimizer = torch.optim.Adam(self._policy.parameters(), eps=1e-5, foreach=True)

    def agent(self, training: dict[str, Any]) -> TrainedAgent:
        """A copy of the present policy that needs no torch."""
        return TrainedAgent(self._policy.arrays(), self._rollouts.lookahead, self._masked, training)

    def _learn(self, steps: int, own_seed: int, first_episode: int, report: Report) -> None:
        rng = np.random.default_rng(own_seed)
        self._rollouts.start(self._behaviour(rng), first_episode, self._episode_tasks)
        for _ in range(0, steps, NUM_ENVS * ROLLOUT_TASKS):
            played = self._rollouts.play(self._behaviour(rng), ROLLOUT_TASKS)
            inputs, targets = Inputs(*_tensors(played.inputs)), self._targets(played)
            self._optimizer.param_groups[0]["lr"] = FIRST_LEARNING_RATE * self._share_left()
            for _ in range(EPOCHS):
                for rows in torch.as_tensor(rng.permutation(len(played.actions))).split(BATCH_SIZE):
                    self._descend(Inputs(*_rows(inputs, rows)), _Targets(*_rows(targets, rows)))
            self.steps += len(played.actions)
            report(self.steps)

    def _behaviour(self, rng: np.random.Generator) -> Behaviour:
        return Behaviour(self._policy.arrays(), self._policy.sharpness().item(), rng)

    def _targets(self, played: Experience) -> _Targets:
        with torch.no_grad():
            seen = (Inputs(*_tensors(each)) for each in (played.inputs, self._rollouts.inputs))
            values = torch.cat([self._policy.values(each) for each in seen]).numpy()
        rewards = np.maximum(played.rewards, WORST_REWARD).reshape(-1, NUM_ENVS)
        ended = played.ended.reshape(-1, NUM_ENVS)
        found = advantages(rewards, ended, values.reshape(-1, NUM_ENVS)).astype(np.float32).ravel()
        standard = (found - found.mean()) / (found.std() + 1e-8)
        done = played.allowed, played.actions, played.log_probabilities
        return _Targets(*_tensors([*done, standard, found + values[:-NUM_ENVS]]))

    def _descend(self, inputs: Inputs, targets: _Targets) -> None:
        policy = self._policy
        logs = policy.logits(inputs, targets.allowed).log_softmax(dim=1)
        ratio = (logs.gather(1, targets.actions[:, None])[:, 0] - targets.log_probabilities).exp()
        clipped = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
        gain = torch.min(ratio * targets.advantages, clipped * targets.advantages)
        entropy = -(logs.softmax(dim=1) * logs).sum(dim=1)
        error = (policy.values(inputs) - targets.returns) ** 2 / 2
        self._optimizer.zero_grad()
        (error - gain - FIRST_ENTROPY_BONUS * self._share_left() ** 2 * entropy).mean().backward()
        for weights in ([*policy.actor.values(), policy.log_sharpness], policy.critic.values()):
            torch.nn.utils.clip_grad_norm_(weights, MAX_GRADIENT_NORM, foreach=True)
        self._optimizer.step()


def advantages(rewards: Floats, ended: Bools, values: Floats) -> Floats:
    """(T, E) generalised advantage estimates; `values` has one more row, for what follows."""
    discounts = GAMMA * ~ended
    found = rewards + discounts * values[1:] - values[:-1]
    for task in reversed(range(len(found) - 1)):
        found[task] += TRACE_DECAY * discounts[task] * found[task + 1]
    return found


def _tensors(arrays: Iterable[Any]) -> list[Tensor]:
    return [torch.from_numpy(array) for array in arrays]


def _rows(tensors: Iterable[Tensor], rows: Tensor) -> list[Tensor]:
    return [tensor.index_select(0, rows) for tensor in tensors]
