"""A good plan for a network: a greedy start, then one server and one user at a time."""

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Bools
from oracle.network.effort import Effort
from oracle.network.search.annealing import Annealing
from oracle.network.search.draft import Draft
from oracle.network.search.packing import pack
from oracle.network.search.users import SWEEPS, settle


def with_every_hit(network: Network, allowed: Bools, effort: Effort) -> Draft:
    """Good places if the `allowed` (S, N) programs were always cached. The caches are empty."""
    draft = Draft.of(network)
    installed = draft.tables.installed | allowed
    hopeful = draft._replace(tables=draft.tables._replace(installed=installed))
    for window in hopeful.windows():
        settle(window, np.arange(network.num_users), 4 * SWEEPS, effort)
    return draft


def first_draft(network: Network, allowed: Bools, effort: Effort) -> Draft:
    """Places that hope for hits, and then caches and places in turn."""
    draft = with_every_hit(network, allowed, effort.share(0.5))
    for _ in range(2):
        pack(draft, allowed)
        for window in draft.windows():
            settle(window, np.arange(network.num_users), SWEEPS, effort)
    return draft


def improve(draft: Draft, allowed: Bools, effort: Effort) -> None:
    """Anneal until the effort is spent. The draft may end worse than it began."""
    annealing = Annealing(draft, allowed, effort)
    while not effort.spent:
        annealing.step()
