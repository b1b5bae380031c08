"""An approximate value function for a network: a sum over users of W[user, place, program, caches].

The place is that of the user's data, and the program is that of its last task. Going back over a
round, the users act in turn. Each pays for the delay that it adds to mean loads, and may then
change the caches. It weighs its own values and the others' mean values in that choice, and it is
credited with what the others gain. The online bound and the policy `informed` both use this.
"""

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, without_allocation
from mec_gym.network.model import costs
from mec_gym.network.model import tables as columns
from mec_gym.network.model.tables import BETA, CELL, PROGRAM, SWITCHING_COST, Tables
from oracle.network.dp import drop_and_add
from oracle.network.state_space import NetworkStates
from oracle.online.distributions.tasks import Forecast

# Each other user of a cell is assumed to use its uplink, its downlink and its CPU in these shares
# of the rounds. They were chosen on training seeds of the network suite.
USAGE = np.array([0.04, 0.04, 0.6])


class UserValues:
    """Backward induction over a forecast. The caches are the columns of `space`.

    Attributes:
        values: W, before the last round that `step` went back over. At first it is 0.
    """

    def __init__(self, tables: Tables, space: NetworkStates, forecast: Forecast) -> None:
        self._tables, self._space, self._forecast = tables, space, forecast
        held = [space.spread(s, each.held.T) for s, each in enumerate(space.caches)]
        self._hits = np.pad(held | tables.installed[..., None], ((1, 0), (0, 0), (0, 0)))
        self._entry = tables.constants[SWITCHING_COST] + costs.prefetch_table(tables)
        self._loads = _mean_loads(tables, forecast)
        self.values = np.zeros((forecast.tasks.shape[1], *self._hits.shape))

    def result_costs(self, at: int, user: int, results: Floats) -> Floats:
        """By place, the mean cost of bringing these results to the phone."""
        by_route = _route_costs(self._tables, results, self._loads[at, user])[:, 0, 0, 0]
        return (by_route - by_route[0]).mean(axis=1)

    def end_with_results(self) -> None:
        """Take the tasks of the forecast's last round to be the results."""
        for user, results in enumerate(self._forecast.tasks[-1]):
            self.values[user] = self.result_costs(-1, user, results)[:, None, None]

    def step(self, at: int) -> list[Floats]:
        """Go back over a round. Return each user's costs to come after its task, as in W."""
        forecast, afters = self._forecast, []
        weights = forecast.fresh[at] / forecast.fresh[at].sum(axis=1, keepdims=True).clip(1e-300)
        means = np.einsum("uj,upjc->uc", weights, self.values) / self.values.shape[1]
        total = means.sum(axis=0)
        for user, own in enumerate(self.values):
            others = total - means[user]
            afters.append(self._with_best_caches(own + others) - others)
            if chance := forecast.active[at, user]:
                least = self.least_costs(at, user, forecast.tasks[at, user], afters[-1])
                expected = forecast.follow * least[:, forecast.successor[user]]
                expected += (forecast.fresh[at, user] @ least)[:, None]
                own += chance * (expected - own)
                total = others + weights[user] @ own.mean(axis=0)
        return afters

    def least_costs(self, at: int, user: int, tasks: Floats, after: Floats) -> Floats:
        """By [place of the input, program, caches], the mean over the tasks of the least cost."""
        means, work = np.zeros_like(after), np.zeros(after.shape[2])
        by_route = _route_costs(self._tables, tasks, self._loads[at, user])
        _add_least_costs(by_route, self._hits, after, means, work)
        return means / len(tasks)

    def _with_best_caches(self, values: Floats) -> Floats:
        inner = values.shape[2]
        for server, caches in enumerate(self._space.caches):
            inner //= len(caches.held)
            by_cache = values.reshape(*values.shape[:2], -1, len(caches.held), inner)
            _change_cache(self._tables, server, self._entry[server].copy(), caches.arcs, by_cache)
        return values


def _mean_loads(tables: Tables, forecast: Forecast) -> Floats:
    """By [round, user, resource, server], the load that the other users are assumed to bring."""
    tasks, servers = forecast.tasks, tables.servers
    s_per_bit = tasks[..., [columns.UPLINK_S_PER_BIT, columns.DOWNLINK_S_PER_BIT]]
    radios = tasks[..., [columns.BITS]] * s_per_bit
    cpu = tasks[..., [columns.CYCLES]] / servers[0, columns.CPU_HZ]
    roots = USAGE * np.sqrt(np.median(np.concatenate([radios, cpu], axis=3), axis=2))
    in_cell = (tasks[..., [CELL]] == np.arange(len(servers))).mean(axis=2)
    own = roots[..., None] * (forecast.active[..., None] * in_cell)[:, :, None]
    return (own.sum(axis=1, keepdims=True) - own).clip(0)


@compiled
def _route_costs(tables: Tables, tasks: Floats, loads: Floats) -> Floats:
    """By [place of the input, place, program, hit, task], what the task adds to the TEC."""
    places, programs, beta = 1 + len(tables.servers), len(tables.programs), tables.constants[BETA]
    tec = np.empty((places, places, programs, 2, len(tasks)))
    for index in range(len(tasks)):
        task = tasks[index].copy()
        for source, place, program, hit in np.ndindex(tec.shape[:4]):
            if program and (hit or not place):  # Only a miss depends on the program.
                tec[source, place, program, hit, index] = tec[source, place, 0, hit, index]
                continue
            task[PROGRAM] = program
            alone = costs.lone_costs(tables, task, source, place, hit > 0)
            delays = costs.marginal_delays(loads, costs.job_roots(alone), int(task[CELL]), place)
            added = costs.uncontended_tec(beta, alone) + beta * delays
            tec[source, place, program, hit, index] = added
    return tec


@without_allocation
def _add_least_costs(tec: Floats, hits: Floats, after: Floats, sums: Floats, least: Floats) -> None:
    for source, program in np.ndindex(after.shape[:2]):
        total = sums[source, program]
        for task in range(tec.shape[4]):
            for place in range(len(after)):
                on_miss, on_hit = tec[source, place, program, :, task]
                is_hit, later = hits[place, program], after[place, program]
                for column in range(len(least)):
                    cost = later[column] + (on_hit if is_hit[column] else on_miss)
                    least[column] = min(least[column], cost) if place else cost
            for column in range(len(least)):
                total[column] += least[column]


@without_allocation
def _change_cache(tables: Tables, server: int, entry: Floats, arcs: Ints, values: Floats) -> None:
    """`entry` is the cost without a miss. A program that has just run here needs no prefetch."""
    for place, program in np.ndindex(values.shape[:2]):
        without_miss = entry[program]
        entry[program] = tables.constants[SWITCHING_COST] if place == 1 + server else without_miss
        drop_and_add(entry, arcs, values[place, program])
        entry[program] = without_miss
