"""A good plan for a network: a greedy start, then one server and one user at a time."""

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Bools
from oracle.network.effort import Effort
from oracle.network.search.annealing import Annealing
from oracle.network.search.draft import Draft
from oracle.network.search.packing import pack
from oracle.network.search.users import SWEEPS, settle

MAX_CHOICES = 50_000  # users times places, for which a step of the search takes 250 MB


def with_every_hit(network: Network, allowed: Bools, effort: Effort) -> Draft:
    """Good places if the `allowed` (S, N) programs were always cached. The caches are empty."""
    draft = Draft.of(network)
    installed = draft.tables.installed | allowed
    hopeful = draft._replace(tables=draft.tables._replace(installed=installed))
    _settle_everywhere(hopeful, 4 * SWEEPS, effort)
    return draft


def first_draft(network: Network, allowed: Bools, effort: Effort) -> Draft:
    """Places that hope for hits, and then caches and places in turn."""
    draft = with_every_hit(network, allowed, effort.share(0.5))
    for _ in range(2):
        pack(draft, allowed)
        _settle_everywhere(draft, SWEEPS, effort)
        if effort.spent:
            break
    return draft


def improve(draft: Draft, allowed: Bools, effort: Effort) -> None:
    """Anneal until the effort is spent, unless the draft is huge. It may end worse than it was."""
    if draft.choices <= MAX_CHOICES:
        annealing = Annealing(draft, allowed, effort)
        while not effort.spent:
            annealing.step()


def _settle_everywhere(draft: Draft, sweeps: int, effort: Effort) -> None:
    for window in draft.windows():
        if effort.spent:
            break
        settle(window, np.arange(draft.place.shape[1]), sweeps, effort)
