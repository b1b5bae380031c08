"""A policy network as an actor to be trained, and a critic that sees the same."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from baselines.neural import embedded_policy
from baselines.neural.shared_policy import TRUNK_WIDTH
from mec_gym.base.arrays import Singles
from mec_gym.envs.observation import PROGRESS

# Adam moves every weight at about one pace. These factors let two large quantities keep up.
SHARPENING = 3.0
RETURN_SCALE = 5.0

_TRUNK = ("embedding", "input", "input_bias", "hidden", "hidden_bias")
_SPREADS = {"embedding": 0.3, "replace": 0.1, "place": 0.1}


class ActorCritic(nn.Module):
    """The two share no weight. `network` is the module `embedded_policy` or `user_policy`.

    Attributes:
        actor: What a `TrainedAgent` keeps.
        log_sharpness: Scales all logits, so it changes no best action and is not kept.
    """

    def __init__(self, network: Any, lookahead: int, num_programs: int, seed: int) -> None:
        super().__init__()
        self._network, generator = network, torch.Generator().manual_seed(seed)
        shapes = network.weight_shapes(lookahead, num_programs)
        values = {"output": (TRUNK_WIDTH, 2), "output_bias": (2,)}
        self.actor = _drawn(shapes, generator)
        self.critic = _drawn({name: shapes[name] for name in _TRUNK} | values, generator)
        self.log_sharpness = nn.Parameter(torch.zeros(()))
        if "saving" in shapes:  # lean toward the cheaper side at first
            nn.init.constant_(self.actor["saving"][1:2], 2.0)

    def sharpness(self) -> Tensor:
        """The factor from scores to logits."""
        return torch.exp(SHARPENING * self.log_sharpness)

    def logits(self, inputs: Any, allowed: Tensor) -> Tensor:
        """(B, A) one per action."""
        return self.sharpness() * self._network.scores(torch, dict(self.actor), inputs, allowed)

    def values(self, inputs: Any) -> Tensor:
        """(B,) a part for the next few tasks, plus a rate for the rest of the episode."""
        soon, rate = embedded_policy.trunk(torch, dict(self.critic), inputs).T
        return soon + RETURN_SCALE * rate * (1 - inputs.summary[:, PROGRESS])

    def arrays(self) -> dict[str, Singles]:
        """A copy of the actor's weights."""
        return {name: weight.detach().numpy().copy() for name, weight in self.actor.items()}


def _drawn(shapes: Mapping[str, tuple[int, ...]], generator: torch.Generator) -> nn.ParameterDict:
    weights = nn.ParameterDict()
    for name, shape in shapes.items():
        weights[name] = weight = nn.Parameter(torch.zeros(shape))
        if name in _SPREADS:
            nn.init.normal_(weight, std=_SPREADS[name], generator=generator)
        elif len(shape) == 2:
            nn.init.orthogonal_(weight, 0.1 if name == "output" else 2**0.5, generator=generator)
    return weights
