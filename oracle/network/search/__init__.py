"""A good plan for a network: a greedy start, then one server and one user at a time."""

import numpy as np

from mec_gym import Network
from mec_gym.base.arrays import Bools
from oracle.network.effort import Effort
from oracle.network.search.draft import Draft
from oracle.network.search.freedom import free_programs
from oracle.network.search.packing import pack
from oracle.network.search.servers import replan
from oracle.network.search.users import QUOTE_WORK, settle

MAX_CACHES = 300
SWEEPS = 3
SHORTEST, LONGEST = 8, 60
STEP_WORK = 500_000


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
    """Plan a random window of one server anew, let the users follow, and keep any gain."""
    rng = np.random.default_rng(0)
    rounds, servers, _ = draft.held.shape
    while not effort.spent:
        length = min(int(SHORTEST * (LONGEST / SHORTEST) ** rng.random()), draft.longest_window)
        start, server = rng.integers(2 - length, rounds - 1), int(rng.integers(servers))
        window = draft.window(max(start, 0), start + length)
        effort.spend(STEP_WORK)
        if freedom := free_programs(window, server, allowed[server], MAX_CACHES, rng):
            (before, loads), trial = window.measure(), window.copy()
            loads[:, :2] *= rng.random()
            replan(trial, freedom, loads)
            effort.spend(
                trial.place.size * (1 + servers) * (freedom.holds.shape[1] + 2 * QUOTE_WORK)
            )
            if settle(trial, rng.permutation(trial.place.shape[1]), SWEEPS, effort) < before:
                window.adopt(trial)
