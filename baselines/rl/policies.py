"""Stable-Baselines3 policies built on the shared network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from baselines.neural import shared_policy
from baselines.neural.trained import TrainedAgent
from mec_gym import InputError, ObservationLayout


class SharedNetwork(nn.Module):
    """Observations to one score per action; `shared_policy` has the architecture."""

    def __init__(self, observation_space: Any, action_space: spaces.Space[Any]) -> None:
        super().__init__()
        if not isinstance(action_space, spaces.Discrete):
            raise InputError('the shared policies need action_mode="discrete"')
        self.layout = ObservationLayout.of(observation_space.low, np.ones(action_space.n, np.bool_))
        self.lookahead = min(self.layout.lookahead, shared_policy.MAX_LOOKAHEAD)
        self.weights = nn.ParameterDict()
        for name, shape in shared_policy.weight_shapes(self.lookahead).items():
            self.weights[name] = nn.Parameter(torch.zeros(shape))
            if len(shape) == 2:
                nn.init.orthogonal_(self.weights[name], 0.1 if name == "output" else 2**0.5)
        nn.init.normal_(self.weights["replace"], std=0.1)
        # Start out leaning toward the cheaper side. Offloading blindly, into deep fades too, would
        # teach the policy never to offload before it learned when to.
        nn.init.constant_(self.weights["saving"][1:2], 3.0)

    def summarise(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """The network's inputs."""
        return shared_policy.summarise(torch, self.layout, self.lookahead, observations)

    def score(self, summary: Tensor, per_program: Tensor) -> Tensor:
        """The scores, from those inputs."""
        weights = dict(self.weights)
        return shared_policy.scores(
            torch, weights, shared_policy.trunk(torch, weights, summary), per_program
        )

    def forward(self, observations: Tensor) -> Tensor:
        """(batch, N + 2) logits or action values."""
        return self.score(*self.summarise(observations))


def plain_agent(policy: nn.Module, training: Mapping[str, Any]) -> TrainedAgent:
    """A copy of one of these policies that needs no torch."""
    shared = next((each for each in policy.modules() if isinstance(each, SharedNetwork)), None)
    if shared is None:
        raise InputError(
            f"only the shared policies of baselines.rl can be exported, not {type(policy).__name__}"
        )
    weights = {name: array.detach().cpu().numpy().copy() for name, array in shared.weights.items()}
    masked = isinstance(policy, MaskableActorCriticPolicy)
    return TrainedAgent(weights, shared.lookahead, masked, training)


class _ActorAndCritic(nn.Module):
    """Stands where Stable-Baselines3 expects its MlpExtractor; the actor's output is final."""

    def __init__(self, observation_space: Any, action_space: Any) -> None:
        super().__init__()
        self.actor = SharedNetwork(observation_space, action_space)
        inputs, width = shared_policy.weight_shapes(self.actor.lookahead)["input"]
        self.critic = nn.Sequential(
            nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()
        )
        self.latent_dim_pi, self.latent_dim_vf = int(action_space.n), width

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        summary, per_program = self.actor.summarise(observations)
        return self.actor.score(summary, per_program), self.critic(summary)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.actor(observations)

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.critic(self.actor.summarise(observations)[0])


def _build(policy: Any, lr_schedule: Any) -> None:
    policy.mlp_extractor = _ActorAndCritic(policy.observation_space, policy.action_space)
    policy.action_net = nn.Identity()
    policy.value_net = nn.Linear(policy.mlp_extractor.latent_dim_vf, 1)
    policy.optimizer = policy.optimizer_class(
        policy.parameters(), lr=lr_schedule(1), **policy.optimizer_kwargs
    )


class SharedMaskablePolicy(MaskableActorCriticPolicy):
    """For `MaskablePPO`: a policy whose weights are shared across programs."""

    _build = _build


class SharedPolicy(ActorCriticPolicy):
    """The same for `PPO` and `A2C`."""

    _build = _build


class SharedDQNPolicy(DQNPolicy):
    """The same for `DQN`."""

    def make_q_net(self) -> QNetwork:
        """A Q-network with the shared network in place of its layers."""
        q_network = super().make_q_net()
        q_network.q_net = nn.Sequential(SharedNetwork(self.observation_space, self.action_space))
        return q_network.to(self.device)
