"""Turn a network's plan into the actions that carry it out."""

from typing import Any

import numpy as np

from mec_gym.base.checks import one_of
from mec_gym.network.model.feasibility import check_plan
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan


def network_actions(network: Network, plan: NetworkPlan, action_mode: str) -> Any:
    """An action per round, for `caching="agent"`: the controller's, or a dict by agent."""
    one_of("action_mode", action_mode, ["discrete", "parallel"])
    place, held, *_ = check_plan(network, plan)
    following = np.concatenate([held[1:], held[-1:]]).astype(np.int8)
    if action_mode == "discrete":
        return np.hstack([place, following.reshape(len(place), -1)])
    return [
        {f"user_{user}": each for user, each in enumerate(places)}
        | {f"server_{server}": bits for server, bits in enumerate(caches)}
        for places, caches in zip(place.tolist(), following, strict=True)
    ]
