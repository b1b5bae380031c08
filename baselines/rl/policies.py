"""These Stable-Baselines3 policies use the neural network of `shared_policy`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from baselines.neural import shared_policy
from baselines.neural.trained import TrainedAgent
from baselines.rl.actor_critic import initial_weights
from mec_gym import InputError, ObservationLayout


class SharedScorer(nn.Module):
    """This neural network turns observations into one score per action."""

    def __init__(self, observation_space: Any, action_space: spaces.Space[Any]) -> None:
        super().__init__()
        if not isinstance(action_space, spaces.Discrete):
            raise InputError('the shared policies need action_mode="discrete"')
        self.layout = ObservationLayout.of(observation_space.low, np.ones(action_space.n, np.bool_))
        self.lookahead = min(self.layout.lookahead, shared_policy.MAX_LOOKAHEAD)
        self.weights = initial_weights(shared_policy.weight_shapes(self.lookahead))
        # The policy first prefers the cheaper side. If it offloaded at random, even in deep
        # fades, it would learn never to offload before it learned when to.
        nn.init.constant_(self.weights["saving"][1:2], 3.0)

    def summarise(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the summary and each program's inputs."""
        return shared_policy.summarise(torch, self.lookahead, *self.layout.split(observations))

    def score(self, inputs: tuple[Tensor, Tensor]) -> Tensor:
        """Return the scores for those inputs."""
        return shared_policy.scores(torch, dict(self.weights), inputs)

    def forward(self, observations: Tensor) -> Tensor:
        """Return (batch, N + 2) logits or action values."""
        return self.score(self.summarise(observations))


def plain_agent(policy: nn.Module, training: Mapping[str, Any]) -> TrainedAgent:
    """Copy one of these policies into an agent that needs no torch."""
    # A subclass or another features extractor may act in a way that the arrays do not hold.
    is_ours = type(policy) in (SharedMaskablePolicy, SharedPolicy, SharedDQNPolicy)
    if not is_ours or policy.features_extractor_class is not FlattenExtractor:
        raise InputError("only the shared policies of baselines.rl, unchanged, can be exported")
    shared = next(each for each in policy.modules() if isinstance(each, SharedScorer))
    weights = {name: array.detach().cpu().numpy().copy() for name, array in shared.weights.items()}
    masked = isinstance(policy, MaskableActorCriticPolicy)
    return TrainedAgent(weights, shared.lookahead, masked, training)


class _ActorAndCritic(nn.Module):
    """This replaces Stable-Baselines3's MlpExtractor. The actor's output is already the logits."""

    def __init__(self, observation_space: Any, action_space: Any) -> None:
        super().__init__()
        self.actor = SharedScorer(observation_space, action_space)
        inputs, width = shared_policy.weight_shapes(self.actor.lookahead)["input"]
        layers = nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        self.critic = nn.Sequential(*layers)
        self.latent_dim_pi, self.latent_dim_vf = int(action_space.n), width

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        summary, per_program = self.actor.summarise(observations)
        return self.actor.score((summary, per_program)), self.critic(summary)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.actor(observations)

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.critic(self.actor.summarise(observations)[0])


def _build(policy: Any, lr_schedule: Any) -> None:
    policy.mlp_extractor = _ActorAndCritic(policy.observation_space, policy.action_space)
    policy.action_net = nn.Identity()
    policy.value_net = nn.Linear(policy.mlp_extractor.latent_dim_vf, 1)
    rate, options = lr_schedule(1), policy.optimizer_kwargs
    policy.optimizer = policy.optimizer_class(policy.parameters(), lr=rate, **options)


class SharedMaskablePolicy(MaskableActorCriticPolicy):
    """This policy for `MaskablePPO` has the same weights for every program."""

    _build = _build


class SharedPolicy(ActorCriticPolicy):
    """This policy for `PPO` and `A2C` has the same weights for every program."""

    _build = _build


class SharedDQNPolicy(DQNPolicy):
    """This policy for `DQN` has the same weights for every program."""

    def make_q_net(self) -> QNetwork:
        """Return a `QNetwork` whose layers are a `SharedScorer`."""
        q_network = super().make_q_net()
        q_network.q_net = nn.Sequential(SharedScorer(self.observation_space, self.action_space))
        return q_network.to(self.device)
