"""Turn a network's plan into the actions that carry it out, or play it under a caching rule."""

from typing import Any

import numpy as np

from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan
from mec_gym.multiuser.controller import controller_actions
from mec_gym.network.envs.env import MecNetworkEnv
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan, check_plan


def network_actions(network: Network, plan: NetworkPlan, action_mode: str) -> Any:
    """An action per round, for `caching="agent"`: the controller's, or a dict by agent."""
    place, held, *_ = check_plan(network, plan)
    return controller_actions(place, np.concatenate([held[1:], held[-1:]]), action_mode)


def apply_caching(network: Network, plan: NetworkPlan, rule: str) -> NetworkPlan:
    """The plan's places, with the caches that the rule gives."""
    env = MecNetworkEnv(instance=network, caching=rule)
    env.reset(seed=0)
    for places in check_plan(network, NetworkPlan(plan.place)).place:
        env.step(places)
    return env.plan


def apply_caching_to_one_user(instance: Instance, plan: Plan, rule: str) -> Plan:
    """The same for a single user, who is a network of one user and one server."""
    played = apply_caching(
        Network.from_instance(instance), NetworkPlan(plan.offload[:, None]), rule
    )
    return Plan(plan.offload, played.held[:, 0])
