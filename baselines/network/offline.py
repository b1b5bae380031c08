"""The paper's two benchmark schemes, for networks. Both see the future."""

import numpy as np

from baselines.network.rules import most_valuable
from mec_gym import Network, NetworkPlan
from mec_gym.network.model.tables import LIMIT
from oracle.network import partial


def popular_caches(network: Network) -> NetworkPlan:
    """Each server may hold what its cell needs most in the whole episode; then place the tasks."""
    counts = np.zeros((network.num_servers, network.num_programs))
    np.add.at(counts, (network.cell, network.program), network.active)
    allowed = most_valuable(
        counts * ~network.costs.installed, network.sizes, network.costs.servers[:, LIMIT]
    )
    return partial.places_for_caches(network, allowed)


def oblivious_to_caches(network: Network) -> NetworkPlan:
    """Place the tasks as if every program were cached; then choose the caches."""
    return partial.caches_for_places(network, partial.places_ignoring_misses(network))
