"""These are the paper's two benchmark schemes, extended to networks. Both see the future."""

import numpy as np

from baselines.network.rules import most_valuable
from mec_gym import Network, NetworkPlan
from mec_gym.network.model.tables import LIMIT
from oracle.network import subproblems


def popular_caches(network: Network) -> NetworkPlan:
    """Let each server hold what its cell needs most in the episode, and then place the tasks."""
    counts = np.zeros((network.num_servers, network.num_programs))
    np.add.at(counts, (network.cell, network.program), network.active)
    counts *= ~network.costs.installed
    allowed = most_valuable(counts, network.sizes, network.costs.servers[:, LIMIT])
    return subproblems.places_for_caches(network, allowed)


def oblivious_to_caches(network: Network) -> NetworkPlan:
    """Place the tasks as if every program were cached; then choose the caches."""
    return subproblems.caches_for_places(network, subproblems.places_ignoring_misses(network))
