"""With the places fixed, a neighborhood's best schedule is a shortest path over its caches."""

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.compiling import compiled, inlined
from mec_gym.network.model import costs
from mec_gym.network.model.tables import BETA, CELL, PROGRAM
from oracle.network.budget import WorkBudget
from oracle.network.search import neighborhood
from oracle.network.search.neighborhood import CACHE_WORK, STEP_WORK, Neighborhood
from oracle.network.search.users import ROUTE_WORK
from oracle.network.search.working_plan import WorkingPlan

MAX_CACHES = 1_000


def improve_cache(
    plan: WorkingPlan, server: int, rng: np.random.Generator, budget: WorkBudget
) -> bool:
    """Draw a neighborhood, and take its best schedule if that lowers the TEC. Say if it did."""
    wanted = np.zeros(plan.held.shape[2], np.bool_)
    wanted[plan.tables.tasks[plan.runs_at() == 1 + server, PROGRAM].astype(int)] = True
    free = neighborhood.draw_neighborhood(plan, server, wanted, MAX_CACHES, rng)
    budget.spend(STEP_WORK + plan.held.size + 4 * ROUTE_WORK * plan.place.size)
    if free is None:
        return False
    trial = plan.copy()
    trial.held[:, server, free.programs] = False
    origins = _best_origins(trial, free, free.items(plan), trial.measure()[1])
    trial.held[:, server, free.programs] = free.holds[:, neighborhood.trace_back(free, origins)].T
    budget.spend(CACHE_WORK * free.fits.size)
    if gains := trial.measure()[0] < plan.measure()[0]:
        plan.adopt(trial)
    return gains


@compiled
def _best_origins(plan: WorkingPlan, free: Neighborhood, items: Ints, loads: Floats) -> Ints:
    """Return each cache's best origin by [round, cache], given a plan that holds no item."""
    (rounds, servers, _), caches = plan.held.shape, free.holds.shape[1]
    origins, score = np.zeros((rounds, caches), np.int64), np.zeros(caches)
    uplinks, entries = np.zeros((servers, caches)), np.zeros(free.holds.shape)
    for at in range(rounds - 1):
        entry_costs = costs.entry_costs(plan.tables, at, free.server, plan.place[at + 1])
        for cache in range(caches):
            score[cache] = score[cache] if free.fits[at, cache] else np.inf
            for cell in range(servers):
                uplinks[cell, cache] = loads[at, costs.UPLINK, cell]
            for item in range(len(entries)):
                entries[item, cache] = entry_costs[free.programs[item]]
        for user in range(items.shape[1]):
            if items[at, user] >= 0 and plan.place[at + 1, user] == 1 + free.server:
                _credit_hits(plan, at, user, free.holds[items[at, user]], uplinks, score)
        neighborhood.choose_origins(free.arcs, entries, 0.0, score, origins[at + 1])
    return origins


@inlined
def _credit_hits(
    plan: WorkingPlan, at: int, user: int, hits: Bools, uplinks: Floats, score: Floats
) -> None:
    """For each cache in which the task is a hit, lower the uplink's load and the score."""
    task, beta = plan.tables.tasks[at, user], plan.tables.constants[BETA]
    source, here, load = plan.place[at, user], plan.place[at + 1, user], uplinks[int(task[CELL])]
    miss = costs.lone_costs(plan.tables, task, source, here, False)
    hit = costs.lone_costs(plan.tables, task, source, here, True)
    saving = costs.uncontended_tec(beta, miss) - costs.uncontended_tec(beta, hit)
    root = costs.job_roots(miss)[costs.UPLINK] - costs.job_roots(hit)[costs.UPLINK]
    for cache in range(len(score)):
        if hits[cache]:
            load[cache] -= root
            score[cache] -= saving + beta * costs.marginal_delay(root, load[cache])
