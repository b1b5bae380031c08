"""The best schedule of one server's free programs, with every place fixed."""

import numpy as np

from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.base.compiling import compiled, inlined
from mec_gym.network.model.costs import UPLINK, demand, uncontended_tec
from mec_gym.network.model.tables import BETA, CELL
from oracle.network.changes import entry_prices
from oracle.network.menus import job_roots
from oracle.network.search.draft import Draft
from oracle.network.search.freedom import Freedom, choose_origins, trace_back


def recache(draft: Draft, freedom: Freedom) -> None:
    """Rewrite that schedule, by a shortest path over the caches."""
    bare = draft.copy()
    bare.held[:, freedom.server, freedom.programs] = False
    origins = _best_origins(bare, freedom, freedom.items(draft), bare.measure()[1])
    caches = trace_back(freedom, origins)
    draft.held[:, freedom.server, freedom.programs] = freedom.holds[:, caches].T


@compiled
def _best_origins(bare: Draft, freedom: Freedom, items: Ints, loads: Floats) -> Ints:
    """(W, K). Costs count from `bare`, in which no free program is held."""
    (rounds, servers, _), caches = bare.held.shape, freedom.holds.shape[1]
    origins, score = np.zeros((rounds, caches), np.int64), np.zeros(caches)
    uplinks, entries = np.zeros((servers, caches)), np.zeros(freedom.holds.shape)
    for at in range(rounds - 1):
        prices = entry_prices(bare.tables, at, freedom.server, bare.place[at + 1])
        for cache in range(caches):
            score[cache] = score[cache] if freedom.fits[at, cache] else np.inf
            for cell in range(servers):
                uplinks[cell, cache] = loads[at, UPLINK, cell]
            for item in range(len(entries)):
                entries[item, cache] = prices[freedom.programs[item]]
        for user in range(items.shape[1]):
            if items[at, user] >= 0 and bare.place[at + 1, user] == 1 + freedom.server:
                _credit_hits(bare, (at, user), freedom.holds[items[at, user]], uplinks, score)
        choose_origins(freedom.links, entries, 0.0, score, origins[at + 1])
    return origins


@inlined
def _credit_hits(
    bare: Draft, which: tuple[int, int], hits: Bools, uplinks: Floats, score: Floats
) -> None:
    """For each cache in which the task is a hit, lower the score and the uplink's load."""
    (at, user), tables = which, bare.tables
    task, beta = tables.tasks[at, user], tables.constants[BETA]
    source, here = bare.place[at, user], bare.place[at + 1, user]
    miss, hit = demand(tables, task, source, here, False), demand(tables, task, source, here, True)
    saving = uncontended_tec(beta, miss) - uncontended_tec(beta, hit)
    relief, load = job_roots(miss)[0] - job_roots(hit)[0], uplinks[int(task[CELL])]
    for cache in range(len(score)):
        if hits[cache]:
            score[cache] -= saving + beta * relief * (2 * load[cache] - relief)
            load[cache] -= relief
