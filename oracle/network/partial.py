"""Half of a network's problem with the other half given, for the offline baselines.

The clock plays no part, so each result repeats.
"""

import numpy as np

from mec_gym import Network, NetworkPlan, evaluate
from mec_gym.base.arrays import Bools, Ints
from mec_gym.network.model.tables import PROGRAM
from oracle.network import search
from oracle.network.effort import Effort
from oracle.network.search.caching import recache
from oracle.network.search.draft import Draft
from oracle.network.search.freedom import CACHE_WORK, STEP_WORK, free_programs
from oracle.network.search.packing import pack
from oracle.network.search.users import QUOTE_WORK

SEARCH_WORK, WORK_PER_TASK = 200_000_000, 200_000  # the most, in all and for a small network
CACHING_WORK = 2_000_000_000
MAX_CACHES = 1_000
MAX_SWEEPS = 4


def places_ignoring_misses(network: Network) -> Ints:
    """(R, U) good places if every program were always cached; 0 for an idle user."""
    everything = np.ones_like(network.costs.installed)
    return search.with_every_hit(network, everything, Effort()).runs_at()[:-1]


def places_for_caches(network: Network, allowed: Bools) -> NetworkPlan:
    """A good plan in which servers hold only `allowed` (S, N) programs, which must fit together.

    A program enters at a miss or by a prefetch, if that is worth its price, and then stays.
    """
    draft = search.first_draft(network, allowed, Effort())
    plans = [Draft.of(network).plan(), _keeping(draft)]
    search.improve(draft, allowed, Effort(min(SEARCH_WORK, WORK_PER_TASK * draft.place.size)))
    return min([*plans, _keeping(draft)], key=lambda plan: evaluate(network, plan).tec)


def caches_for_places(network: Network, place: Ints) -> NetworkPlan:
    """A plan with these places (R, U) and good caches: packed greedily, then server by server.

    They are the best if there is one server, with at most 24 programs and 1,000 caches, and the
    network is one window of the search.
    """
    draft, effort = Draft.of(network, place), Effort(CACHING_WORK)
    pack(draft, np.ones_like(network.costs.installed))
    rng = np.random.default_rng(0)
    for _ in range(MAX_SWEEPS):
        gains = [
            _recache(window, server, rng, effort)
            for window in draft.windows()
            for server in range(network.num_servers)
            if not effort.spent
        ]
        if not any(gains):
            break
    return draft.plan()


def _keeping(draft: Draft) -> NetworkPlan:
    return draft._replace(held=np.logical_or.accumulate(draft.held)).plan()


def _recache(window: Draft, server: int, rng: np.random.Generator, effort: Effort) -> bool:
    """Whether one exact step on the server's cache gains."""
    wanted = np.zeros(window.held.shape[2], np.bool_)
    wanted[window.tables.tasks[window.runs_at() == 1 + server, PROGRAM].astype(int)] = True
    freedom = free_programs(window, server, wanted, MAX_CACHES, rng)
    effort.spend(STEP_WORK + window.held.size + 4 * QUOTE_WORK * window.place.size)
    if freedom is None:
        return False
    trial = window.copy()
    recache(trial, freedom)
    effort.spend(CACHE_WORK * freedom.fits.size)
    gains = trial.measure()[0] < window.measure()[0]
    if gains:
        window.adopt(trial)
    return gains
